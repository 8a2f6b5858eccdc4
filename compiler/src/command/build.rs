//! `lucid build`.

use std::path::{Path, PathBuf};

use super::arguments::{Build, Form};
use super::interface::add_interface;
use super::{Disk, Failure, Request, print};
use crate::codegen::{self, Target};
use crate::link::{Linker, Variant, write_whole};
use crate::pipeline::Compilation;

pub fn object(request: &Request, target: Target) -> Result<Vec<u8>, Failure> {
    request.compile(|compilation| {
        let net = compilation.net(&Disk)?;
        let analysis = compilation.analysis(&net)?;
        Some(compilation.object(&analysis, target))
    })
}

fn form(
    compilation: &mut Compilation,
    form: Form,
    target: Target,
) -> Option<Result<String, String>> {
    if form == Form::Tree {
        let ((tree, program), mut text) = (compilation.tree(&Disk)?, String::new());
        tree.show(program, &mut text);
        return Some(Ok(text + "\n"));
    }
    let net = compilation.net(&Disk)?;
    if compilation.options.last_pass.is_some() {
        return Some(Ok(net.show(|_| String::new())));
    }
    let analysis = compilation.analysis(&net)?;
    let plans = || compilation.plans(&analysis);
    Some(match form {
        Form::Dimensions => Ok(net.show(|node| analysis.dimensions.describe(&net, node))),
        Form::Offsets => Ok(net.show(|node| analysis.offsets.describe(node))),
        Form::Types => Ok(net.show(|node| analysis.types.describe(node))),
        Form::Plan => plans().map(|plans| plans[0].show()),
        Form::Ssa => plans().and_then(|plans| crate::ssa::show(&plans[0])),
        Form::Clif => plans().and_then(|plans| {
            codegen::show(&plans[..1], target).map_err(|problem| problem.to_string())
        }),
        _ => Ok(net.show(|_| String::new())),
    })
}

/// Writes a result, unless that would replace the program's own source.
pub fn save(request: &Request, path: &Path, contents: &[u8], mode: u32) -> Result<(), Failure> {
    let source = request
        .path
        .as_ref()
        .and_then(|source| source.canonicalize().ok());
    if source.is_some() && source == path.canonicalize().ok() {
        return Err(format!(
            "the result would replace the program {}; name another file with -o",
            path.display()
        )
        .into());
    }
    Ok(write_whole(path, contents, mode)?)
}

pub fn build(
    Build {
        program,
        output,
        target,
        stamp,
        linker,
        emit,
        after,
        symbols,
        checking,
    }: Build,
) -> Result<(), Failure> {
    let mut request = Request::new(program.file, program.flags)?;
    add_interface(&mut request, stamp.as_deref())?;
    let target = target.unwrap_or_else(Target::host);
    let emit = if after.is_some() { Form::Net } else { emit };
    request.options.last_pass = after;
    let named = |ending: &str| {
        let mut name = request
            .path
            .as_deref()
            .and_then(Path::file_stem)
            .unwrap_or("a.out".as_ref())
            .to_owned();
        name.push(ending);
        PathBuf::from(name)
    };
    let linker = Linker {
        variant: Variant { target, checking },
        command: linker,
        keeps_symbols: symbols,
    };
    let (contents, default, mode) = match emit {
        Form::Exe => (linker.link(&object(&request, target)?)?, named(""), 0o777),
        Form::Obj => (object(&request, target)?, named(".o"), 0o666),
        Form::Runtime => (
            linker.archive()?.into_owned(),
            "libpellucid_runtime.a".into(),
            0o666,
        ),
        _ => {
            let text = request.compile(|compilation| form(compilation, emit, target))?;
            return output.map_or_else(
                || print(&text),
                |path| save(&request, &path, text.as_bytes(), 0o666),
            );
        }
    };
    save(&request, &output.unwrap_or(default), &contents, mode)
}
