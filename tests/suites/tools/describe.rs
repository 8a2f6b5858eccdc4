//! `lucid describe`.

use pellucid_tests::repository;

use crate::sandbox;

fn described(name: &str, contents: &str, flags: &str) -> String {
    let sandbox = sandbox();
    sandbox.write(name, contents);
    let outcome = sandbox.shell(&format!("lucid describe --out csv {flags} {name}"));
    assert_eq!(outcome.errors, "");
    outcome
        .success()
        .split_once('\n')
        .unwrap_or_default()
        .1
        .into()
}

#[test]
fn the_kind_of_a_column_of_text_is_what_all_its_cells_can_be() {
    let rows = "id;kg;code;gap\n10;2.5;9;\n9;;10;NA\n10;-4;x;\n";
    let expected = "id,integer,0,2,9,10,false\nkg,real,1,2,-4,2.5,false\n\
                    code,text,0,3,10,x,false\ngap,empty,3,0,,,false\n";
    assert_eq!(described("f.csv", rows, "--missing=NA"), expected);
    let expected = "1,text,0,2,a,b,false\n2,integer,1,1,7,7,false\n";
    assert_eq!(described("f", "a\nb 7\n", "--in fields"), expected);
}

#[test]
fn json_has_its_own_kinds_and_an_absent_key_is_missing() {
    let rows = r#"{"s":"12","b":true,"l":[1],"m":1}
{"s":"3","b":null,"m":"x","t":{}}
{}"#;
    let expected = "s,text,1,2,12,3,false\nb,boolean,2,1,true,true,false\nl,list,2,1,,,false\n\
                    m,mixed,1,2,,,false\nt,table,2,1,,,false\n";
    assert_eq!(described("f.jsonl", rows, ""), expected);
}

#[test]
fn many_distinct_values_are_estimated() {
    let rows = String::from_iter((0..40_000).map(|n| format!("{n}\t{}\n", n % 10_000)));
    let text = described("f.tsv", &format!("many\tfew\n{rows}"), "");
    let (many, few) = text.split_once('\n').unwrap();
    assert_eq!(few, "few,integer,0,10000,0,9999,false\n");
    let cells: Vec<&str> = many.split(',').collect();
    assert!(
        (38_000..42_000).contains(&cells[3].parse().unwrap()),
        "{many}"
    );
    assert_eq!(cells[4..], ["0", "39999", "true"]);
}

#[test]
fn nothing_is_kept_but_a_record_for_each_column() {
    let program = repository().join("compiler/src/command/describe.lu");
    for flags in [
        &["--csv"][..],
        &["--csv", "-m"],
        &["--json"],
        &["--in=fields"],
    ] {
        let arguments = [&["explain", program.to_str().unwrap()], flags].concat();
        let report = sandbox().lucid(&arguments).success();
        let (_, growth) = report.split_once("Memory may grow:\n").unwrap();
        let mut causes = growth.lines().take_while(|line| !line.is_empty());
        assert!(
            causes.all(|cause| cause.contains("for each key")),
            "{report}"
        );
    }
}
