//! `lucid fmt`.

use std::fs;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::arguments::Format;
use super::flags::Flags;
use super::{Failure, Request, print, tell};
use crate::layout;
use crate::link::{failed, write_whole};

/// The compiler takes no longer source, and a longer file may not have been read to its end.
const LONGEST: u64 = 16 << 20;

/// The files of source in a folder and below it. Links and hidden names are passed over.
fn find(folder: &Path, found: &mut Vec<PathBuf>) -> std::io::Result<()> {
    let mut entries = fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let (path, kind) = (entry.path(), entry.file_type()?);
        if kind.is_dir() {
            find(&path, found)?;
        } else if kind.is_file()
            && (path.extension()).is_some_and(|end| end == "lu" || end == "flu")
        {
            found.push(path);
        }
    }
    Ok(())
}

fn formatted(request: &Request) -> Result<Vec<u8>, Failure> {
    if request.text.len() as u64 > LONGEST {
        return Err(format!("{} is longer than the limit of 16 MiB", request.name()).into());
    }
    request.compile(|compilation| {
        let outcome = layout::formatted(&compilation.sources, request.options.ferds);
        let text = outcome.map_err(|mistakes| compilation.diagnostics = mistakes);
        text.ok().map(Ok)
    })
}

/// Gives whether the file was in the style already.
fn format_file(path: &Path, check: bool) -> Result<bool, Failure> {
    let request = Request::new(Some(path.into()), Flags::default())?;
    let text = formatted(&request)?;
    if text == request.text {
        return Ok(true);
    } else if check {
        print(format!("{}\n", path.display().to_string().escape_debug()))?;
        return Ok(false);
    }
    let cannot = |problem| failed("write", path, &problem);
    // Replacing a file would get round its being read-only.
    let file = fs::OpenOptions::new().append(true).open(path);
    let permissions = (file.and_then(|file| file.metadata()).map_err(cannot)?).permissions();
    write_whole(path, &text, permissions.mode())?;
    fs::set_permissions(path, permissions).map_err(cannot)?;
    Ok(false)
}

fn format_input(check: bool) -> Result<bool, Failure> {
    let mut bytes = Vec::new();
    let read = std::io::stdin().take(LONGEST + 1).read_to_end(&mut bytes);
    read.map_err(|problem| failed("read", "standard input".as_ref(), &problem))?;
    let flags = Flags {
        source: Some(OsStringExt::from_vec(bytes)),
        ..Flags::default()
    };
    let request = Request::new(None, flags)?;
    let text = formatted(&request)?;
    if !check {
        print(&text)?;
    }
    Ok(text == request.text)
}

/// Gives whether the check passes, if there is one. A file that fails does not stop the others.
pub fn format(Format { paths, check }: Format) -> Result<bool, Failure> {
    if paths.is_empty() || paths == [Path::new("-")] {
        return Ok(format_input(check)? || !check);
    }
    let mut files = Vec::new();
    for path in paths {
        match path.is_dir() {
            true => find(&path, &mut files).map_err(|problem| failed("read", &path, &problem))?,
            false => files.push(path),
        }
    }
    let (mut is_tidy, mut has_failed) = (true, false);
    for file in files {
        let outcome = format_file(&file, check);
        if let Err(Failure::Message(message)) = &outcome {
            tell(&format!("lucid: {message}\n"));
        }
        has_failed |= outcome.is_err();
        is_tidy &= outcome.unwrap_or(true);
    }
    match has_failed {
        true => Err(Failure::Reported),
        false => Ok(is_tidy || !check),
    }
}
