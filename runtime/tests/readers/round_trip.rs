//! Whatever the writers write, the readers give back, with any separator.

use fastrand::Rng;
use pellucid_runtime::formats::Column;
use pellucid_runtime::formats::delimited::Syntax;
use pellucid_runtime::formats::write::{Escaping, JsonLines, Options, Separated, Writer};
use pellucid_runtime::value::Value;

use crate::pieces::{Job, text_of};
use crate::{piece, rounds, text_from};

const PARTS: [&str; 22] = [
    "x", "C:", "t", "n", "N", "7", "é", " ", ",", ";", "|", ":", "\t", "\"", "\\", "\\.", "\n",
    "\r", "\r\n", "#", "# ", "",
];

#[test]
fn tables_come_back_as_they_were_written() {
    let mut random = Rng::with_seed(6);
    for _ in 0..rounds(2000) {
        let syntax = [Some(Syntax::Csv), Some(Syntax::Tsv), None][random.usize(..3)];
        let given =
            (syntax.is_some() && random.bool()).then(|| b",;\t|: \\tnx7\0"[random.usize(..12)]);
        let options = |escaping, usual| Options {
            escaping,
            separator: given.unwrap_or(usual),
            null_is_empty: false,
            decimal_comma: false,
        };
        let mut writer: Box<dyn Writer> = match syntax {
            Some(Syntax::Csv) => Box::new(Separated::new(options(Escaping::Csv, b','))),
            Some(_) => Box::new(Separated::new(options(Escaping::Tsv, b'\t'))),
            None => Box::new(JsonLines::default()),
        };
        let mut keys =
            Vec::from_iter((0..random.u8(1..4)).map(|_| text_from(&mut random, &PARTS, 4)));
        for (key, letter) in keys.iter_mut().zip(['p', 'q', 's']) {
            key.insert(key.floor_char_boundary(random.usize(..=key.len())), letter);
        }
        let (mut text, mut wanted) = (Vec::new(), Vec::new());
        for _ in 0..random.u8(1..5) {
            let cells = Vec::from_iter(keys.iter().map(|_| text_from(&mut random, &PARTS, 5)));
            // Readers skip a row that is all blank, which CSV can avoid only for one column.
            if cells.concat().trim().is_empty() && (cells.len() > 1 || syntax == Some(Syntax::Tsv))
            {
                continue;
            }
            let string = |text: &String| Value::string(text.as_bytes());
            let pairs = keys.iter().map(string).zip(cells.iter().map(string));
            let row = Value::table_of_distinct(keys.len(), pairs);
            assert!(writer.value(&mut text, &row).is_ok());
            wanted.push(text_of(&row));
        }
        let mut job = Job::new(syntax, &[Column::Whole]);
        job.request.separator = given.map(|separator| vec![separator]);
        let found = job.records(&text, piece(&mut random));
        assert_eq!(
            found,
            wanted,
            "{syntax:?} {given:?}: {}",
            text.escape_ascii()
        );
    }
}
