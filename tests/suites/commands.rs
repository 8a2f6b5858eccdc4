//! The command line: flags, scripts, failures, and the commands of 1984.

use pellucid_tests::Sandbox;

fn sandbox() -> Sandbox {
    Sandbox::new(env!("CARGO_BIN_EXE_under-test"))
}

#[track_caller]
fn fails(sandbox: &Sandbox, script: &str, message: &str) {
    let outcome = sandbox.shell(script);
    assert!(
        outcome.status == Some(2) && outcome.errors.contains(message),
        "{outcome:?}"
    );
}

#[test]
fn a_program_runs_by_its_first_line() {
    let sandbox = sandbox();
    sandbox.write(
        "tag.lu",
        "#!/usr/bin/env -S lucid run -l -n 1\n[% arg 1, line %]",
    );
    let script = "chmod +x tag.lu; seq 3 | ./tag.lu one; seq 3 | lucid -n 2 --out pop tag.lu -- -x";
    assert_eq!(
        sandbox.shell(script).success(),
        "one 1\n[`-x' `1']\n[`-x' `2']\n"
    );
}

#[test]
fn a_first_line_may_name_lucid_itself() {
    let sandbox = sandbox();
    for rest in ["run -l", "-l -n 1 ", "run  --in lines\t--out lines", "-l"] {
        let lucid = sandbox.path(".bin/lucid");
        sandbox.write(
            "tag.lu",
            format!("#!{} {rest}\n[% arg 1, line %]", lucid.display()),
        );
        let outcome = sandbox.shell("chmod +x tag.lu; echo a b | ./tag.lu one");
        assert_eq!(outcome.success(), "one a b\n", "{rest}");
    }
}

#[test]
fn what_follows_an_argument_need_not_be_a_flag() {
    let sandbox = sandbox();
    sandbox.write("p.lu", "#!/usr/bin/env -S lucid -l -n1\n[% arg 1, arg 2 %]");
    let script =
        "chmod +x p.lu; ./p.lu p -5; ./p.lu -n 2 p --wide; ./p.lu p -name; ./p.lu p q --out pop
                  lucid -n1 -e 'arg 2' p -5";
    assert_eq!(
        sandbox.shell(script).success(),
        "p -5\np --wide\np --wide\np -name\n[`p' `q']\n`-5'\n"
    );
    fails(&sandbox, "./p.lu --wide p", "unexpected argument '--wide'");
}

#[test]
fn flags_given_to_build_are_defaults() {
    let sandbox = sandbox();
    sandbox.build("any", &["-n2"], "x");
    let script = "for flags in '' -c -l '-l -n1' '-cs' '-l -c' '--in lines --out pop'; do echo 'ab 1' | ./any $flags; echo /; done";
    assert_eq!(
        sandbox.shell(script).success(),
        "ab\n1\n/\n`a'\n`b'\n/\nab 1\n/\nab 1\n/\nab/\na\nb\n/\n`ab 1'\n/\n"
    );
    sandbox.build("chars", &["-c"], "x");
    fails(
        &sandbox,
        "./chars -l",
        "was built for the input mode `chars` and cannot read `lines`",
    );
    fails(
        &sandbox,
        "./chars --nonsense",
        "invalid option '--nonsense'",
    );
    fails(&sandbox, "./chars -n many", "many");
    assert!(
        sandbox
            .shell("./chars --help")
            .success()
            .starts_with("Usage: chars [FLAGS]")
    );
}

#[test]
fn an_argument_is_a_file_unless_the_program_asks_for_it() {
    let sandbox = sandbox();
    sandbox.write("log", "a\n");
    let outcome = sandbox.shell("echo b | lucid -l -e line log; lucid -l -n1 -e 'arg 1' log");
    assert_eq!(outcome.success(), "a\nlog\n");
    assert_eq!(outcome.errors, "");
}

#[test]
fn a_failed_build_leaves_nothing_behind() {
    let sandbox = sandbox();
    sandbox.write("out", "precious");
    sandbox.write("plain", "x");
    fails(
        &sandbox,
        "lucid build -e 'x +' -o out",
        "an expression is missing",
    );
    fails(
        &sandbox,
        "lucid build -e x -o out --linker false",
        "the linker `false` failed",
    );
    fails(
        &sandbox,
        "lucid build -e x -o out --linker absent-cc",
        "the linker `absent-cc` was not found",
    );
    fails(
        &sandbox,
        "lucid build -e x -o no/folder",
        "cannot write no/folder: No such file or directory",
    );
    fails(
        &sandbox,
        "lucid build plain",
        "would replace the program plain",
    );
    fails(
        &sandbox,
        "lucid build absent.lu",
        "cannot read absent.lu: No such file or directory",
    );
    fails(
        &sandbox,
        "lucid build -e x --target vax",
        "there is no such target",
    );
    fails(&sandbox, "lucid run --trace y -e x", "--trace names `y`");
    assert_eq!(
        sandbox
            .shell("ls -A | tr '\\n' ' '; cat out plain")
            .success(),
        ".bin examples out plain preciousx"
    );
}

#[test]
fn names_are_never_read_by_a_shell_or_the_linker() {
    let sandbox = sandbox();
    sandbox.write("@a $(b); -c.lu", "1 fby eod");
    assert_eq!(
        sandbox
            .shell("lucid build '@a $(b); -c.lu' && './@a $(b); -c'")
            .success(),
        "1\n"
    );
}

#[test]
fn sources_work_as_editors_save_them() {
    let (sandbox, source) = (
        sandbox(),
        "#!/usr/bin/env -S lucid run -s\r\n'\u{e9}\r\n' // why\r\nfby eod;",
    );
    let units = || "\u{feff}".encode_utf16().chain(source.encode_utf16());
    let forms = [
        source.into(),
        "#!/usr/bin/env -S lucid run -s\r'\u{e9}\\n' // why\rfby eod;".into(),
        format!("\u{feff}{source}").into_bytes(),
        units().flat_map(u16::to_le_bytes).collect(),
        units().flat_map(u16::to_be_bytes).collect(),
    ];
    for form in forms {
        sandbox.write("main.lu", form);
        assert_eq!(sandbox.lucid(&["main.lu"]).success(), "\u{e9}\n");
    }
}

#[test]
fn targets_say_what_they_lack() {
    let sandbox = sandbox();
    let listed = sandbox.lucid(&["targets"]).success();
    assert!(
        listed.contains("ready (this machine)")
            && listed.matches("-unknown-linux-gnu ").count() >= 4,
        "{listed}"
    );
    let other = if cfg!(target_arch = "s390x") {
        ["aarch64", "arm64"]
    } else {
        ["s390x", "s390x"]
    };
    let hint = format!(
        "`apt-get install gcc-{}-linux-gnu libc6-dev-{}-cross`",
        other[0], other[1]
    );
    fails(
        &sandbox,
        &format!("PATH=.bin lucid build -e x --target {}", other[0]),
        &hint,
    );
}

#[test]
fn code_is_generated_for_every_processor() {
    let sandbox = sandbox();
    for (target, machine) in [
        ("x86_64", [62, 0]),
        ("aarch64", [183, 0]),
        ("riscv64gc", [243, 0]),
        ("s390x", [0, 22]),
    ] {
        sandbox
            .lucid(&[
                "build",
                "examples/reduce/main.lu",
                "--emit",
                "obj",
                "--target",
                target,
                "-o",
                "p.o",
            ])
            .success();
        assert_eq!(std::fs::read(sandbox.path("p.o")).unwrap()[18..20], machine);
    }
}

#[test]
fn completions_and_the_manual_come_from_the_definition() {
    let sandbox = sandbox();
    assert_eq!(
        sandbox
            .shell("source <(lucid completions bash); _lucid lucid; complete -p lucid | wc -l")
            .text(),
        "1\n"
    );
    let page = sandbox.lucid(&["man"]).success();
    assert!(
        page.contains(".SH \"LUCID BUILD\"") && page.contains("max\\-errors"),
        "{page}"
    );
}

#[test]
fn the_commands_of_1984_work() {
    let sandbox = sandbox();
    sandbox.write("prog", "if x eq 'b' then arg 1 else x fi");
    assert_eq!(
        sandbox
            .shell("lucomp prog && printf abc | luval -c -s -p prog.i -z")
            .success(),
        "a-zc"
    );
    let outcome = sandbox.shell("rm prog; chmod -x prog.i; echo 1 \"'b'\" | luval -t10 prog.i");
    assert_eq!(
        (
            outcome.status,
            outcome.text().as_str(),
            outcome.errors.as_str()
        ),
        (Some(1), "1\n?\n", "")
    );
    fails(
        &sandbox,
        "echo x > old.i; luval old.i",
        "old.i was not written by this lucomp",
    );
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_program_from_an_earlier_lucomp_still_runs() {
    let sandbox = sandbox();
    let packed = pellucid_tests::repository().join("tests/fixtures/replace-b.i.gz");
    sandbox.write("old.i.gz", std::fs::read(packed).unwrap());
    let script =
        "gzip -d old.i.gz; printf abc | luval -c -s -p old.i -z; echo 1 \"'b'\" | luval -t10 old.i";
    let outcome = sandbox.shell(script);
    assert_eq!(
        (outcome.status, outcome.text(), outcome.errors),
        (Some(1), "a-zc1\n?\n".into(), String::new())
    );
}
