//! The readers against the `csv` and `serde_json` crates, on random text.

use fastrand::Rng;
use pellucid_runtime::formats::Column;
use pellucid_runtime::formats::delimited::Syntax;
use serde_json::{Value as Json, json};

use crate::pieces::{Job, check, named};
use crate::{piece, rounds, text_from};

const CELL_PARTS: [&str; 14] = [
    "a",
    "7",
    "é",
    " ",
    ",",
    "\t",
    ";",
    "\"",
    "\n",
    "\r\n",
    "\\",
    "#",
    "",
    "a stretch that is long enough to cross blocks",
];

/// The rows that the `csv` crate finds under a header of three columns, as [`Job::rows`] shows them
/// but for their lines. A row that is too long is `None`.
fn by_the_crate(reader: &mut csv::ReaderBuilder, text: &str) -> Vec<Option<String>> {
    let mut reader = reader.flexible(true).from_reader(text.as_bytes());
    let records = reader.records().map(Result::unwrap);
    let shown = |record: csv::StringRecord| {
        let cells: Vec<String> = record.iter().map(|cell| json!(cell).to_string()).collect();
        (cells.len() == 3).then(|| cells.join(" "))
    };
    records.map(shown).collect()
}

fn without_lines(job: &Job, text: &str) -> Vec<Option<String>> {
    let rows = job.rows(text.as_bytes(), 1 << 20).into_iter();
    let rows = rows.filter(|row| !row.starts_with("warning: "));
    let cells = |row: String| Some(row.split_once(": ")?.1.to_owned());
    (rows.map(|row| cells(row).filter(|cells| !cells.contains("<f, line")))).collect()
}

#[test]
fn what_the_csv_crate_writes_is_read_as_it_reads_it() {
    let mut random = Rng::with_seed(2);
    for _ in 0..rounds(200) {
        let (separator, escapes) = (b",;\t|"[random.usize(..4)], random.u8(..4) == 0);
        let mut writer = csv::WriterBuilder::new();
        writer.delimiter(separator).flexible(true);
        writer.double_quote(!escapes);
        if random.bool() {
            writer.terminator(csv::Terminator::CRLF);
        }
        let is_all_quoted = random.bool();
        if is_all_quoted {
            writer.quote_style(csv::QuoteStyle::Always);
        }
        let mut writer = writer.from_writer(Vec::new());
        writer.write_record(["a", "b", "c"]).unwrap();
        let syntax = [Syntax::Csv, Syntax::Tsv][random.usize(..2)];
        for row in 0..random.usize(..12) {
            let width = if row > 0 && random.u8(..8) == 0 {
                [1, 2, 4][random.usize(..3)]
            } else {
                3
            };
            let mut cells =
                Vec::from_iter((0..width).map(|_| text_from(&mut random, &CELL_PARTS, 4)));
            cells[random.usize(..width)].push('x');
            // The crate does not escape a backslash.
            let cells = cells
                .iter()
                .map(|cell| cell.replace('\\', ["\\", "/"][usize::from(escapes)]));
            writer.write_record(cells).unwrap();
        }
        let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
        let mut job = Job::new(Some(syntax), &[named("a"), named("b"), named("c")]);
        job.request.escapes = (escapes || syntax == Syntax::Tsv).then_some(escapes);
        job.request.quotes = (syntax == Syntax::Tsv && !is_all_quoted).then_some(true);
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(separator).escape(escapes.then_some(b'\\'));
        let wanted = by_the_crate(&mut reader, &text);
        assert_eq!(without_lines(&job, &text), wanted, "{job:?}: {text:?}");
        check(&job, text.as_bytes(), piece(&mut random));
    }
}

/// With stray quotes the crate and the reader still cut the same rows. The reader may call one bad.
#[test]
fn no_row_of_any_text_is_lost_or_made_up() {
    let parts = [
        "x", "x,y,", ",", "\"", "\"\"", ",\"", "\",", "x\n", "x\r\n", "\t", "\\",
    ];
    let mut random = Rng::with_seed(3);
    for _ in 0..rounds(500) {
        let text = format!("a,b,c\nx,y,z\n{}x\n", text_from(&mut random, &parts, 50));
        let mut job = Job::new(Some(Syntax::Csv), &[named("a"), named("b"), named("c")]);
        job.request.quotes = Some(random.u8(..4) > 0);
        let mut reader = csv::ReaderBuilder::new();
        let wanted = by_the_crate(reader.quoting(job.request.quotes == Some(true)), &text);
        let found = without_lines(&job, &text);
        assert_eq!(found.len(), wanted.len(), "{text:?}");
        for (found, wanted) in found.iter().zip(&wanted) {
            let may_run_on = wanted.as_ref().is_some_and(|row| row.contains("\\n"));
            assert!(found == wanted || found.is_none() && may_run_on, "{text:?}");
        }
    }
}

fn random_json(random: &mut Rng, depth: u32) -> Json {
    match random.u8(..if depth == 0 { 5 } else { 7 }) {
        0 => json!(random.i64(..) >> random.u8(..64)),
        1 => json!(f64::from(random.i32(..)) / 8.0 + 0.0625),
        2 => [json!(null), json!(true), json!(false)][random.usize(..3)].clone(),
        3 | 4 => json!(text_from(random, &CELL_PARTS, 4) + ["", "\u{1}😀"][random.usize(..2)]),
        5 => (0..random.u8(..4))
            .map(|_| random_json(random, depth - 1))
            .collect(),
        _ => random_object(random, depth - 1),
    }
}

fn random_object(random: &mut Rng, depth: u32) -> Json {
    let keys = ["a", "b", "key", "é\n"].map(|key| random.bool().then_some(key));
    let member = |key| (key, random_json(random, depth));
    keys.into_iter().flatten().map(member).collect()
}

/// Each line, whole or damaged, indented or not, is one row, which is bad if the crate refuses it.
#[test]
fn each_line_of_json_is_what_serde_makes_of_it() {
    let mut random = Rng::with_seed(4);
    let job = Job::new(None, &[named("key"), Column::Whole]);
    for _ in 0..rounds(150) {
        let (indent, mut text, mut wanted) =
            (["", " "][random.usize(..2)], String::new(), Vec::new());
        for number in 1..random.usize(2..10) {
            let mut line: Vec<char> = random_object(&mut random, 2).to_string().chars().collect();
            let at = random.usize(1..line.len());
            // A damaged line that goes on in the next one is a value of several lines.
            match random.u8(..6) {
                _ if number % 2 == 0 => {}
                0 => line.truncate(at),
                1 => line.insert(at, ['"', ',', '\\', ':', '0', 'x', '['][random.usize(..7)]),
                2 if at + 1 < line.len() => _ = line.remove(at),
                _ => {}
            }
            let line = String::from_iter(line);
            let parsed = serde_json::from_str::<Json>(&line);
            if !parsed
                .as_ref()
                .is_err_and(|flaw| flaw.to_string().contains("surrogate"))
            {
                text += &format!("{indent}{line}\n{indent}{{}}\n{indent}{{}}\n");
                wanted.extend([
                    parsed.ok().map(|row| row["key"].clone()),
                    Some(json!(null)),
                    Some(json!(null)),
                ]);
            }
        }
        let value = |row: Option<String>| serde_json::from_str::<Json>(&row?).ok();
        let found: Vec<_> = without_lines(&job, &text).into_iter().map(value).collect();
        assert_eq!(found, wanted, "{text}");
        check(&job, text.as_bytes(), piece(&mut random));
    }
}

#[test]
fn rows_are_found_in_any_wrapper() {
    let mut random = Rng::with_seed(5);
    let mut job = Job::new(None, &[named("key")]);
    job.request.rows = Some("in.rows".into());
    for _ in 0..rounds(60) {
        let (mut text, mut wanted) = (String::new(), Vec::new());
        for _ in 0..random.u8(1..3) {
            let rows = Vec::from_iter((0..random.u8(..4)).map(|_| random_object(&mut random, 1)));
            wanted.extend(rows.iter().map(|row| row["key"].clone()));
            let mut page = random_object(&mut random, 2);
            page["in"] = random_object(&mut random, 1);
            (page["in"]["rows"], page["in"]["z"]) = (rows.into(), random_json(&mut random, 1));
            text += &[format!("{page}\n"), format!("{page:#}")][random.usize(..2)];
        }
        let value = |row: Option<String>| serde_json::from_str::<Json>(&row.unwrap()).unwrap();
        let found: Vec<_> = without_lines(&job, &text).into_iter().map(value).collect();
        assert_eq!(found, wanted, "{text}");
        check(&job, text.as_bytes(), piece(&mut random));
    }
}
