//! Keeps the runtime's modules in the layers that `lib.rs` lists, and its values on one thread.

use std::fs;
use std::path::{Path, PathBuf};

use pellucid_runtime::value::Value;

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files_under(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.into()],
    }
}

#[test]
fn modules_call_only_downward() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(source.join("lib.rs")).unwrap();
    let layers: Vec<&str> = root
        .lines()
        .filter_map(|line| line.strip_prefix("//! | `")?.split('`').next())
        .collect();
    let level = |name: &str| {
        let found = layers.iter().position(|layer| *layer == name);
        found.unwrap_or_else(|| panic!("the table in lib.rs lacks `{name}`"))
    };
    for file in files_under(&source) {
        let top = file.strip_prefix(&source).unwrap().iter().next().unwrap();
        let module = top.to_str().unwrap().trim_end_matches(".rs");
        if module == "lib" {
            continue;
        }
        let text = fs::read_to_string(&file).unwrap();
        for path in text.split("crate::").skip(1) {
            let used = path.split(|c: char| !c.is_alphanumeric() && c != '_');
            let used = used.into_iter().next().unwrap();
            assert!(
                level(used) <= level(module),
                "{} uses `{used}`, which is a higher layer",
                file.display()
            );
        }
    }
}

/// Counts are not atomic. If values were `Send`, both impls would apply and this would not compile.
#[test]
fn values_cannot_be_sent() {
    trait Sendable<Marker> {
        const IS_SEND: bool = false;
    }
    impl<T> Sendable<()> for T {}
    impl<T: Send> Sendable<u8> for T {
        const IS_SEND: bool = true;
    }
    const { assert!(!<Value as Sendable<_>>::IS_SEND) };
}
