//! Links the runtime's archive, with no program, into the *image* that `attach` completes.
//!
//! This is done once for a target: by the build script, which includes this folder, or by `lucid`
//! on the target's first use. The image is a static ELF file with these segments, in this order:
//!
//! | sections | contents |
//! |---|---|
//! | the usual ones | the C library, and the runtime that every program needs |
//! | `.eh_frame`, `.eh_frame_hdr` | the tables with which a debugger walks the stack, and their index; a program never unwinds |
//! | `.lucid.part.N`, a segment each | a large part that only some entry points reach |
//! | `.lucid.text`, `.lucid.rodata`, `.lucid.data` | a byte each, which keeps a program header free |
//!
//! `main` is the start of `.lucid.text`. A symbol `lucid.part.N.ENTRY` in a part says that a
//! program which imports `ENTRY` needs it.

mod parts;
pub mod recipe;
mod strings;

use std::ffi::OsStr;
use std::fmt::Write;
use std::fs;
use std::path::Path;

use parts::Partition;

pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Every entry point of the runtime has a name that starts so.
pub const ENTRY_PREFIX: &str = "pellucid_";
pub const PART_PREFIX: &str = "lucid.part.";
pub const PROGRAM_SECTIONS: [&str; 3] = [".lucid.text", ".lucid.rodata", ".lucid.data"];

/// The linker starts a new segment after a gap of more than its largest page.
const NEW_SEGMENT: &str = "ALIGN(0x10000) + 0x20000";

fn script(partition: &Partition) -> Result<String, Failure> {
    let mut script = format!("EXTERN({})\nSECTIONS {{\n", partition.entries.join(" "));
    writeln!(script, ".eh_frame {NEW_SEGMENT} : {{ KEEP(*(.eh_frame)) }}")?;
    writeln!(script, ".eh_frame_hdr : {{ *(.eh_frame_hdr) }}")?;
    for (number, entries) in partition.parts.iter().enumerate() {
        let name = format!("{PART_PREFIX}{number}");
        writeln!(script, ".{name} {NEW_SEGMENT} : {{")?;
        for entry in entries {
            writeln!(script, "\"{name}.{entry}\" = .;")?;
        }
        writeln!(script, "*(.{name}.code) *(.{name}.constants) }}")?;
    }
    for (section, symbols) in PROGRAM_SECTIONS.iter().zip(["main = .;", "", ""]) {
        writeln!(script, "{section} {NEW_SEGMENT} : {{ {symbols} BYTE(0) }}")?;
    }
    // glibc allocates from the rest of the page after `_end`, which follows here and is never mapped.
    writeln!(script, ". = {NEW_SEGMENT};")?;
    Ok(script + "} INSERT AFTER .bss;\n")
}

/// The image of an archive. Both paths are absolute, and `folder` is for scratch files.
pub fn image(
    archive: &Path,
    triple: &str,
    c_compiler: &OsStr,
    folder: &Path,
) -> Result<Vec<u8>, Failure> {
    let partition = Partition::of(&fs::read(archive)?)?;
    fs::create_dir_all(folder)?;
    fs::write(folder.join("image.ld"), script(&partition)?)?;
    let mut command = recipe::static_link(c_compiler, folder);
    // Other linkers form segments by other rules. A build ID would be the same for every program,
    // and a profiler would take one for another.
    command.args(["-fuse-ld=bfd", "-Wl,--build-id=none", "-Wl,--strip-debug"]);
    command.args(["-Wl,--eh-frame-hdr", "-Wl,-T,image.ld", "-o", "image"]);
    let [before, after] = recipe::surroundings(triple);
    command.args(before);
    // These come first, so the linker has no need of the archive's own copies of them.
    for (number, member) in partition.changed_members.iter().enumerate() {
        let name = format!("{number}.o");
        fs::write(folder.join(&name), member)?;
        command.arg(name);
    }
    command.arg(archive).args(after);
    recipe::check_link(c_compiler, command.output())?;
    Ok(fs::read(folder.join("image"))?)
}
