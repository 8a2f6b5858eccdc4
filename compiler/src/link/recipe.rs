//! How Cargo builds the runtime's archive. The build script uses this for the host, and the
//! compiler for other targets.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Adds the arguments that build the package for `triple`, and gives where the archive will be.
pub fn prepare(cargo: &mut Command, package: &Path, triple: &str, profile: &str) -> PathBuf {
    let built = package.join("target");
    cargo.current_dir(package).args([
        "build",
        "--profile",
        profile,
        "--features",
        "executable",
        "--target",
        triple,
    ]);
    cargo
        .env("CARGO_TARGET_DIR", &built)
        .env("CARGO_BUILD_BUILD_DIR", &built);
    // Flags meant for an outer build could tie the runtime to this machine's processor.
    cargo
        .env("CARGO_ENCODED_RUSTFLAGS", "")
        .env_remove("RUSTFLAGS")
        .env_remove("RUSTC_WORKSPACE_WRAPPER");
    for (name, _) in std::env::vars_os()
        .filter(|(name, _)| name.as_encoded_bytes().starts_with(b"CARGO_PROFILE_"))
    {
        cargo.env_remove(name);
    }
    built
        .join(triple)
        .join(profile)
        .join("libpellucid_runtime.a")
}
