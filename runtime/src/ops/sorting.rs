//! A stable sort in the order of `compare`, which knows its items' kind.
//!
//! Each item becomes one 128-bit integer: as much of its key as fits, above its position. Sorting
//! those follows no pointer. Strings that tie are sorted again by their next bytes, and lists that
//! tie on their first items by their next items.

use crate::value::Value;

/// Up to this many items are compared as they are.
const FEW: usize = 12;
/// How many bytes of a string a rank holds. One more byte says how many of them are there.
const BYTES: usize = 11;
/// Lists that still tie after this many items are compared as they are.
const MOST_COLUMNS: usize = 4;

/// Part of a key in the upper 96 bits, and the item's position in the lower 32.
type Rank = u128;

fn position(rank: Rank) -> usize {
    rank as u32 as usize
}

fn ties(a: &Rank, b: &Rank) -> bool {
    a >> 32 == b >> 32
}

/// Sorts by a key for each position, unless some position has none.
fn sort_by_key(ranks: &mut [Rank], key: impl Fn(usize) -> Option<u128>) -> Option<()> {
    for rank in &mut *ranks {
        *rank = key(position(*rank))? << 32 | position(*rank) as u128;
    }
    ranks.sort_unstable();
    Some(())
}

fn integer_key(value: &Value) -> Option<u128> {
    Some((value.as_int()? as u64 ^ 1 << 63).into())
}

fn real_key(value: &Value) -> Option<u128> {
    let exact = || value.as_int().filter(|n| n.unsigned_abs() <= 1 << 53);
    // Adding zero makes the two zeros one.
    let real = value.as_real().or_else(|| Some(exact()? as f64))? + 0.0;
    let flipped = if real < 0.0 { u64::MAX } else { 1 << 63 };
    Some((real.to_bits() ^ flipped).into())
}

fn string_key(value: &Value, skipped: usize) -> Option<u128> {
    let rest = &value.as_string()?[skipped..];
    let bytes = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    Some(u128::from_be_bytes(bytes) >> (128 - 8 * BYTES) << 8 | rest.len().min(BYTES + 1) as u128)
}

fn sort_strings<'a>(ranks: &mut [Rank], key: impl Fn(usize) -> &'a Value) -> Option<()> {
    let mut waiting = vec![(ranks, 0)];
    while let Some((ranks, skipped)) = waiting.pop() {
        sort_by_key(ranks, |at| string_key(key(at), skipped))?;
        let goes_on = |run: &&mut [Rank]| run.len() > 1 && (run[0] >> 32) as u8 as usize > BYTES;
        let runs = ranks.chunk_by_mut(ties).filter(goes_on);
        waiting.extend(runs.map(|run| (run, skipped + BYTES)));
    }
    Some(())
}

/// Sorts by keys that are all numbers or all strings. If they are not, the order is unchanged.
fn sort_atoms<'a>(ranks: &mut [Rank], key: impl Fn(usize) -> &'a Value) -> Option<()> {
    sort_by_key(ranks, |at| integer_key(key(at)))
        .or_else(|| sort_by_key(ranks, |at| real_key(key(at))))
        .or_else(|| sort_strings(ranks, key))
}

/// Sorts lists that are equal before `column`.
fn sort_lists(ranks: &mut [Rank], keys: &[Value], column: usize) {
    let nothing = Value::NIL;
    let item = |at: usize| {
        let item = keys[at].as_list().and_then(|mut items| items.nth(column));
        item.unwrap_or(&nothing)
    };
    if ranks.len() <= FEW || column == MOST_COLUMNS || sort_atoms(ranks, item).is_none() {
        return ranks.sort_by(|&a, &b| keys[position(a)].compare(&keys[position(b)]));
    }
    for run in ranks.chunk_by_mut(|&a, &b| item(position(a)).equals(item(position(b)))) {
        sort_lists(run, keys, column + 1);
    }
}

/// The positions of the keys, from that of the least key up. There are at most 2^32.
pub fn order(keys: &[Value]) -> Vec<usize> {
    let mut ranks: Vec<Rank> = (0..keys.len() as Rank).collect();
    if sort_atoms(&mut ranks, |at| &keys[at]).is_none() {
        sort_lists(&mut ranks, keys, 0);
    }
    ranks.into_iter().map(position).collect()
}

#[inline]
pub fn sort(items: &mut Vec<Value>) {
    if items.iter().all(|item| item.as_int().is_some()) {
        // Equal integers cannot be told apart, so their order does not matter.
        items.sort_unstable_by_key(Value::as_int);
    } else if items.len() <= FEW || items.len() > u32::MAX as usize {
        items.sort_by(Value::compare);
    } else {
        *items = order(items)
            .into_iter()
            .map(|at| items[at].take())
            .collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(key: impl Fn(i64) -> Value) {
        let keys: Vec<Value> = (0..300).map(|n| key(n * 7919 % 211 - 100)).collect();
        let mut expected: Vec<usize> = (0..keys.len()).collect();
        expected.sort_by(|&a, &b| keys[a].compare(&keys[b]));
        assert_eq!(order(&keys), expected);
    }

    fn number(n: i64) -> Value {
        match n % 3 {
            0 => Value::real(n as f64 / 6.0),
            1 => Value::real(-0.0),
            _ => Value::int(n / 6),
        }
    }

    fn string(n: i64) -> Value {
        let mut bytes = vec![0; n.unsigned_abs() as usize % 30];
        bytes.extend((n > 0).then_some(n as u8 % 3 * 127));
        Value::string(&bytes)
    }

    #[test]
    fn every_kind_sorts_as_compare_says_and_stably() {
        check(|n| Value::int(n << 56));
        check(number);
        check(|n| {
            if n < 0 {
                Value::int((1 << 53) - n)
            } else {
                number(n)
            }
        });
        check(string);
        check(|n| if n % 2 == 0 { string(n) } else { number(n) });
        check(|n| Value::list([Value::int(n % 3), string(n % 2), number(n)]));
        check(|n| Value::list((0..n % 7).map(|_| Value::int(1))));
    }
}
