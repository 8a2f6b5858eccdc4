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
    // The short cuts for numbers must agree with the reader.
    let (padded, mut batch) = ([bytes, &[b' '; 256]].concat(), Vec::new());
    pop::Batch::new().read(&padded, bytes.len() + 128, &mut batch);
    let single = pop::one_number(&padded, bytes.len() + 128).map(|found| found.0);
    for quick in [&batch[..], single.as_slice()] {
        assert!(quick.len() <= whole.len());
        for (quick, slow) in quick.iter().zip(&whole) {
            assert!(matches!(slow, Item::Value(slow) if slow.immediate() == quick.immediate()));
        }
    }
});
