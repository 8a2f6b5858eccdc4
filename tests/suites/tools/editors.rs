//! The syntax files, and the language server as Neovim uses it.

use std::fs;

use pellucid_tests::repository;

use crate::sandbox;

#[test]
fn the_syntax_files_have_every_reserved_word() {
    let read = |name: &str| fs::read_to_string(repository().join(name)).unwrap();
    let manual = read("docs/language.md");
    let (_, listed) = manual.split_once("```text\nabs ").unwrap();
    let grammar = read("packaging/textmate/lucid.tmLanguage.json");
    serde_json::from_str::<serde_json::Value>(&grammar).unwrap();
    for file in [read("packaging/vim/syntax/lucid.vim"), grammar] {
        let words: Vec<&str> = file.split(|c: char| !c.is_alphanumeric()).collect();
        for word in listed.split("```").next().unwrap().split_whitespace() {
            assert!(words.contains(&word), "{word}");
        }
    }
}

/// `PELLUCID_NEOVIM` names the editor, which must then be there. Otherwise it is used if it is.
#[test]
fn neovim_works_with_the_server_and_the_syntax_file() {
    let (sandbox, named) = (sandbox(), std::env::var("PELLUCID_NEOVIM").ok());
    if named.is_none() && sandbox.shell("command -v nvim").status != Some(0) {
        return eprintln!("skipped, since nvim is not installed");
    }
    sandbox.write("test.lua", include_str!("neovim.lua"));
    let text = "// Größe, 大きさ\n['😀é' // 1] <> [% '😀'^size,l[1] %] when over\nwhere\n  l = ['😀'] <> l2;\n  l2=nil;\nend\n";
    sandbox.write("é 1.lu", text);
    let mut editor = sandbox.command(named.as_deref().unwrap_or("nvim"));
    for folder in ["CONFIG", "DATA", "STATE", "CACHE"] {
        editor.env(format!("XDG_{folder}_HOME"), sandbox.path(".home"));
    }
    editor.env("SYNTAX", repository().join("packaging/vim"));
    editor.args([
        "--headless",
        "--clean",
        "-n",
        "--cmd",
        "let &runtimepath .= ',' . $SYNTAX",
    ]);
    editor.args(["-c", "luafile test.lua", "-c", "cquit", "é 1.lu"]);
    let outcome = pellucid_tests::run(&mut editor, &[], std::time::Duration::from_secs(180));
    assert_eq!(outcome.success(), "passed\n");
}
