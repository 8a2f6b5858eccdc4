//! The folder where executables from `lucid run`, and runtimes for other targets, are kept.
//!
//! An entry is named by a digest of everything that it depends on, and appears by a rename, so
//! runs at the same time can share the folder. Any of it may be deleted at any time.

use std::env;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

/// When there are more executables than this, the older half goes.
const MOST_PROGRAMS: usize = 400;

pub struct Cache(PathBuf);

impl Cache {
    /// The first of the usual places that can be made and that nobody else can write to.
    pub fn open() -> Result<Cache, String> {
        // SAFETY: the call takes nothing and cannot fail.
        let user = unsafe { libc::geteuid() };
        let named = |variable, under: &str| {
            Some(Path::new(&env::var_os(variable).filter(|value| !value.is_empty())?).join(under))
        };
        let usual = [
            named("XDG_CACHE_HOME", "pellucid"),
            named("HOME", ".cache/pellucid"),
        ];
        let last = env::temp_dir().join(format!("pellucid-{user}"));
        let is_ours = |folder: &PathBuf| {
            let made = DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(folder)
                .and_then(|()| fs::metadata(folder));
            made.is_ok_and(|about| about.uid() == user && about.mode() & 0o202 == 0o200)
        };
        let places = named("PELLUCID_CACHE", "")
            .into_iter()
            .chain(usual.into_iter().flatten())
            .chain([last]);
        let found = places
            .filter_map(|place| std::path::absolute(place).ok())
            .find(is_ours);
        found.map(Cache).ok_or_else(|| {
            "there is no folder for the cache; set PELLUCID_CACHE to one of your own".into()
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Where the executable with this digest is, or would be.
    pub fn program(&self, digest: blake3::Hash) -> PathBuf {
        self.path(&format!("program-{}", &digest.to_hex()[..32]))
    }

    pub fn prune(&self) {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let programs = entries.filter(|entry| {
            entry
                .file_name()
                .as_encoded_bytes()
                .starts_with(b"program-")
        });
        let mut programs: Vec<_> = programs
            .filter_map(|entry| Some((entry.metadata().ok()?.atime(), entry.path())))
            .collect();
        if programs.len() > MOST_PROGRAMS {
            programs.sort();
            // Another run may have removed one first.
            programs[..MOST_PROGRAMS / 2]
                .iter()
                .for_each(|(_, path)| drop(fs::remove_file(path)));
        }
    }
}
