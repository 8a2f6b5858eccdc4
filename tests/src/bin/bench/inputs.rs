//! Seeded inputs. Each repeats a sample that is too long for a branch predictor to learn.

use std::path::PathBuf;

use fastrand::Rng;
use pellucid_tests::Sandbox;

const SAMPLE_MEGABYTES: usize = 4;
const LETTERS: &[u8] = b"eeettaaooinnsshrdlucmfwypvbgk";

struct Writer {
    rng: Rng,
    vocabulary: Vec<String>,
}

impl Writer {
    fn new() -> Writer {
        let mut rng = Rng::with_seed(1984);
        let word = |_| {
            (0..rng.usize(1..10))
                .map(|_| char::from(LETTERS[rng.usize(..LETTERS.len())]))
                .collect()
        };
        let vocabulary = (0..5000).map(word).collect();
        Writer { rng, vocabulary }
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

    fn line(&mut self, kind: &str) -> String {
        match kind {
            "prose" => self.sentence(),
            "log" => self.request(),
            "integers" => self.integer(6).to_string(),
            "reals" => format!("{:.3}", 1000.0 * self.rng.f64()),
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

/// The file for a program's `// input:` line, which names a kind or is `text` and the input.
pub fn file(sandbox: &Sandbox, kind: &str, megabytes: usize) -> PathBuf {
    let name = format!("{kind}-{megabytes}").replace(' ', "-");
    if let Some(text) = kind.strip_prefix("text ") {
        sandbox.write(&name, format!("{text}\n"));
    } else if !sandbox.path(&name).exists() {
        let (mut writer, mut sample) = (Writer::new(), String::new());
        while sample.len() < SAMPLE_MEGABYTES * 1_000_000 {
            sample += &(writer.line(kind) + "\n");
        }
        sandbox.write(&name, sample.repeat(megabytes.div_ceil(SAMPLE_MEGABYTES)));
    }
    sandbox.path(&name)
}
