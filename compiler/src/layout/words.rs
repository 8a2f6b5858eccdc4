//! The tokens of a file, each with the comments and the blank line that belong to it.

use std::borrow::Cow;

use crate::source::{File, Span, shebang};
use crate::syntax::{Piece, Role};

pub struct Comment<'a> {
    pub text: &'a [u8],
    pub follows_blank: bool,
}

pub struct Word<'a> {
    pub role: Role,
    /// Empty for the word that stands for the end of the file.
    pub text: Cow<'a, [u8]>,
    pub span: Span,
    /// The comments on the lines above it.
    pub above: Vec<Comment<'a>>,
    pub follows_blank: bool,
    /// The comment that follows it on its line.
    pub after: Option<&'a [u8]>,
}

/// The pieces of a file, and then a word for its end.
pub fn of<'a>(file: &'a File, pieces: &[Piece]) -> Vec<Word<'a>> {
    let end = Piece {
        role: Role::Mark,
        range: file.bytes.len()..file.bytes.len(),
    };
    let (mut words, mut at) = (Vec::<Word>::new(), shebang(&file.bytes).len());
    for Piece { role, range } in pieces.iter().chain([&end]) {
        let (mut above, mut line_ends) = (Vec::new(), 0);
        let gap = &file.bytes[at..range.start];
        for (number, line) in gap.split(|byte| b"\r\n".contains(byte)).enumerate() {
            line_ends += usize::from(number > 0);
            let Some(start) = line.iter().position(|&byte| byte == b'/') else {
                continue;
            };
            let text = line[start..].trim_ascii_end();
            match words.last_mut().filter(|_| number == 0) {
                Some(before) => before.after = Some(text),
                None => above.push(Comment {
                    text,
                    follows_blank: line_ends > 1,
                }),
            }
            line_ends = 0;
        }
        let text = match role {
            Role::Include => {
                let name = file.text[range.clone()]["include".len()..].trim_start();
                let name = &file.bytes[range.end - name.len()..range.end];
                [b"include ", name].concat().into()
            }
            _ => file.bytes[range.clone()].into(),
        };
        words.push(Word {
            role: *role,
            text,
            span: Span::new(range.start, range.end),
            above,
            follows_blank: line_ends > 1,
            after: None,
        });
        at = range.end;
    }
    words
}

/// Every token and comment, in order.
pub fn spellings<'a>(words: &'a [Word]) -> impl Iterator<Item = &'a [u8]> {
    words.iter().flat_map(|word| {
        let above = word.above.iter().map(|comment| comment.text);
        above.chain([&*word.text]).chain(word.after)
    })
}
