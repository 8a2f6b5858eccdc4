//! `--out bars`.

use crate::sandbox;

fn chart(rows: &str, columns: usize) -> (String, String) {
    let sandbox = sandbox();
    sandbox.write("f", format!("label,n\n{rows}"));
    let outcome = sandbox.shell(&format!(
        "COLUMNS={columns} lucid --in csv --out bars -e record f"
    ));
    (outcome.success(), outcome.errors)
}

#[test]
fn the_greatest_number_reaches_the_edge() {
    let (text, errors) = chart("a,20\n日本,5\nnone,\nzero,0\ntiny,0.001\n", 21);
    let lines = [
        "a        20 █████████",
        "日本      5 ██▎",
        "none",
        "zero      0",
        "tiny  0.001 ▏",
    ];
    assert_eq!((Vec::from_iter(text.lines()), &*errors), (lines.into(), ""));
}

#[test]
fn a_negative_number_goes_left() {
    assert_eq!(
        chart("a,-2\nb,8\nc,-1\n", 16).0,
        "a  -2 ██\nb   8   ████████\nc  -1  █\n"
    );
    let (text, _) = chart("a,-1e308\nb,1e308\n", 20);
    assert_eq!(text, "a  -1e308 █████\nb   1e308      █████\n");
}

#[test]
fn labels_are_cut_and_escaped() {
    let (text, errors) = chart("a very long label indeed,1\n\x1b[2J,x\n", 24);
    assert_eq!(text, "a very long…  1 ████████\n\\u{1b}[2J     x\n");
    assert!(errors.contains("one is no number"), "{errors}");
}

#[test]
fn a_long_chart_loses_no_row() {
    let script = "seq 25000 | COLUMNS=30 lucid -j 2 --out bars -e '$1' | awk '$1 == NR' | wc -l";
    assert_eq!(sandbox().shell(script).success().trim(), "25000");
}
