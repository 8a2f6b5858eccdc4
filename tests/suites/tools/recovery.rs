//! `lucid check` reports every mistake of syntax once, and nothing else.

use crate::sandbox;

/// Each line that is marked `// !` must get one error, and no other line any.
#[track_caller]
fn check(source: &str) {
    let sandbox = sandbox();
    sandbox.write("p.lu", source);
    sandbox.write("bad.lu", "f(x) = +;\ng(x) = x;\nh(x) = (;\n");
    let errors = sandbox.lucid(&["check", "p.lu"]).errors;
    let reports = errors.split("error: ").skip(1);
    let line = |report: &str| {
        report
            .split_once("p.lu:")?
            .1
            .split(':')
            .next()?
            .parse::<usize>()
            .ok()
    };
    let marked = (1..)
        .zip(source.lines())
        .filter(|line| line.1.contains("// !"));
    let marked: Vec<usize> = marked.map(|line| line.0).collect();
    assert_eq!(Vec::from_iter(reports.filter_map(line)), marked, "{errors}");
    let included = if source.contains("bad.lu") { 2 } else { 0 };
    assert_eq!(errors.matches("--> bad.lu").count(), included, "{errors}");
}

#[test]
fn each_definition_and_switch_is_judged_alone() {
    check(
        "a + * b // !
         where
           a = 1 +; // !
           b = (2; // !
           c = if x then 1 fi; // !
           good = 1;
           d = case x of
             1 : +; // !
             2 : y where y = [% 1 2 %]; end; // !
             x = 3 : 4; // !
             default : 5;
           end;
           e(1) = 2; // !
         end",
    );
}

#[test]
fn a_missing_mark_has_no_echo() {
    let lines = [
        "b = 2 // !",
        "f(x, y) = x // !",
        "b = if x then 1; else 2; fi; // !",
        "b = if x then 1 else 2 end; // !",
        "b = f(1; 2); // !",
        "b = cond x : 1; default : 2; // !",
        "b = cond x : 1; default : 2; fi; // !",
        "b = case x 1 : 2; default : 3; end; // !",
        "b = cond x : 1 default : 2; end; // !",
        "b = y where y = 1 end; // !",
        "b = (1 + 2)); // !",
        "b = 1;; // !",
        "b + 1; // !",
        "end = 3; // !",
        "case = 3; // !",
        "b = 1 + end; // !",
        "b = f(cond); // !",
        "b = x == 1; // !",
        "b = \"two words\" + ; // !",
    ];
    for line in lines {
        check(&format!(
            "a where\n  a = 1;\n  {line}\n  c = 3;\n  d = *; // !\n  e = 5;\nend"
        ));
    }
}

#[test]
fn a_missing_end_is_one_more_mistake() {
    check("a\nwhere // !\n  a = +; // !\n  b = 2;\n");
}

#[test]
fn included_files_are_reported_too() {
    check("a where\n  include \"bad.lu\";\n  a = 1;\nend");
}

#[test]
fn nothing_is_guessed_after_an_open_string() {
    check("a where\n  a = 'x;\n  b = 'y'; // !\nend");
}
