//! The executables that `lucid` writes, where it writes them, and the cache.

use pellucid_tests::Sandbox;

const PATTERN: &str = "replace(line, 'a+', 'u')";

fn sandbox() -> Sandbox {
    Sandbox::new(env!("CARGO_BIN_EXE_under-test"))
}

#[test]
fn building_and_running_need_no_tool_and_no_folder() {
    let sandbox = sandbox();
    let script = "export PATH=.bin PELLUCID_CACHE=/dev/null/a XDG_CACHE_HOME= HOME=/dev/null TMPDIR=/dev/null
                  lucid build -e 'x + 1' -o p && echo 1 | ./p && echo 2 | lucid -e 'x + 1' &&
                  echo 'x + 1' > q && lucomp q && echo 3 | luval q.i";
    assert_eq!(sandbox.shell(script).success(), "2\n3\n4\n");
}

#[test]
fn an_executable_is_an_ordinary_static_one() {
    let sandbox = sandbox();
    for (flags, source) in [(&["-l"][..], "'cut'"), (&["-l", "-g"], PATTERN)] {
        sandbox.build("again", flags, source);
        sandbox.build("p", flags, source);
        let script =
            "cmp p again && strip p -o bare && echo caat | ./p -n1 && echo caat | ./bare -n1";
        let outcome = sandbox.shell(script);
        assert_eq!(outcome.success() + &outcome.errors, "cut\ncut\n");
        let listing = sandbox.shell("readelf --wide --all p");
        let text = listing.success();
        assert_eq!(listing.errors, "");
        assert!(text.contains("GNU_STACK") && !text.contains("INTERP"));
        assert!(text.contains(" R E ") && !text.contains(" RWE "));
    }
}

#[test]
fn symbols_are_kept_on_request() {
    let sandbox = sandbox();
    sandbox.build("with", &["-g"], "x + 1");
    sandbox.build("without", &[], "x + 1");
    let listed = sandbox.shell("nm with").success();
    for wanted in [" T main\n", " t lucid.", " T pellucid_main\n"] {
        assert!(listed.contains(wanted), "{wanted}");
    }
    assert_eq!(sandbox.shell("nm without").text(), "");
}

#[test]
fn a_program_carries_the_engine_for_patterns_only_if_it_has_one() {
    let sandbox = sandbox();
    let size = |source| {
        sandbox
            .build("p", &["-l"], source)
            .metadata()
            .unwrap()
            .len()
    };
    let (without, with) = (size("trim(line)"), size(PATTERN));
    assert!(without + 500_000 < with, "{without} and {with}");
}

#[test]
fn a_toolchain_of_ones_own_links_too() {
    let sandbox = sandbox();
    sandbox.write("p.lu", PATTERN);
    let script = "lucid build -l p.lu --emit obj && lucid build -e 0 --emit runtime &&
                  cc -static p.o libpellucid_runtime.a -lm -lpthread -o p && echo cat | ./p &&
                  lucid build -l p.lu --linker cc -o q && echo hat | ./q";
    assert_eq!(sandbox.shell(script).success(), "cut\nhut\n");
}

#[test]
fn a_result_is_written_through_links() {
    let script = "mkdir far; echo old > far/real; ln -s real far/near; ln -s far/near link; ln -s far/new dangling
                  lucid build -n1 -e 1 -o link && lucid build -n1 -e 2 -o dangling &&
                  test -L link -a -L far/near -a -L dangling && far/real && far/new &&
                  ln -s /proc/self/fd/1 out && echo before > log &&
                  lucid build -e 3 --emit tree -o out >> log && test -L out && cat log
                  ln -s loop loop; lucid build -e 1 -o loop 2>&1";
    assert_eq!(
        sandbox().shell(script).text(),
        "1\n2\nbefore\n3\nlucid: cannot write loop: Too many levels of symbolic links\n"
    );
}

#[test]
fn an_interrupted_link_leaves_nothing_behind() {
    let sandbox = sandbox();
    for (signal, status) in [("INT", 130), ("TERM", 143), ("HUP", 129)] {
        sandbox.write(
            "slow",
            format!("#!/bin/sh\nkill -{signal} $PPID\nexec sleep 1000\n"),
        );
        let script = "chmod +x slow; mkdir -p tmp
                      TMPDIR=$PWD/tmp env --default-signal lucid build -e x --linker ./slow
                      echo $?; ls -A tmp";
        assert_eq!(sandbox.shell(script).text(), format!("{status}\n"));
    }
}

#[test]
fn a_linker_is_waited_for_when_children_are_ignored() {
    let outcome = sandbox().shell("env --ignore-signal=CHLD lucid build -e x --linker false");
    assert!(outcome.errors.contains("exit status: 1"), "{outcome:?}");
}

/// With its thresholds shrunk, `lucid run` keeps every program.
const KEEPING: &str = "lucid run --shrink-thresholds -n 1";

#[test]
fn the_cache_tells_programs_apart_by_everything_that_matters() {
    let sandbox = sandbox();
    sandbox.write("main.lu", "n where include \"n.lu\"; end");
    sandbox.write("far/n.lu", "n = 1;");
    let run = format!("{KEEPING} -I far main.lu");
    let script = format!(
        "for i in 1 2 3; do {run} & done; wait; one=$(echo .cache/*)
         echo 'n = 2;' > far/n.lu; {run}; echo 'n = 3;' > n.lu; {run}; {run} -n 2
         # Only a program that comes from the cache can take on the code of another.
         cp $one kept; for entry in .cache/*; do cp kept $entry; done; {run}
         truncate -s 100 .cache/*; {run}"
    );
    assert_eq!(
        sandbox.shell(&script).success(),
        "1\n1\n1\n2\n3\n3\n3\n1\n3\n"
    );
}

#[test]
fn a_cache_that_cannot_be_trusted_or_written_is_passed_over() {
    let sandbox = sandbox();
    let script = format!(
        "mkdir -m 770 group; mkdir -m 707 world; mkdir -m 500 locked; touch file
         for folder in group world locked file; do
             rm -rf home
             PELLUCID_CACHE=$folder XDG_CACHE_HOME=relative HOME=$PWD/home {KEEPING} -e 7
             ls home/.cache/pellucid | wc -l
         done
         find group world locked -type f; test ! -e relative"
    );
    assert_eq!(sandbox.shell(&script).success(), "7\n1\n".repeat(4));
}
