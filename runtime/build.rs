//! Tells the compiler's build script where this crate's source is.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let source = std::env::var("CARGO_MANIFEST_DIR").expect("Cargo sets it");
    println!("cargo::metadata=source={source}");
}
