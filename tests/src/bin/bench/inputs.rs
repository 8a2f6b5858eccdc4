//! Seeded inputs. Each repeats a sample that is too long for a branch predictor to learn.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use fastrand::Rng;
use pellucid_tests::{Sandbox, repository};

const SAMPLE_MEGABYTES: usize = 4;
const VOCABULARY: usize = 30_000;
const LETTERS: &[u8] = b"eeettaaooinnsshrdlucmfwypvbgk";

struct Writer {
    rng: Rng,
    vocabulary: Vec<String>,
    /// Seconds since 1970, for the lines of a log.
    clock: u64,
}

fn capitalised(mut word: String) -> String {
    if let Some(first) = word.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    word
}

impl Writer {
    fn new() -> Writer {
        let mut rng = Rng::with_seed(1984);
        let word = |_| {
            (0..rng.usize(1..10))
                .map(|_| char::from(LETTERS[rng.usize(..LETTERS.len())]))
                .collect()
        };
        let mut vocabulary: Vec<String> = (0..5000).map(word).collect();
        // The rare words have a seed of their own, so that they change no other input.
        let rare = &mut Rng::with_seed(1985);
        let letter = |rng: &mut Rng| char::from(LETTERS[rng.usize(..LETTERS.len())]);
        let rare_word = |_| (0..rare.usize(1..10)).map(|_| letter(rare)).collect();
        vocabulary.extend((5000..VOCABULARY).map(rare_word).collect::<Vec<String>>());
        Writer {
            rng,
            vocabulary,
            clock: 1_700_000_000,
        }
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.rng.usize(..choices.len())]
    }

    fn word(&mut self, among: usize) -> String {
        self.vocabulary[self.rng.usize(..among)].clone()
    }

    fn words(&mut self, most: usize, separator: &str) -> String {
        let words: Vec<String> = (0..self.rng.usize(1..=most))
            .map(|_| self.word(5000))
            .collect();
        words.join(separator)
    }

    fn integer(&mut self, most_digits: u32) -> u32 {
        let digits = self.rng.u32(1..=most_digits);
        self.rng.u32(..10u32.pow(digits))
    }

    fn sentence(&mut self) -> String {
        let mut line = String::new();
        for _ in 0..self.rng.usize(..15) {
            let mut word = self.word(5000);
            if self.rng.u8(..10) == 0 {
                word[..1].make_ascii_uppercase();
            }
            line = line + &word + self.pick(&[" ", " ", " ", "  ", "    "]);
        }
        line + "."
    }

    fn request(&mut self) -> String {
        let [a, b, c] = [(); 3].map(|()| self.rng.u8(..));
        let method = self.pick(&["GET", "GET", "GET", "POST", "PUT"]);
        let status = match self.rng.u8(..10) {
            0..7 => "200",
            _ => self.pick(&["304", "404", "500"]),
        };
        let (folder, page) = (self.word(8), self.word(2500));
        let (size, agent) = (self.integer(5), self.words(6, "-"));
        format!("10.{a}.{b}.{c} {method} /{folder}/{page} {status} {size} {agent}")
    }

    /// Words by Zipf's law, as in real text.
    fn natural_words(&mut self, count: RangeInclusive<usize>, separator: &str) -> String {
        let words: Vec<&str> = (0..self.rng.usize(count))
            .map(|_| &*self.vocabulary[(VOCABULARY as f64).powf(self.rng.f64()) as usize - 1])
            .collect();
        words.join(separator)
    }

    fn town(&mut self) -> String {
        let at = self.rng.usize(..400);
        capitalised(self.vocabulary[at].clone() + &self.vocabulary[400 + at])
    }

    fn essay(&mut self) -> String {
        let words = self.natural_words(0..=14, " ");
        let word = |word: &str| match self.rng.u8(..10) {
            0 => capitalised(word.into()),
            _ => word.into(),
        };
        words.split(' ').map(word).collect::<Vec<_>>().join(" ")
    }

    fn access(&mut self) -> String {
        let (a, b, c) = (self.rng.u8(..4), self.rng.u8(..64), self.rng.u8(..));
        let method = self.pick(&["GET", "GET", "GET", "POST", "PUT"]);
        let status = match self.rng.u8(..10) {
            0..7 => "200",
            _ => self.pick(&["304", "404", "500"]),
        };
        let (folder, page, size) = (self.word(8), self.word(2500), self.integer(5));
        self.clock += 1;
        let (time, agent) = (self.clock, self.natural_words(2..=6, "-"));
        format!("10.{a}.{b}.{c} {method} /{folder}/{page} {status} {size} {time} {agent}")
    }

    fn order(&mut self) -> String {
        let (id, town) = (self.rng.u32(..10_000_000), self.town());
        let (month, day) = (self.rng.u8(1..=12), self.rng.u8(1..=28));
        let (quantity, price) = (self.rng.u8(1..=20), 1.0 + 499.0 * self.rng.f64());
        let separator = self.pick(&[" ", " ", ", "]);
        let note = self.natural_words(1..=6, separator);
        let quote = if note.contains(',') { "\"" } else { "" };
        let state = self.pick(&["paid", "paid", "open", "void"]);
        format!(
            "{id},{town},2024-{month:02}-{day:02},{quantity},{price:.2},{quote}{note}{quote},{state}"
        )
    }

    /// An order whose quantity and price are each missing one time in ten.
    fn gappy_order(&mut self) -> String {
        let order = self.order();
        let mut cells: Vec<&str> = order.splitn(6, ',').collect();
        for cell in &mut cells[3..5] {
            if self.rng.u8(..10) == 0 {
                *cell = "";
            }
        }
        cells.join(",")
    }

    fn event(&mut self) -> String {
        let (id, town, age) = (
            self.rng.u32(..10_000_000),
            self.town(),
            self.rng.u8(18..=90),
        );
        let level = match self.rng.u8(..10) {
            0..8 => "info",
            _ => self.pick(&["warn", "error"]),
        };
        let time = self.rng.u16(..900);
        let message = self.natural_words(3..=10, " ") + self.pick(&["", "", "", r#" \"x\"\n"#]);
        let user = format!(r#"{{"town":"{town}","age":{age}}}"#);
        format!(r#"{{"id":{id},"user":{user},"level":"{level}","ms":{time},"msg":"{message}"}}"#)
    }

    fn line(&mut self, kind: &str) -> String {
        match kind {
            "prose" => self.sentence(),
            "log" => self.request(),
            "integers" => self.integer(6).to_string(),
            "reals" => format!("{:.3}", 1000.0 * self.rng.f64()),
            "signed" => format!("{}{}", self.pick(&["", "-"]), self.integer(6)),
            "essay" => self.essay(),
            "access" => self.access(),
            "orders" => self.order(),
            "gappy orders" => self.gappy_order(),
            "events" => self.event(),
            "stations" => {
                let tenths: i32 = (0..4).map(|_| self.rng.i32(-70..=145)).sum();
                format!("{};{:.1}", self.town(), f64::from(tenths) / 10.0)
            }
            "fasta" if self.rng.u8(..50) == 0 => format!(">{}", self.word(5000)),
            "fasta" => (0..60).map(|_| self.pick(&["A", "C", "G", "T"])).collect(),
            "markup" => {
                let [tag, key, left, right] = [(); 4].map(|()| self.word(5000));
                format!(
                    "<{tag} {key}=\"{left}>{right}\">{}</{tag}>",
                    self.words(12, " ")
                )
            }
            "script" => {
                let (code, text) = (self.words(5, " "), self.words(3, " "));
                let odd = self.pick(&["", "", "#", "\\\""]);
                let comment = self.pick(&["", " # "]);
                format!("{code} \"{text}{odd}\"{comment}{}", self.words(6, " "))
            }
            _ => panic!("there is no input called {kind}"),
        }
    }
}

/// The file for a program's `// input:` line, which names a kind, or a table of
/// `tests/bench/tables` with its format, or is `text` and the input.
pub fn file(sandbox: &Sandbox, kind: &str, megabytes: usize) -> PathBuf {
    let name = format!("{megabytes}-{kind}").replace(' ', "-");
    if let Some(text) = kind.strip_prefix("text ") {
        sandbox.write(&name, format!("{text}\n"));
    } else if kind.contains('.') && !sandbox.path(&name).exists() {
        let mut python = sandbox.command("python3");
        python
            .arg("-B")
            .arg(repository().join("tests/bench/tables/write.py"));
        let status = python.args([kind, &megabytes.to_string(), &name]).status();
        assert!(
            status.is_ok_and(|status| status.success()),
            "{kind} needs Python with NumPy and Polars"
        );
    } else if !sandbox.path(&name).exists() {
        let (mut writer, mut sample) = (Writer::new(), String::new());
        while sample.len() < SAMPLE_MEGABYTES * 1_000_000 {
            sample += &(writer.line(kind) + "\n");
        }
        let head = match kind {
            "orders" | "gappy orders" => "id,town,day,qty,price,note,state\n",
            "fasta" => ">first\n",
            _ => "",
        };
        let body = sample.repeat(megabytes.div_ceil(SAMPLE_MEGABYTES));
        sandbox.write(&name, [head, &body].concat());
    }
    sandbox.path(&name)
}
