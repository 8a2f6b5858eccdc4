//! The three places where a program keeps recurrences: in delays, in a record for each key, and in
//! a table of its own. Each is taken apart here for the algebra.

use pellucid_runtime::image::Folding;
use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::partial::{Fold, Folded, Shape, Vacant};

use super::algebra::{Algebra, Found, Recurrence, is_empty};
use super::rows::{Given, Rows};
use crate::net::{Kind, Net, NodeId, Update, Writing};

/// The folds of some state, with the functions of a row that they take.
pub struct Summary {
    pub states: Vec<NodeId>,
    pub folding: Folding,
    pub filter: NodeId,
    pub key: NodeId,
    pub inputs: Vec<NodeId>,
}

fn recurrence(net: &Net, delay: NodeId) -> Recurrence {
    let [first, step] = net.kind(delay).operands()[..] else {
        unreachable!("a delay has two operands")
    };
    Recurrence {
        field: 0,
        old: Some(delay),
        step,
        start: net.constant(first).cloned(),
    }
}

/// The numbers of the recurrences that can change, with their folds and their inputs.
fn changing(
    rows: &Rows,
    all: &[Recurrence],
    found: &[Found],
) -> (Vec<usize>, Vec<Folded>, Vec<NodeId>) {
    let kept = Vec::from_iter((0..all.len()).filter(|&number| !found[number].is_inert(rows)));
    let folded = |&number: &usize| {
        let mut folded = found[number].folded(all[number].field);
        if let Fold::Novel(set) = &mut folded.fold {
            *set = kept.partition_point(|other| other < set);
        }
        folded
    };
    let (folds, inputs) = (
        kept.iter().map(folded).collect(),
        kept.iter().map(|&number| found[number].input).collect(),
    );
    (kept, folds, inputs)
}

fn of_delays(rows: &mut Rows, delays: &[NodeId]) -> Option<Summary> {
    let numbered = |(field, &delay)| Recurrence {
        field,
        ..recurrence(rows.net(), delay)
    };
    let all = Vec::from_iter(delays.iter().enumerate().map(numbered));
    let found = Algebra {
        rows,
        is_known: None,
    }
    .folds(&all)?;
    // Merging a set or a tally takes every entry to have been made by the fold itself.
    let has_other_entries = |(found, &delay): (&Found, &NodeId)| {
        matches!(found.fold, Fold::Set | Fold::Tally)
            && !is_empty(rows.net(), rows.net().kind(delay).operands()[0])
    };
    if found.iter().zip(delays).any(has_other_entries) {
        return None;
    }
    let (kept, mut folds, inputs) = changing(rows, &all, &found);
    let position = |field: usize| kept.partition_point(|&other| other < field);
    for folded in &mut folds {
        folded.field = position(folded.field);
        if let Vacant::Until(flag) = &mut folded.vacant {
            *flag = position(*flag);
        }
    }
    Some(Summary {
        states: kept.iter().map(|&number| delays[number]).collect(),
        folding: Folding {
            shape: Shape::Delays,
            folds,
        },
        filter: rows.editor.boolean(true),
        key: rows.editor.integer(0),
        inputs,
    })
    .filter(|_| !kept.is_empty())
}

fn of_records(rows: &mut Rows, state: NodeId, update: &Update) -> Option<(Folding, Vec<NodeId>)> {
    let net = rows.net();
    let [initial] = net.applied(net.kind(state).operands()[0], Op::Groups)?;
    let initial = Vec::from_iter(net.constant(initial)?.as_list()?.cloned());
    let parts = net.reached(
        update.writes.iter().map(|write| write.value),
        |node| match update.field_read_by(net, node) {
            Some(_) => Vec::new(),
            None => net.kind(node).pointwise_operands(),
        },
    );
    let mut all = Vec::new();
    for write in &update.writes {
        write.turn.is_none().then_some(())?;
        let (field, start) = (
            write.field as usize,
            initial.get(write.field as usize - 1).cloned(),
        );
        let old = parts
            .iter()
            .copied()
            .find(|&node| update.field_read_by(rows.net(), node) == Some(write.field));
        all.push(match write.writing {
            Writing::Once => {
                let place = rows.editor.field_place(update.place, write.field, None);
                let old = rows.editor.apply(Op::Load, [state, place]);
                let step = rows.editor.choose(update.is_known, old, write.value);
                Recurrence {
                    field,
                    old: Some(old),
                    step,
                    start,
                }
            }
            _ => Recurrence {
                field,
                old,
                step: write.value,
                start,
            },
        });
    }
    let found = Algebra {
        rows,
        is_known: Some(update.is_known),
    }
    .folds(&all)?;
    let (_, folds, inputs) = changing(rows, &all, &found);
    Some((
        Folding {
            shape: Shape::Groups,
            folds,
        },
        inputs,
    ))
}

/// The items of a list that is written out.
fn items(rows: &mut Rows, list: NodeId) -> Option<Vec<NodeId>> {
    let (mut items, rest) = rows.net().written_out(list);
    let constants = Vec::from_iter(rows.net().constant(rest)?.as_list()?.cloned());
    items.extend(constants.into_iter().map(|item| rows.editor.constant(item)));
    Some(items)
}

/// The list that a node is an item of, and how many items come before it.
fn item_of(net: &Net, node: NodeId) -> Option<(NodeId, usize)> {
    let (mut list, mut skipped) = match net.applied(node, Op::Nth) {
        Some([list, position]) => (
            list,
            usize::try_from(net.integer(position)?)
                .ok()?
                .checked_sub(1)?,
        ),
        None => (net.applied::<1>(node, Op::Head)?[0], 0),
    };
    while let Some([whole]) = net.applied(list, Op::Tail).filter(|whole| whole[0] < list) {
        (list, skipped) = (whole, skipped + 1);
    }
    Some((list, skipped))
}

/// For `put(state, key, entry)`, where the entry follows from `get(state, key, default)`.
fn of_table(
    rows: &mut Rows,
    state: NodeId,
    [key, entry]: [NodeId; 2],
) -> Option<(Folding, Vec<NodeId>)> {
    let net = rows.net();
    let parts = net.reached([entry], |node| net.kind(node).pointwise_operands());
    let get = parts.iter().find_map(|&node| {
        let [table, own, default] = net.applied(node, Op::Get)?;
        ([table, own] == [state, key]).then_some([node, default])
    });
    let listed = items(rows, entry);
    let of_lists = listed.is_some();
    let steps = listed.unwrap_or_else(|| vec![entry]);
    let defaults = match get {
        Some([_, default]) if of_lists => items(rows, default)?,
        Some([_, default]) => vec![default],
        None => vec![rows.editor.integer(0); steps.len()],
    };
    (defaults.len() == steps.len() && !steps.is_empty()).then_some(())?;
    let (mut all, mut same) = (Vec::new(), Given::default());
    for (field, (&step, &default)) in steps.iter().zip(&defaults).enumerate() {
        let is_old = |&node: &NodeId| match of_lists {
            true => item_of(rows.net(), node)
                .is_some_and(|item| Some(item) == get.map(|[get, _]| (get, field))),
            false => Some(node) == get.map(|[get, _]| get),
        };
        let olds = Vec::from_iter(parts.iter().copied().filter(is_old));
        same.extend(olds.iter().map(|&old| (old, olds[0])));
        let (step, start) = (
            rows.specialised(step, &same, false),
            rows.net().constant(default).cloned(),
        );
        all.push(Recurrence {
            field,
            old: olds.first().copied(),
            step,
            start,
        });
    }
    let mut algebra = Algebra {
        rows,
        is_known: None,
    };
    let found = algebra.folds(&all).filter(|found| {
        found
            .iter()
            .all(|one| one.vacant == Vacant::Never && !one.fold.has_members())
    })?;
    let mut folds = Vec::from_iter(
        found
            .iter()
            .enumerate()
            .map(|(field, one)| one.folded(field)),
    );
    let mut inputs = Vec::from_iter(found.iter().map(|one| one.input));
    for default in defaults {
        folds.push(Folded {
            field: folds.len(),
            fold: Fold::First,
            vacant: Vacant::Never,
        });
        inputs.push(algebra.handed_over(default)?);
    }
    Some((
        Folding {
            shape: Shape::Table { of_lists },
            folds,
        },
        inputs,
    ))
}

/// The one way in which a delay changes, and the test of the row for whether it does.
pub struct Change {
    pub filter: NodeId,
    pub node: NodeId,
}

pub fn change_of(rows: &mut Rows, state: NodeId) -> Option<Change> {
    let step = rows.specialised(
        rows.net().kind(state).operands()[1],
        &Given::default(),
        false,
    );
    let mut change = None;
    let filter = Algebra {
        rows,
        is_known: None,
    }
    .tree(step, &mut |algebra, leaf| {
        (leaf == state || *change.get_or_insert(leaf) == leaf)
            .then(|| algebra.rows.editor.boolean(leaf != state))
    })?;
    change.map(|node| Change { filter, node })
}

/// For a delay that holds records or a table, which a row changes at one key or not at all.
fn by_key(rows: &mut Rows, state: NodeId) -> Option<Summary> {
    let Change { filter, node } = change_of(rows, state)?;
    let (key, (folding, inputs)) = match rows.net().kind(node).clone() {
        Kind::Update(update) if update.records == state => {
            (update.key, of_records(rows, state, &update)?)
        }
        Kind::Apply(Op::Put, all) if all[0] == state => {
            (all[1], of_table(rows, state, [all[1], all[2]])?)
        }
        _ => return None,
    };
    let key = Algebra {
        rows,
        is_known: None,
    }
    .handed_over(key)?;
    Some(Summary {
        states: vec![state],
        folding,
        filter,
        key,
        inputs,
    })
}

/// The summary that these delays make together, if all are folds.
pub fn summary(rows: &mut Rows, delays: &[NodeId]) -> Option<Summary> {
    let changes = |&delay: &NodeId| {
        let step = rows.net().kind(delay).operands()[1];
        rows.specialised(step, &Given::default(), false) != delay
    };
    let changing: Vec<NodeId> = delays.iter().copied().filter(changes).collect();
    let keyed = match changing[..] {
        [only] => by_key(rows, only),
        _ => None,
    };
    keyed.or_else(|| of_delays(rows, &changing))
}
