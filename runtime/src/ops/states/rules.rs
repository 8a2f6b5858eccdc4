//! How the state after some rows and the state after some later ones give the state after both.
//!
//! Each piece has run the program's own step from the start, so a field may hold `error`. One that
//! a step would have carried on is carried on here.

use serde::{Deserialize, Serialize};

use crate::ops::{Outcome, arithmetic, first_fault, lists, loose, sums, vectors};
use crate::value::{Fault, Literal, Value, tag};

/// A rule names other fields by their positions. A program's digest covers its rules as they are
/// serialised, so a new one must go last.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    /// A count, or a sum that is rounded at each step.
    Sum,
    /// An exact sum.
    Total,
    /// The same, with the two reals that the next two fields keep beside it.
    SplitTotal,
    /// A field that is merged with another.
    Beside,
    /// Of equal values, such as 1 and 1.0, it keeps the first or the last.
    Extreme {
        is_least: bool,
        keeps_last: bool,
    },
    First,
    /// The first value that is not missing.
    FirstPresent,
    /// The value in the first piece whose count, in this field, is above 0.
    FirstCounted(usize),
    Last,
    /// Whether any row has made it true.
    Flag,
    /// A field that no row of a piece may have changed.
    Unchanged,
    Set,
    Tally,
    /// Groups that have only their keys.
    Keys,
    /// The count of the rows that added a member to a set.
    Novel {
        set: usize,
        counts_null: bool,
    },
    /// A vector that grows at its end, or a list that grows at its start.
    Appended,
    Prepended,
    /// A vector of the last so many values.
    Latest(usize),
    /// A vector of contenders for so many places, and whether values may be missing.
    Contenders(usize, bool),
    /// The mean of distances from an origin, by Welford's method.
    Centre {
        count: usize,
        origin: Option<usize>,
    },
    /// The sum of the products of the deviations from these two centres.
    Spread([usize; 2]),
    /// Groups, and the rules for a record's fields after its key.
    Records(Vec<Field>),
    /// A table whose entries are lists of so many fields, or are single ones.
    Entries {
        of_lists: bool,
        fields: Vec<Field>,
        /// For each field, what a sum starts from.
        starts: Vec<Option<Literal>>,
    },
}

/// How to tell that a piece had no row for a field, whose value then means nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Vacancy {
    Never,
    /// It starts from the first row, and so is `eod`.
    IfEod,
    /// This other field is not true. The first row sets a value that owes nothing to the start.
    Until(usize),
    /// The same, for a field of a record that every row of its key sets.
    ForNewKey,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub rule: Rule,
    pub vacancy: Vacancy,
}

type Failure = &'static str;

pub const MISFIT: Failure = "is damaged: it does not hold this program's fields";

fn value(outcome: Outcome) -> Value {
    outcome.unwrap_or_else(Value::from)
}

/// Arithmetic in which a fault is the result.
fn compute(operate: fn(&Value, &Value) -> Outcome, a: &Value, b: &Value) -> Value {
    match a.is_fault() || b.is_fault() {
        true => first_fault(&[a, b]),
        false => value(operate(a, b)),
    }
}

fn plus(a: &Value, b: &Value) -> Value {
    compute(arithmetic::add, a, b)
}

fn minus(a: &Value, b: &Value) -> Value {
    compute(arithmetic::subtract, a, b)
}

fn times(a: &Value, b: &Value) -> Value {
    compute(arithmetic::multiply, a, b)
}

fn over(a: &Value, b: &Value) -> Value {
    compute(arithmetic::divide, a, b)
}

fn is_zero(value: &Value) -> bool {
    value.as_int() == Some(0)
}

fn size(set: &Value) -> i64 {
    match set.tag() {
        tag::TABLE => set.table_length() as i64,
        tag::GROUPS => set.groups_count() as i64,
        _ => 0,
    }
}

fn extreme(is_least: bool, keeps_last: bool, old: Value, new: &Value) -> Value {
    let prefers = loose::order(new, &old, |order| match order.is_eq() {
        true => keeps_last,
        false => order.is_lt() == is_least,
    });
    match prefers.map(|truth| truth.as_bool()) {
        Ok(Some(true)) => new.clone(),
        Ok(_) => old,
        Err(_) => Fault::about("the pieces have values with no order between them", new).into(),
    }
}

/// Puts each entry of the later table, or merges it with the one that is there.
fn entries(
    mut table: Value,
    later: &Value,
    mut merge: impl FnMut(Value, &Value) -> Result<Value, Failure>,
) -> Result<Value, Failure> {
    (table.is_table() && later.is_table())
        .then_some(())
        .ok_or(MISFIT)?;
    for [key, new] in later.table_pairs() {
        let entry = table
            .table_get(&key)
            .map_or(Ok(new.clone()), |old| merge(old, &new))?;
        if entry.is_fault() {
            return Ok(entry);
        }
        table = table.table_with(&key, entry);
    }
    Ok(table)
}

fn records(fields: &[Field], mut groups: Value, later: &Value) -> Result<Value, Failure> {
    let width = 1 + fields.len();
    let fits = |one: &Value| one.tag() == tag::GROUPS && one.groups_width() == width;
    (fits(&groups) && fits(later)).then_some(()).ok_or(MISFIT)?;
    let record = |groups: &Value, place: usize| {
        Vec::from_iter((place + 1..place + width).map(|at| groups.groups_field(at)))
    };
    let start = record(&groups, groups.groups_spare_place());
    for from in (1..later.groups_spare_place()).step_by(width) {
        let (key, mut new) = (later.groups_field(from), record(later, from));
        let place = groups.groups_place(&key);
        if place == groups.groups_spare_place() {
            groups = groups.groups_with_key(&key);
        } else {
            let old = record(&groups, place);
            // A set that nothing else holds grows in place.
            for at in place + 1..place + width {
                groups = groups.groups_with_field(at, Value::NIL);
            }
            new = merge(fields, &start, old, &new)?;
        }
        for (at, field) in (place + 1..).zip(new) {
            groups = groups.groups_with_field(at, field);
        }
    }
    Ok(groups)
}

fn appended(vector: Value, later: &Value) -> Outcome {
    let items = vectors::vector(later)?.items().to_vec();
    (items.iter()).try_fold(vector, |all, item| vectors::push(&all, item))
}

/// The rules that need no other field. Neither value is a fault.
fn combined(rule: &Rule, start: &Value, old: Value, new: &Value) -> Result<Value, Failure> {
    let count = |count: usize| Value::int(count as i64);
    Ok(match *rule {
        Rule::Sum | Rule::Novel { .. } if is_zero(start) => plus(&old, new),
        Rule::Sum | Rule::Novel { .. } => plus(&old, &minus(new, start)),
        Rule::Total => value(sums::joined(&old, new)),
        Rule::Extreme {
            is_least,
            keeps_last,
        } => extreme(is_least, keeps_last, old, new),
        Rule::FirstPresent if old.is_null() => new.clone(),
        Rule::FirstPresent => old,
        Rule::Set => entries(old, new, |old, _| Ok(old))?,
        Rule::Tally => entries(old, new, |old, new| Ok(plus(&old, new)))?,
        Rule::Keys => records(&[], old, new)?,
        Rule::Appended => value(appended(old, new)),
        Rule::Prepended => value(lists::append(new, &old)),
        Rule::Latest(most) => {
            value(appended(old, new).and_then(|all| vectors::last(&all, &count(most))))
        }
        Rule::Contenders(places, has_gaps) => value(
            appended(old, new)
                .and_then(|all| vectors::prune(&all, &count(places), &Value::boolean(has_gaps))),
        ),
        Rule::Records(ref fields) => records(fields, old, new)?,
        Rule::Entries {
            of_lists,
            ref fields,
            ref starts,
        } => {
            let start =
                |start: &Option<Literal>| start.as_ref().map_or(Value::NIL, |one| one.value());
            let start = Vec::from_iter(starts.iter().map(start));
            let parts = |entry: &Value| match entry.as_list().filter(|_| of_lists) {
                Some(items) => Vec::from_iter(items.cloned()),
                None => vec![entry.clone()],
            };
            entries(old, new, |old, new| {
                let mut all = merge(fields, &start, parts(&old), &parts(new))?;
                Ok(
                    match all.iter().position(|part| part.is_fault() || !of_lists) {
                        Some(only) => all.swap_remove(only),
                        None => Value::list(all),
                    },
                )
            })?
        }
        _ => unreachable!("the other rules are applied by `merge`"),
    })
}

/// The counts of both pieces, and their centres as distances from the merged origin.
fn centres(
    fields: &[Field],
    at: usize,
    pieces: [&[Value]; 2],
    merged: &[Value],
) -> [[Value; 2]; 2] {
    let Rule::Centre { count, origin } = fields[at].rule else {
        unreachable!("a spread is about centres")
    };
    let centre = |piece: &[Value]| match origin.filter(|_| !is_zero(&piece[count])) {
        Some(origin) => plus(&piece[at], &minus(&piece[origin], &merged[origin])),
        None => piece[at].clone(),
    };
    [pieces.map(|piece| piece[count].clone()), pieces.map(centre)]
}

/// The pooled mean and spread, by the formulas of Chan, Golub and LeVeque.
fn pooled(fields: &[Field], at: usize, pieces: [&[Value]; 2], merged: &[Value]) -> Value {
    let [first, second] = match fields[at].rule {
        Rule::Spread(both) => both,
        _ => [at; 2],
    };
    let [[[m, n], [a, b]], [_, [c, d]]] =
        [first, second].map(|at| centres(fields, at, pieces, merged));
    let (own, share) = (pieces.map(|piece| &piece[at]), over(&n, &plus(&m, &n)));
    match (first == at, is_zero(&m), is_zero(&n)) {
        (true, _, true) => a,
        (true, true, _) => b,
        (true, ..) => plus(&a, &times(&minus(&b, &a), &share)),
        (false, false, false) => {
            let between = times(&times(&minus(&b, &a), &minus(&d, &c)), &times(&m, &share));
            plus(&plus(own[0], own[1]), &between)
        }
        _ => plus(own[0], own[1]),
    }
}

/// The fields after the rows of both pieces. `start` is what they are before any row.
pub fn merge(
    fields: &[Field],
    start: &[Value],
    mut old: Vec<Value>,
    new: &[Value],
) -> Result<Vec<Value>, Failure> {
    (old.len() == fields.len() && new.len() == fields.len())
        .then_some(())
        .ok_or(MISFIT)?;
    let (mut merged, mut shared) = (Vec::with_capacity(old.len()), vec![0; old.len()]);
    let has_null = |set: &Value| set.is_table() && set.table_get(&Value::null()).is_some();
    let share_null = Vec::from_iter((old.iter().zip(new)).map(|(a, b)| has_null(a) && has_null(b)));
    for (at, Field { rule, vacancy }) in fields.iter().enumerate() {
        let is_vacant = |piece: &[Value]| match *vacancy {
            Vacancy::Never | Vacancy::ForNewKey => false,
            Vacancy::IfEod => piece[at].is_eod(),
            Vacancy::Until(flag) => piece[flag].as_bool() == Some(false) && !piece[at].is_fault(),
        };
        let whole = |piece: &[Value]| {
            let [rest, high, low] = [0, 1, 2].map(|part| &piece[at + part]);
            match [rest, high, low].iter().any(|part| part.is_fault()) {
                true => first_fault(&[rest, high, low]),
                false => value(sums::settled(rest, high, low)),
            }
        };
        merged.push(match *rule {
            _ if is_vacant(new) => old[at].clone(),
            _ if is_vacant(&old) => new[at].clone(),
            Rule::First | Rule::Unchanged | Rule::Centre { .. } | Rule::Spread(_) => {
                old[at].clone()
            }
            Rule::FirstCounted(count) if is_zero(&old[count]) => new[at].clone(),
            Rule::FirstCounted(_) => old[at].clone(),
            Rule::Flag if new[at].as_bool() == Some(false) => old[at].clone(),
            Rule::Last | Rule::Flag => new[at].clone(),
            Rule::SplitTotal => compute(sums::joined, &whole(&old), &whole(new)),
            Rule::Beside => Value::int(0),
            Rule::FirstPresent if !old[at].is_null() => old[at].clone(),
            _ if old[at].is_fault() || new[at].is_fault() => first_fault(&[&old[at], &new[at]]),
            _ => {
                let start = match vacancy {
                    Vacancy::Never => &start[at],
                    _ => &Value::int(0),
                };
                shared[at] = size(&old[at]) + size(&new[at]);
                let is_large = matches!(old[at].tag(), tag::TABLE | tag::GROUPS);
                let own = if is_large {
                    old[at].take()
                } else {
                    old[at].clone()
                };
                let both = combined(rule, start, own, &new[at])?;
                shared[at] -= size(&both);
                both
            }
        });
    }
    for (at, field) in fields.iter().enumerate() {
        merged[at] = match field.rule {
            Rule::Novel { set, counts_null } => {
                let twice = shared[set] - i64::from(share_null[set] && !counts_null);
                minus(&merged[at], &Value::int(twice))
            }
            Rule::Centre { .. } | Rule::Spread(_) => pooled(fields, at, [&old, new], &merged),
            Rule::Unchanged
                if [&old[at], &new[at]]
                    .iter()
                    .any(|own| !own.equals(&start[at])) =>
            {
                return Err("cannot be merged, since a summary in it ended before its rows did");
            }
            _ => continue,
        };
    }
    Ok(merged)
}
