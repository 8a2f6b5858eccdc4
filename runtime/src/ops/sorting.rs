//! A stable sort in the order of `compare`, which knows its items' kind.
//!
//! Each item becomes one 128-bit integer: as much of its key as fits, above its position. Sorting
//! those follows no pointer. Strings that tie are sorted again by their next bytes, and lists that
//! tie on their first items by their next items. Many items are split about a middle key, and each
//! side goes to half of the threads.

use super::cores::{Cores, join};
use crate::simd::prefetch;
use crate::value::{Nulls, Value};

/// Up to this many items are compared as they are.
const FEW: usize = 12;
/// How many bytes of a string a rank holds. One more byte says how many of them are there.
const BYTES: usize = 11;
/// Strings that still tie after this many bytes are compared as they are.
const MOST_SKIPPED: usize = 24 * BYTES;
/// Lists that still tie after this many items are compared as they are.
const MOST_COLUMNS: usize = 4;

/// How many items before its turn one is prefetched.
const AHEAD: usize = 16;

/// Part of a key in the upper 96 bits, and the item's position in the lower 32.
type Rank = u128;

fn position(rank: Rank) -> usize {
    rank as u32 as usize
}

fn ties(a: &Rank, b: &Rank) -> bool {
    a >> 32 == b >> 32
}

/// Gives each position its key, unless some position has none.
fn set_keys(ranks: &mut [Rank], key: impl Fn(usize) -> Option<u128>) -> Option<()> {
    for rank in ranks {
        *rank = key(position(*rank))? << 32 | position(*rank) as u128;
    }
    Some(())
}

/// Moves to the front the ranks that pass a test, and gives them and the others.
fn partition(ranks: &mut [Rank], test: impl Fn(Rank) -> bool) -> (&mut [Rank], &mut [Rank]) {
    let mut passed = 0;
    for at in 0..ranks.len() {
        ranks.swap(at, passed);
        passed += usize::from(test(ranks[passed]));
    }
    ranks.split_at_mut(passed)
}

/// What is done to each run of ranks that tie, given how many threads it may use.
type Untie<'a> = dyn Fn(&mut [Rank], usize) + Sync + 'a;

/// Sorts ranks by their keys. The order within a run that ties is left to `untie`.
fn sort_ranks(ranks: &mut [Rank], threads: usize, untie: &Untie) {
    const SAMPLES: usize = 255;
    if threads == 1 || ranks.len() < 2 {
        ranks.sort_unstable();
        return (ranks.chunk_by_mut(ties).filter(|run| run.len() > 1))
            .for_each(|run| untie(run, 1));
    }
    let sampled = ranks.iter().step_by(ranks.len().div_ceil(SAMPLES));
    let mut sample: Vec<Rank> = sampled.copied().collect();
    sample.sort_unstable();
    let (pivot, all) = (
        sample[sample.len() * (threads / 2) / threads] >> 32,
        ranks.len(),
    );
    let (low, rest) = partition(ranks, |rank| rank >> 32 < pivot);
    let (middle, high) = partition(rest, |rank| rank >> 32 == pivot);
    join(&mut || sort_ranks(low, threads / 2, untie), &mut || {
        sort_ranks(high, threads.div_ceil(2), untie)
    });
    untie(middle, (threads * middle.len() + all / 2).max(all) / all);
}

/// Sorts whole ranks, whatever they hold.
pub(super) fn sort_words(ranks: &mut [Rank], threads: usize) {
    match threads {
        1 => ranks.sort_unstable(),
        _ => sort_ranks(ranks, threads, &|run, _| run.sort_unstable()),
    }
}

/// Sorts by a key for each position, unless some position has none.
fn sort_by_key(
    ranks: &mut [Rank],
    threads: usize,
    key: impl Fn(usize) -> Option<u128>,
) -> Option<()> {
    set_keys(ranks, key)?;
    sort_words(ranks, threads);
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

fn string_key(rest: &[u8]) -> u128 {
    let bytes = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    u128::from_be_bytes(bytes) >> (128 - 8 * BYTES) << 8 | rest.len().min(BYTES + 1) as u128
}

/// The strings lie anywhere, so each is prefetched in two steps: where it is, and then its bytes.
fn set_string_keys(ranks: &mut [Rank], threads: usize, strings: &[&[u8]], skipped: usize) {
    if threads > 1 {
        let (low, high) = ranks.split_at_mut(ranks.len() / threads * (threads / 2));
        return join(
            &mut || set_string_keys(low, threads / 2, strings, skipped),
            &mut || set_string_keys(high, threads.div_ceil(2), strings, skipped),
        );
    }
    for some in ranks.chunks_mut(4 * AHEAD) {
        for &rank in &*some {
            prefetch(strings.as_ptr().wrapping_add(position(rank)).addr());
        }
        for &rank in &*some {
            let rest = strings[position(rank)].as_ptr().addr() + skipped;
            prefetch(rest);
            prefetch(rest + 48);
        }
        set_keys(some, |at| Some(string_key(&strings[at][skipped..])));
    }
}

/// Sorts strings that are equal in their first `skipped` bytes.
pub(super) fn sort_strings(ranks: &mut [Rank], threads: usize, strings: &[&[u8]], skipped: usize) {
    let rest = |rank: Rank| &strings[position(rank)][skipped..];
    if skipped >= MOST_SKIPPED || ranks.len() <= FEW {
        return ranks.sort_unstable_by_key(|&rank| (rest(rank), position(rank)));
    }
    set_string_keys(ranks, threads, strings, skipped);
    sort_ranks(
        ranks,
        threads,
        &|run, threads| match (run[0] >> 32) as u8 as usize > BYTES {
            true => sort_strings(run, threads, strings, skipped + BYTES),
            false => run.sort_unstable(),
        },
    );
}

/// Sorts by keys that are all numbers or all strings. If they are not, the order is unchanged.
/// Positions must rise.
fn sort_atoms<'a>(
    ranks: &mut [Rank],
    cores: Cores,
    key: impl Fn(usize) -> &'a Value,
) -> Option<()> {
    let threads = cores.for_items(ranks.len());
    let of_numbers = sort_by_key(ranks, threads, |at| integer_key(key(at)))
        .or_else(|| sort_by_key(ranks, threads, |at| real_key(key(at))));
    of_numbers.or_else(|| {
        // Other threads may read the bytes, but not the values.
        let mut strings = Vec::with_capacity(ranks.len());
        for &rank in &*ranks {
            strings.push(key(position(rank)).as_string()?);
        }
        if position(*ranks.last()?) == ranks.len() - 1 {
            sort_strings(ranks, threads, &strings, 0);
            return Some(());
        }
        let positions: Vec<u32> = ranks.iter().map(|&rank| rank as u32).collect();
        (0..).zip(&mut *ranks).for_each(|(own, rank)| *rank = own);
        sort_strings(ranks, threads, &strings, 0);
        (ranks.iter_mut()).for_each(|rank| *rank = positions[position(*rank)].into());
        Some(())
    })
}

/// Sorts lists that are equal before `column`.
fn sort_lists(ranks: &mut [Rank], cores: Cores, keys: &[Value], column: usize) {
    let nothing = Value::NIL;
    let item = |at: usize| {
        let item = keys[at].as_list().and_then(|mut items| items.nth(column));
        item.unwrap_or(&nothing)
    };
    if ranks.len() <= FEW || column == MOST_COLUMNS || sort_atoms(ranks, cores, item).is_none() {
        return ranks.sort_by(|&a, &b| keys[position(a)].compare(&keys[position(b)]));
    }
    for run in ranks.chunk_by_mut(|&a, &b| item(position(a)).equals(item(position(b)))) {
        sort_lists(run, cores, keys, column + 1);
    }
}

fn ranked(keys: &[Value], cores: Cores) -> Vec<Rank> {
    let mut ranks: Vec<Rank> = (0..keys.len() as Rank).collect();
    if sort_atoms(&mut ranks, cores, |at| &keys[at]).is_none() {
        sort_lists(&mut ranks, cores, keys, 0);
    }
    ranks
}

/// The positions of the keys, from that of the least key up. There are at most 2^32.
pub fn order(keys: &[Value], cores: Cores) -> impl Iterator<Item = usize> + use<> {
    ranked(keys, cores).into_iter().map(position)
}

/// The same, with `"null"` where it is asked for. The keys that hold none are sorted as quickly as
/// ever, and the others are merged in.
pub fn order_with(keys: &[Value], cores: Cores, nulls: Nulls) -> Vec<usize> {
    let may_be_null = |item: &Value| item.is_null() || item.is_list() || item.is_table();
    let may_hold_null = |key: &Value| match key.as_list() {
        Some(mut items) => items.any(may_be_null),
        None => may_be_null(key),
    };
    if nulls == Nulls::AmongWords || !keys.iter().any(may_hold_null) {
        return order(keys, cores).collect();
    }
    let (mut others, plain): (Vec<usize>, Vec<usize>) =
        (0..keys.len()).partition(|&at| may_hold_null(&keys[at]));
    let compare = |&a: &usize, &b: &usize| keys[a].compare_with(&keys[b], nulls).then(a.cmp(&b));
    others.sort_unstable_by(compare);
    let plain_keys = Vec::from_iter(plain.iter().map(|&at| keys[at].clone()));
    let plain = Vec::from_iter(order(&plain_keys, cores).map(|at| plain[at]));
    let (mut all, mut rest) = (Vec::with_capacity(keys.len()), &plain[..]);
    for other in others {
        let (before, after) = rest.split_at(rest.partition_point(|at| compare(at, &other).is_lt()));
        all.extend(before.iter().chain([&other]));
        rest = after;
    }
    all.extend(rest);
    all
}

pub fn sorted(items: &[Value], cores: Cores) -> Vec<Value> {
    let are_integers = || items.iter().all(|item| item.as_int().is_some());
    if cores.for_items(items.len()) == 1 && are_integers() {
        // Equal integers cannot be told apart, so their order does not matter.
        let mut copy = items.to_vec();
        copy.sort_unstable_by_key(Value::as_int);
        return copy;
    } else if items.len() <= FEW || items.len() > u32::MAX as usize {
        let mut copy = items.to_vec();
        copy.sort_by(Value::compare);
        return copy;
    }
    let ranks = ranked(items, cores);
    let later = |at: usize| &items[position(ranks[at.min(ranks.len() - 1)])];
    let copy = |at: usize| {
        prefetch(std::ptr::from_ref(later(at + 2 * AHEAD)).addr());
        later(at + AHEAD).prefetch();
        later(at).clone()
    };
    (0..ranks.len()).map(copy).collect()
}

/// The key that would have `skipped` others before it.
#[inline(always)]
fn select_key(items: &[Value], skipped: usize, key: impl Fn(&Value) -> Option<i64>) -> Option<i64> {
    if items.len() > FEW {
        let mut keys: Vec<i64> = items.iter().map(key).collect::<Option<_>>()?;
        return Some(*keys.select_nth_unstable(skipped).1);
    }
    // Only the least are kept, and no branch depends on a key.
    let mut least = [i64::MAX; FEW];
    for item in items {
        let mut carried = key(item)?;
        for kept in &mut least[..=skipped] {
            (*kept, carried) = (carried.min(*kept), carried.max(*kept));
        }
    }
    Some(least[skipped])
}

/// The item that sorting would put after `skipped` others, if all are small integers or all are
/// reals. Equal ones cannot then be told apart, but for the two zeros.
#[inline]
pub fn select(items: &[Value], skipped: usize) -> Option<Value> {
    if items.get(skipped)?.as_int().is_some() {
        return select_key(items, skipped, Value::as_int).map(Value::int);
    }
    // This is its own inverse.
    let ordered = |bits: i64| bits ^ (bits >> 63 & i64::MAX);
    let key =
        |item: &Value| Some(ordered(item.as_real()?.to_bits() as i64)).filter(|&key| key != -1);
    let found = select_key(items, skipped, key)?;
    Some(Value::real(f64::from_bits(ordered(found) as u64)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(key: impl Fn(i64) -> Value) {
        let keys: Vec<Value> = (0..300).map(|n| key(n * 7919 % 211 - 100)).collect();
        let mut expected: Vec<usize> = (0..keys.len()).collect();
        expected.sort_by(|&a, &b| keys[a].compare(&keys[b]));
        for threads in [1, 2, 7] {
            assert_eq!(
                Vec::from_iter(order(&keys, Cores::new(threads.try_into().ok(), true))),
                expected
            );
        }
        for nulls in [Nulls::First, Nulls::Last] {
            expected.sort_by(|&a, &b| keys[a].compare_with(&keys[b], nulls).then(a.cmp(&b)));
            assert_eq!(order_with(&keys, Cores::default(), nulls), expected);
        }
        for some in [&keys[..5], &keys] {
            for (skipped, at) in order(some, Cores::default()).enumerate() {
                let found = select(some, skipped).and_then(|found| found.immediate());
                assert!(found.is_none() || found == some[at].immediate());
            }
        }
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
        check(|n| Value::real(n as f64 / 7.0));
        check(string);
        let or_null = |n, value| if n % 5 == 0 { Value::null() } else { value };
        check(|n| or_null(n, string(n)));
        check(|n| Value::list([or_null(n, number(n % 4)), or_null(n / 7, string(n))]));
        check(|n| Value::string(&[vec![b'a'; 300], vec![n as u8 % 9]].concat()));
        check(|n| if n % 2 == 0 { string(n) } else { number(n) });
        check(|n| Value::list([Value::int(n % 3), string(n % 2), number(n)]));
        check(|n| Value::list((0..n % 7).map(|_| Value::int(1))));
    }
}
