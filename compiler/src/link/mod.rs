//! From an object file to a static executable, and from that to a file or a process. This is the
//! only part of the compiler, besides the command line, that touches files or runs other programs.
//!
//! `prelink` links the runtime into an image, once for each target, and `attach` adds a program to
//! a copy of the image. A C compiler runs only for the first, or if the user names one.

mod attach;
mod cache;
mod execute;
mod files;
mod prelink;
mod runtimes;
mod signals;
mod toolchain;

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::Path;

use crate::codegen::Target;
pub use cache::Cache;
pub use execute::execute;
pub use files::{failed, write_whole};
use prelink::recipe;
pub use runtimes::{Variant, readiness};
use signals::Deferred;

pub struct Linker {
    pub variant: Variant,
    /// The C compiler that links, if the user has named one.
    pub command: Option<OsString>,
    pub keeps_symbols: bool,
}

impl Linker {
    pub fn for_host() -> Linker {
        Linker {
            variant: Variant::plain(Target::host()),
            command: None,
            keeps_symbols: false,
        }
    }

    /// The bytes of the executable.
    pub fn link(&self, object: &[u8]) -> Result<Vec<u8>, String> {
        match self.named_compiler() {
            Some(command) => self.link_with(&command, object),
            None => attach::attach(&runtimes::image(self.variant)?, object, self.keeps_symbols)
                .map_err(|problem| format!("cannot link the program: {problem}")),
        }
    }

    /// The C compiler that the user has named, as it is found from any folder.
    fn named_compiler(&self) -> Option<OsString> {
        let named = self.command.as_ref()?;
        Some(match std::path::absolute(named) {
            Ok(path) if named.as_encoded_bytes().contains(&b'/') => path.into(),
            _ => named.clone(),
        })
    }

    /// The bytes of the runtime's archive.
    pub fn archive(&self) -> Result<Cow<'static, [u8]>, String> {
        runtimes::archive(self.variant, self.named_compiler().as_deref())
    }

    /// The C compiler sees only names of our own choosing.
    fn link_with(&self, c_compiler: &OsStr, object: &[u8]) -> Result<Vec<u8>, String> {
        let runtime = self.archive()?;
        let deferred = Deferred::new();
        let folder = tempfile::Builder::new()
            .prefix("lucid")
            .tempdir()
            .map_err(|problem| failed("make a folder in", &std::env::temp_dir(), &problem))?;
        for (name, contents) in [("program.o", object), ("runtime.a", &runtime)] {
            let path = folder.path().join(name);
            fs::write(&path, contents).map_err(|problem| failed("write", &path, &problem))?;
        }
        let mut command = recipe::static_link(c_compiler, folder.path());
        command
            .args(["-o", "program", "program.o", "runtime.a"])
            .args(recipe::libraries(&self.variant.target.to_string()))
            .args((!self.keeps_symbols).then_some("-s"));
        recipe::check_link(c_compiler, deferred.output_of(&mut command))?;
        fs::read(folder.path().join("program"))
            .map_err(|problem| failed("read the output of", Path::new(c_compiler), &problem))
    }
}
