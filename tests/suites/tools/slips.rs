//! Warnings about what a program with record input may have meant.

use crate::sandbox;

fn warnings(source: &str) -> String {
    let outcome = sandbox().lucid(&["check", "--json", "-e", source]);
    outcome.success();
    outcome.errors
}

#[test]
fn a_word_where_a_string_is_meant() {
    for source in [
        r#"l eq "warn""#,
        r#""warn" ne t.l"#,
        r#"f(l) where f(x) = x eq "warn"; end"#,
        r#"case l of "warn" : 1; default : 2; end"#,
        r#"record["warn"]"#,
        "member(l, [null warn])",
    ] {
        let said = warnings(source);
        assert_eq!(said.matches("single quotes: 'warn'").count(), 1, "{said}");
    }
    let meant = r#"[% l eq "null", l eq true, if l then "a" else "b" fi eq "a" %]"#;
    assert_eq!(warnings(meant), "");
}

#[test]
fn a_built_in_name_in_a_program_that_reads_no_column() {
    assert!(warnings("index").contains("column('index')"));
    assert!(warnings("error").contains("column('error')"));
    assert_eq!(warnings("[% index, v %]"), "");
}
