//! Data flows one way through each crate: no top folder imports another that leads back to it.
//! The same holds among the files of `plan/lower`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use pellucid_tests::repository;

/// For each top module, those that it names, each with a file that does.
type Imports = BTreeMap<String, BTreeMap<String, PathBuf>>;

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files_under(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.into()],
    }
}

/// The first name of a path, or of each path in a group such as `{a::{b, c}, d}`.
fn first_names(path: &str) -> Vec<&str> {
    let name_at = |at: usize| {
        let mut words = path[at..]
            .trim_start()
            .split(|c: char| !c.is_alphanumeric() && c != '_');
        words.next().unwrap_or_default()
    };
    if !path.starts_with('{') {
        return vec![name_at(0)];
    }
    let (mut names, mut depth) = (Vec::new(), 0);
    for (at, c) in path.char_indices() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        match (c, depth) {
            (_, 0) => break,
            ('{' | ',', 1) => names.push(name_at(at + 1)),
            _ => {}
        }
    }
    names
}

/// What a file names in the module `root`, by that path or by climbing `depth` times with `super::`.
/// Its unit tests may build their examples with any stage.
fn named_modules(text: &str, root: &str, depth: usize) -> BTreeSet<String> {
    let before_tests = text
        .split("#[cfg(test)]\nmod tests {")
        .next()
        .unwrap_or(text);
    let lines = before_tests
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    let code = lines
        .collect::<Vec<_>>()
        .join("\n")
        .replace(&"super::".repeat(depth), root);
    let paths = code.split(root).skip(1);
    let names = paths.flat_map(first_names).filter(|name| !name.is_empty());
    names.map(String::from).collect()
}

/// The imports among the modules in the folder `source`, whose own path is `root`.
fn imports(source: &Path, root: &str) -> Imports {
    let mut imports = Imports::new();
    for file in files_under(source) {
        let path = file.strip_prefix(source).unwrap().with_extension("");
        let modules: Vec<&str> = path
            .iter()
            .flat_map(|name| name.to_str())
            .filter(|&name| name != "mod")
            .collect();
        if modules.is_empty()
            || ["lib", "bin"].contains(&modules[0])
            || modules.iter().any(|name| name.starts_with("test"))
        {
            continue;
        }
        let named = named_modules(&fs::read_to_string(&file).unwrap(), root, modules.len());
        let others = named.into_iter().filter(|name| name != modules[0]);
        (imports.entry(modules[0].into()).or_default())
            .extend(others.map(|name| (name, file.clone())));
    }
    imports
}

/// The imports that lie on a circle.
fn circular(imports: &Imports) -> Vec<String> {
    let leads_to = |from: &str, to: &str| {
        let (mut seen, mut waiting) = (BTreeSet::new(), vec![from]);
        while let Some(module) = waiting.pop() {
            if seen.insert(module) {
                waiting.extend(
                    imports
                        .get(module)
                        .into_iter()
                        .flatten()
                        .map(|one| one.0.as_str()),
                );
            }
        }
        seen.contains(to)
    };
    let mut found = Vec::new();
    for (module, others) in imports {
        let back = others.iter().filter(|(other, _)| leads_to(other, module));
        found.extend(back.map(|(other, file)| format!("{} uses {other}", file.display())));
    }
    found
}

#[test]
fn neither_crate_has_a_circle_of_imports() {
    for name in ["compiler", "runtime"] {
        let imports = imports(&repository().join(name).join("src"), "crate::");
        assert!(imports.values().flatten().count() > 10, "{imports:?}");
        let found = circular(&imports);
        assert!(found.is_empty(), "{}", found.join("\n"));
    }
}

#[test]
fn the_files_that_lower_a_plan_are_layers() {
    for folder in ["plan/lower", "plan/lower/state"] {
        let root = format!("crate::{}::", folder.replace('/', "::"));
        let imports = imports(&repository().join("compiler/src").join(folder), &root);
        assert!(imports.values().flatten().count() > 3, "{imports:?}");
        let mut found = circular(&imports);
        // `mod.rs` stands above every file, so to name one of its items is a circle too.
        let of_mod = (imports.values().flatten()).filter(|(name, _)| !imports.contains_key(*name));
        found.extend(of_mod.map(|(name, file)| format!("{} uses {name}", file.display())));
        assert!(found.is_empty(), "{}", found.join("\n"));
    }
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let sandbox = pellucid_tests::Sandbox::new("unused");
    sandbox.write(
        "src/a/deep.rs",
        "use crate::{\n    d::{a, x},\n    b::Thing,\n};",
    );
    sandbox.write("src/b/mod.rs", "fn f() { super::c::g() }");
    sandbox.write("src/c.rs", "use crate::a;");
    sandbox.write(
        "src/d/inner.rs",
        "use super::a; // Its own.\n/// See [`crate::a`].",
    );
    let found = circular(&imports(&sandbox.path("src"), "crate::"));
    let ends: Vec<&str> = found
        .iter()
        .flat_map(|line| line.split("/src/").last())
        .collect();
    assert_eq!(ends, ["a/deep.rs uses b", "b/mod.rs uses c", "c.rs uses a"]);
}
