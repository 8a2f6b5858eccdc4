//! Any bytes, as Pop input, read the same in pieces as whole, and each value can be written and
//! read back.
#![no_main]

use pellucid_runtime::image::Style;
use pellucid_runtime::pop::{self, Item, Reader};

/// The items, when the bytes arrive `piece` at a time.
fn items(bytes: &[u8], piece: usize) -> Vec<Item> {
    let (mut reader, mut items) = (Reader::default(), Vec::new());
    let (mut at, mut end) = (0, piece.min(bytes.len()));
    loop {
        match reader.read(&bytes[..end], &mut at, end == bytes.len()) {
            Item::Exhausted if end < bytes.len() => end = bytes.len().min(end + piece),
            Item::Exhausted | Item::TooDeep => return items,
            item => items.push(item),
        }
    }
}

fn written(item: &Item) -> Vec<u8> {
    let Item::Value(value) = item else {
        return format!("{item:?}").into_bytes();
    };
    let mut text = Vec::new();
    pop::write(&mut text, value, Style::Pop);
    text
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let whole = items(bytes, bytes.len());
    for piece in [1, 3] {
        assert!(
            items(bytes, piece)
                .iter()
                .map(written)
                .eq(whole.iter().map(written))
        );
    }
    for item in whole.iter().filter(|item| matches!(item, Item::Value(_))) {
        let text = written(item);
        let again: Vec<Vec<u8>> = items(&text, text.len()).iter().map(written).collect();
        assert_eq!(again, [text]);
    }
    // The short cut for numbers must agree with the reader.
    let padded = [bytes, &[b' '; 32]].concat();
    if let Some((quick, length)) = pop::short_number(&padded, false)
        && pop::is_space(padded[length])
    {
        assert!(
            matches!(&whole[0], Item::Value(slow) if slow.tag() == quick.tag() && slow.equals(&quick))
        );
    }
});
