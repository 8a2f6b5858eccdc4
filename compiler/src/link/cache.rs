//! The folder where runtimes for other targets, and programs that were slow to compile, are kept.
//!
//! An entry is named by a digest of everything that it depends on, and appears by a rename, so
//! runs at the same time can share the folder. Any of it may be deleted at any time.

use std::env;
use std::ffi::CString;
use std::fs::{self, DirBuilder};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::files::write_whole;

/// When there are more programs than this, the older half goes.
const MOST_PROGRAMS: usize = 400;

pub struct Cache(PathBuf);

fn user() -> u32 {
    // SAFETY: the call takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}

/// The usual places, best first. Only our own variable may name a relative one.
fn places() -> impl Iterator<Item = PathBuf> {
    let named = env::var_os("PELLUCID_CACHE").and_then(|folder| std::path::absolute(folder).ok());
    let under = |variable, name| Some(Path::new(&env::var_os(variable)?).join(name));
    let temporary = env::temp_dir().join(format!("pellucid-{}", user()));
    let places = [
        named,
        under("XDG_CACHE_HOME", "pellucid"),
        under("HOME", ".cache/pellucid"),
        Some(temporary),
    ];
    places
        .into_iter()
        .flatten()
        .filter(|place| place.is_absolute())
}

/// Whether we alone can write to the folder, and can run what is built there.
fn is_usable(folder: &Path) -> bool {
    let is_private = |about: fs::Metadata| {
        about.is_dir() && about.uid() == user() && about.mode() & 0o722 == 0o700
    };
    let is_unrestricted = |name: CString| {
        // SAFETY: the name ends with a zero, and zeros are a valid `statvfs`, which the call fills.
        unsafe {
            let mut about: libc::statvfs = std::mem::zeroed();
            libc::statvfs(name.as_ptr(), &mut about) == 0
                && about.f_flag & (libc::ST_RDONLY | libc::ST_NOEXEC) == 0
        }
    };
    fs::metadata(folder).is_ok_and(is_private)
        && CString::new(folder.as_os_str().as_bytes()).is_ok_and(is_unrestricted)
}

impl Cache {
    /// The first of the usual places that is usable, or can be made so.
    pub fn open() -> Result<Cache, String> {
        let make = |folder: &Path| DirBuilder::new().recursive(true).mode(0o700).create(folder);
        let found = places().find(|folder| make(folder).is_ok() && is_usable(folder));
        found.map(Cache).ok_or_else(|| {
            "there is no folder for the cache; set PELLUCID_CACHE to one of your own".into()
        })
    }

    /// The cache, if there is one already.
    pub fn existing() -> Option<Cache> {
        places().find(|folder| is_usable(folder)).map(Cache)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn program_path(&self, digest: blake3::Hash) -> PathBuf {
        self.path(&format!("program-{}.o", &digest.to_hex()[..32]))
    }

    /// The object file that was kept under this digest, unless it has been damaged since.
    pub fn program(&self, digest: blake3::Hash) -> Option<Vec<u8>> {
        let entry = fs::read(self.program_path(digest)).ok()?;
        let (object, checksum) = entry.split_last_chunk::<{ blake3::OUT_LEN }>()?;
        (blake3::hash(object) == *checksum).then(|| object.to_vec())
    }

    /// A failure costs only the time to compile the program again, so it is not reported.
    pub fn keep_program(&self, digest: blake3::Hash, object: &[u8]) {
        self.prune();
        let entry = [object, blake3::hash(object).as_bytes()].concat();
        let _ = write_whole(&self.program_path(digest), &entry, 0o600);
    }

    fn prune(&self) {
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
