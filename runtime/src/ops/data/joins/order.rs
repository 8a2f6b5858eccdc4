//! The order in which `asof` searches records, which is that of `<`.

use super::index::{Index, Luck};
use crate::ops::amounts::is_text;
use crate::ops::strings::number_in;
use crate::ops::{Outcome, State};
use crate::value::{Fault, Shared, Value};

/// What a value is ordered by: the number that it spells, or else itself. A missing one has no place.
pub fn rank(state: &State, value: Value) -> Option<Value> {
    let is_missing = value.is_null() || value.as_string() == Some(b"");
    (!is_missing).then(|| number_in(state, &value).unwrap_or(value))
}

/// How many of `count` ranks in order are not above `limit`. Numbers come first in that order, so
/// the two ends show whether `<` can compare them all.
pub fn not_above(
    limit: &Value,
    count: usize,
    rank_at: impl Fn(usize) -> Outcome,
) -> Result<usize, Box<Fault>> {
    for end in [0, count.saturating_sub(1)].into_iter().take(count) {
        let other = rank_at(end)?;
        let are_strings = [&other, limit]
            .iter()
            .all(|one| one.as_string().is_some_and(is_text));
        if !(are_strings || other.is_number() && limit.is_number()) {
            return Err(Fault::new(format!(
                "`asof` needs all numbers or all text, and cannot compare {limit:?} with {other:?}"
            )));
        }
    }
    let (mut low, mut high) = (0, count);
    while low < high {
        let middle = low.midpoint(high);
        match rank_at(middle)?.compare(limit).is_le() {
            true => low = middle + 1,
            false => high = middle,
        }
    }
    Ok(low)
}

/// Each group of an index, in the order of one column.
pub struct Order {
    pub index: &'static Index,
    pub column: usize,
    /// Laid out like those of the index, but without the records that have no rank.
    pub members: Vec<usize>,
    pub luck: Luck,
}

// SAFETY: the kinds of `Relation` and `Index` are 0 and 1.
unsafe impl Shared for Order {
    const KIND: u8 = 2;
}

impl Order {
    pub fn new(state: &State, index: &'static Index, column: usize) -> Result<Order, Box<Fault>> {
        let mut members = index.members.clone();
        let mut rest = &mut members[..];
        while let Some((count, later)) = rest.split_first_mut() {
            let places;
            (places, rest) = later.split_at_mut(*count);
            let mut ranked = Vec::with_capacity(*count);
            for &place in &*places {
                let rank = rank(state, index.relation.cell(place, column)?);
                ranked.extend(rank.map(|rank| (rank, place)));
            }
            ranked.sort_by(|a, b| a.0.compare(&b.0));
            *count = ranked.len();
            places
                .iter_mut()
                .zip(ranked)
                .for_each(|(place, one)| *place = one.1);
        }
        Ok(Order {
            index,
            column,
            members,
            luck: Luck::default(),
        })
    }
}
