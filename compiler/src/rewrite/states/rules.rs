//! Finds the rule by which each recurrence of a search is merged. A failure is the node at fault.
//!
//! Most are the folds of the algebra. Threads have no use for the others: collections that are added
//! to, last values of any kind, and Welford's means and spreads.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::partial::{Fold, Shape, Vacant};
use pellucid_runtime::ops::states::{Field, Rule, Vacancy};
use pellucid_runtime::value::{Literal, Value};

use super::slots::{Machine, Slot, field};
use super::{Search, Survey, welford};
use crate::analysis::Type;
use crate::arena::Set;
use crate::net::{Kind, Net, NodeId, Update, Write, Writing};
use crate::rewrite::aggregates::{Algebra, Found, Given, Recurrence, Rows, is_empty, summary};
use crate::rewrite::flows::is_harmless_at_row;
use crate::source::Span;

/// One value of a search's state.
pub struct Kept {
    pub node: NodeId,
    /// The same, in the form in which it is handed over.
    pub handed: NodeId,
    pub field: Field,
    /// Where its recurrences are written, and those that round at each step.
    pub places: Vec<Span>,
    pub rounded: Vec<Span>,
}

impl Kept {
    pub fn new(node: NodeId, rule: Rule, vacancy: Vacancy) -> Kept {
        Kept {
            node,
            handed: node,
            field: Field { rule, vacancy },
            places: Vec::new(),
            rounded: Vec::new(),
        }
    }
}

fn rule_of(fold: Fold) -> Option<Rule> {
    let extreme = |is_least, keeps_last| Rule::Extreme {
        is_least,
        keeps_last,
    };
    Some(match fold {
        Fold::Count | Fold::Sum => Rule::Sum,
        Fold::Total => Rule::Total,
        Fold::Least | Fold::LastLeast => extreme(true, fold == Fold::LastLeast),
        Fold::Greatest | Fold::LastGreatest => extreme(false, fold == Fold::LastGreatest),
        Fold::First => Rule::First,
        Fold::Last => Rule::Last,
        Fold::Set => Rule::Set,
        Fold::Tally => Rule::Tally,
        Fold::Keys => Rule::Keys,
        _ => return None,
    })
}

/// Whether a fold's input is this value at every row.
fn is_given(net: &Net, input: NodeId, value: NodeId) -> bool {
    input == value
        || matches!(*net.kind(input), Kind::If(test, _, own)
            if own == value && net.applied(test, Op::IsList) == Some([value]))
}

impl Machine<'_, '_> {
    /// A last value. A flag says whether a piece has one, unless its start does.
    fn last(&mut self, at: usize) -> Option<Field> {
        let changes = self.changes(at);
        (!changes.is_empty() && changes.iter().all(|&leaf| self.rows.is_rowwise(leaf)))
            .then_some(())?;
        let (yes, presence) = (self.rows.editor.boolean(true), self.presence(at)?);
        let ends = |&leaf: &NodeId| self.rows.may_be(leaf, Type::OWN_END);
        if self.is_known.is_some() && presence == yes {
            return field(Rule::Last, Vacancy::ForNewKey);
        } else if self.slots[at].starts_as(&Value::EOD) && !changes.iter().any(ends) {
            return field(Rule::Last, Vacancy::IfEod);
        }
        field(Rule::Last, Vacancy::Until(self.flag_for(at, presence)?))
    }

    /// A flag that is true once a row has changed this slot. A new one has no value to stand for
    /// its old one yet, so a placeholder does.
    fn flag_for(&mut self, at: usize, presence: NodeId) -> Option<usize> {
        for other in 0..self.slots.len() {
            if self.is_flag(other) && self.presence(other) == Some(presence) {
                return Some(other);
            }
        }
        let (analysis, net) = (self.survey.analysis, self.net());
        let choices = net.reached([presence], |node| net.kind(node).branches());
        let is_harmless = |node| match *net.kind(node) {
            Kind::If(test, ..) => is_harmless_at_row(analysis, test, &Set::default()),
            _ => true,
        };
        (self.is_known.is_some() || choices.into_iter().all(is_harmless)).then_some(())?;
        let (old, yes) = (
            self.rows.editor.placeholder(),
            self.rows.editor.boolean(true),
        );
        let step = self.outline(at, yes, old)?;
        self.slots.push(Slot {
            step,
            constant: Some(Value::boolean(false)),
            ..Slot::ruled(old, Rule::Flag, Vacancy::Never)
        });
        Some(self.slots.len() - 1)
    }

    /// A table whose entries are folds.
    fn entries(&mut self, at: usize) -> Option<Field> {
        let delay = (self.slots[at]
            .first
            .filter(|&first| is_empty(self.net(), first)))
        .and(self.slots[at].old)?;
        let found = summary(self.rows, &[delay])?;
        let Shape::Table { of_lists } = found.folding.shape else {
            return None;
        };
        let (net, (inputs, defaults)) = (self.net(), found.inputs.split_at(found.inputs.len() / 2));
        let mut fields = Vec::new();
        for ((folded, &input), &default) in found.folding.folds.iter().zip(inputs).zip(defaults) {
            let rule = rule_of(folded.fold)?;
            let choices = net.reached([input], |node| net.kind(node).branches());
            let fits = match rule {
                Rule::First => true,
                Rule::Last => !choices
                    .iter()
                    .any(|&one| net.constant(one).is_some_and(Value::is_list)),
                Rule::Extreme { .. } if input == default => true,
                _ => net.constant(default).is_some(),
            };
            fields.push(field(rule, Vacancy::Never).filter(|_| fits)?);
        }
        let starts = defaults
            .iter()
            .map(|&default| net.constant(default).and_then(Literal::of))
            .collect();
        field(
            Rule::Entries {
                of_lists,
                fields,
                starts,
            },
            Vacancy::Never,
        )
    }

    /// Groups that have a record for each key. Gives nothing for a slot that is no such thing.
    fn records(&mut self, at: usize) -> Option<Result<Field, NodeId>> {
        let (delay, changes) = (self.slots[at].old?, self.changes(at));
        let [step] = changes[..] else {
            return None;
        };
        let Kind::Update(mut update) = self.net().kind(step).clone() else {
            return None;
        };
        let [initial] = self.net().applied(self.slots[at].first?, Op::Groups)?;
        let mut initial = Vec::from_iter(self.net().constant(initial)?.as_list()?.cloned());
        (update.records == delay && !update.writes.is_empty() && self.rows.is_rowwise(update.key))
            .then_some(())?;
        let slots = match fields_of(self.rows, &update, &initial) {
            Ok(slots) => slots,
            Err(node) => return Some(Err(node)),
        };
        let mut record = Machine {
            survey: self.survey,
            rows: self.rows,
            is_known: Some(update.is_known),
            slots,
        };
        if let Err(node) = record.find_rules() {
            return Some(Err(node));
        }
        let (slots, editor) = (record.slots, &mut self.rows.editor);
        for flag in &slots[initial.len()..] {
            initial.push(Value::boolean(false));
            let place = editor.field_place(update.place, initial.len() as i64, None);
            editor.define(flag.old?, Kind::Apply(Op::Load, vec![delay, place]));
            update.writes.push(Write {
                field: initial.len() as i64,
                turn: None,
                writing: Writing::Always,
                value: flag.step,
            });
        }
        let initial = editor.constant(Value::list(initial));
        let (empty, later) = (editor.apply(Op::Groups, [initial]), self.slots[at].step);
        editor.define(delay, Kind::Fby(empty, later));
        editor.define(step, Kind::Update(update));
        let fields = slots.iter().filter_map(|slot| slot.field.clone()).collect();
        self.slots[at].inner = slots;
        field(Rule::Records(fields), Vacancy::Never).map(Ok)
    }

    /// Whether taking faults to be rare has hidden nothing that a step does but keep a value or
    /// pass the fault on.
    fn is_same_for_faults(&mut self, at: usize) -> bool {
        let step = self.slots[at].step;
        let usual = self.rows.specialised(step, &Given::default(), false);
        let [all, usual] = [step, usual].map(|step| {
            self.net()
                .reached([step], |node| self.net().kind(node).branches())
        });
        let net = self.net();
        let parts = net.reached([step], |node| net.kind(node).pointwise_operands());
        let is_tested = |node| {
            parts
                .iter()
                .any(|&test| net.applied(test, Op::IsError) == Some([node]))
        };
        all.into_iter().all(|node| {
            matches!(net.kind(node), Kind::If(..))
                || usual.contains(&node)
                || Some(node) == self.slots[at].old
                || is_tested(node)
        })
    }

    /// The rule for a fold of the algebra. `positions` are the slots that the algebra was given.
    fn folded(&mut self, at: usize, found: Found, positions: &[usize]) -> Option<Field> {
        let first = self.slots[at].first;
        let from_row = first.filter(|&first| self.survey.reads[first]);
        let vacancy = match (found.vacant, from_row) {
            (Vacant::Never, None) if found.fold == Fold::First => {
                return field(Rule::Unchanged, Vacancy::Never);
            }
            (Vacant::Never, None) => Vacancy::Never,
            (Vacant::ForNewKey, _) => Vacancy::ForNewKey,
            (Vacant::Until(flag), None) => Vacancy::Until(flag),
            (_, Some(first)) => {
                let is_extreme = matches!(rule_of(found.fold)?, Rule::Extreme { .. });
                let stream = self.net().kind(first).operands()[0];
                let fits = found.fold == Fold::First
                    || is_extreme && is_given(self.net(), found.input, stream);
                (fits && self.survey.is_first_value(first)).then_some(Vacancy::IfEod)?
            }
        };
        let rule = match found.fold {
            Fold::Novel(set) => Rule::Novel {
                set: positions[set],
                counts_null: self.slots[at].with_null.is_none(),
            },
            Fold::Last if self.is_flag(at) => Rule::Flag,
            Fold::Last if vacancy == Vacancy::Never => None?,
            fold if fold.has_members()
                && first.is_some_and(|first| !is_empty(self.net(), first)) =>
            {
                None?
            }
            fold => rule_of(fold)?,
        };
        self.is_same_for_faults(at)
            .then_some(Field { rule, vacancy })
    }

    /// Takes the test for a missing value out of a step that counts the new members of a set.
    fn skip_null_members(&mut self, at: usize) -> Option<()> {
        let (net, Slot { old, step, .. }) = (self.rows.net(), &self.slots[at]);
        let parts = net.reached([*step], |node| net.kind(node).pointwise_operands());
        let asks = |&node: &NodeId| Some((node, net.applied::<2>(node, Op::Has)?[1]));
        let (has, member) = parts.iter().find_map(asks)?;
        let is_lacks = |&node: &NodeId| net.applied(node, Op::Lacks) == Some([member; 3]);
        let lacks = parts.into_iter().find(is_lacks)?;
        let [yes, no] = [true, false].map(|truth| self.rows.editor.boolean(truth));
        let is_skipped = [yes, no].into_iter().all(|is_known| {
            let given = Given::from_iter([(lacks, yes), (has, is_known)]);
            Some(self.rows.specialised(*step, &given, false)) == *old
        });
        is_skipped.then_some(())?;
        let step = *step;
        self.slots[at].with_null = Some(step);
        self.slots[at].step = self
            .rows
            .specialised(step, &Given::from_iter([(lacks, no)]), false);
        Some(())
    }

    fn by_algebra(&mut self, positions: &[usize]) -> Option<Vec<Found>> {
        let recurrence = |&at: &usize| Recurrence {
            field: at,
            old: self.slots[at].old,
            step: self.slots[at].step,
            start: self.slots[at].constant.clone(),
        };
        let (all, is_known) = (
            Vec::from_iter(positions.iter().map(recurrence)),
            self.is_known,
        );
        Algebra {
            rows: self.rows,
            is_known,
        }
        .folds(&all)
    }

    fn find_rules(&mut self) -> Result<(), NodeId> {
        welford::find(self);
        for at in 0..self.slots.len() {
            let is_free = self.slots[at]
                .first
                .is_none_or(|first| !self.survey.reads[first]);
            if self.slots[at].field.is_none() && is_free && !self.is_flag(at) {
                self.slots[at].field = (self.records(at).transpose()?)
                    .or_else(|| self.vector(at))
                    .or_else(|| self.list(at))
                    .or_else(|| self.last(at))
                    .or_else(|| self.entries(at));
            }
        }
        let left =
            Vec::from_iter((0..self.slots.len()).filter(|&at| self.slots[at].field.is_none()));
        left.iter().for_each(|&at| _ = self.skip_null_members(at));
        let Some(found) = self.by_algebra(&left) else {
            // The culprit is one without which the others are folds, if there is only one.
            let without =
                |at: usize| Vec::from_iter(left.iter().copied().filter(|&other| other != at));
            let culprit = left
                .iter()
                .copied()
                .find(|&at| self.by_algebra(&without(at)).is_some());
            return Err(self.place(culprit.unwrap_or(left[0])));
        };
        for (&at, found) in left.iter().zip(found) {
            let field = self.folded(at, found, &left).ok_or(self.place(at))?;
            self.slots[at].field = Some(field);
        }
        for at in 0..self.slots.len().saturating_sub(2) {
            let is_split = |slot: &Slot| {
                slot.field
                    .as_ref()
                    .is_some_and(|own| own.rule == Rule::Beside)
            };
            if !is_split(&self.slots[at]) && is_split(&self.slots[at + 1]) {
                self.slots[at].field = field(Rule::SplitTotal, Vacancy::Never)
                    .filter(|_| self.slots[at].field == field(Rule::Total, Vacancy::Never));
                self.slots[at].field.as_ref().ok_or(self.place(at))?;
            }
        }
        Ok(())
    }

    /// The node whose place in the source is that of a slot.
    fn place(&self, at: usize) -> NodeId {
        let slot = &self.slots[at];
        (slot.first.and(slot.old).or(slot.with_null)).unwrap_or(slot.step)
    }
}

/// A slot for each field of a record.
fn fields_of(rows: &mut Rows, update: &Update, initial: &[Value]) -> Result<Vec<Slot>, NodeId> {
    let net = rows.net();
    let parts = net.reached(
        update.writes.iter().map(|write| write.value),
        |node| match update.field_read_by(net, node) {
            Some(_) => Vec::new(),
            None => net.kind(node).pointwise_operands(),
        },
    );
    let slot = |(field, start): (i64, &Value)| {
        let old = parts
            .iter()
            .copied()
            .find(|&node| update.field_read_by(rows.net(), node) == Some(field));
        let Some(write) = update.writes.iter().find(|write| write.field == field) else {
            return Ok(Slot {
                old,
                ..Slot::ruled(update.key, Rule::Beside, Vacancy::Never)
            });
        };
        let is_once = write.writing == Writing::Once;
        if write.turn.is_some() || is_once && !rows.is_rowwise(write.value) {
            return Err(write.value);
        }
        Ok(Slot {
            old,
            step: write.value,
            constant: Some(start.clone()),
            first: None,
            field: self::field(Rule::First, Vacancy::ForNewKey).filter(|_| is_once),
            inner: Vec::new(),
            with_null: None,
        })
    };
    (1..).zip(initial).map(slot).collect()
}

fn rounds(survey: &Survey, slot: &Slot) -> bool {
    let is_sum = |field: &Field| field.rule == Rule::Sum;
    let analysis = survey.analysis;
    let adds_reals = || {
        let terms = analysis
            .net
            .reached([slot.step], |node| analysis.net.kind(node).branches());
        terms.into_iter().any(|node| match analysis.net.kind(node) {
            Kind::Apply(Op::Add | Op::Subtract, pair) => (pair.iter())
                .any(|&term| Some(term) != slot.old && analysis.types[term].may_be(Type::REAL)),
            _ => false,
        })
    };
    match slot.field.as_ref().map(|field| &field.rule) {
        Some(Rule::Centre { .. } | Rule::Spread(_)) => true,
        Some(Rule::Entries { fields, .. }) => {
            fields.iter().any(is_sum)
                && {
                    let parts = analysis.net.reached([slot.step], |node| {
                        analysis.net.kind(node).pointwise_operands()
                    });
                    parts.into_iter().any(|node| matches!(analysis.net.kind(node), Kind::Apply(Op::Add | Op::Subtract, pair) if analysis.net.integer(pair[1]).is_none()))
                }
        }
        Some(Rule::Sum) => adds_reals(),
        _ => false,
    }
}

/// The state of a search. Its first value says whether the search has met the end of the rows.
pub fn of_search<'a>(
    survey: &Survey<'a>,
    rows: &mut Rows<'a>,
    search: &Search,
) -> Result<Vec<Kept>, NodeId> {
    let net = survey.analysis.net;
    let [_, test] = net.as_soon_as(search.node).ok_or(search.node)?;
    let has_ended = rows.editor.apply(Op::IsEod, [search.rows]);
    let mut slots = vec![Slot::ruled(has_ended, Rule::Last, Vacancy::Never)];
    slots.extend(search.delays.iter().map(|&delay| {
        let [first, step] = net.kind(delay).operands()[..] else {
            unreachable!("a delay has two operands")
        };
        Slot {
            old: Some(delay),
            step,
            constant: net.constant(first).cloned(),
            first: Some(first),
            field: None,
            inner: Vec::new(),
            with_null: None,
        }
    }));
    slots.extend(search.taken.iter().map(|&node| match net.kind(node) {
        Kind::Index => Slot::ruled(node, Rule::Sum, Vacancy::Never),
        _ => Slot::ruled(node, Rule::Last, Vacancy::Never),
    }));
    let mut machine = Machine {
        survey,
        rows,
        is_known: None,
        slots,
    };
    machine.find_rules()?;
    Algebra::stops(machine.rows, test, &search.delays).ok_or(search.node)?;
    let editor = &mut machine.rows.editor;
    let kept = |slot: Slot| {
        let (node, Field { rule, vacancy }) = slot.old.zip(slot.field.clone()).ok_or(slot.step)?;
        if *editor.net.kind(node) == Kind::Alias(node) {
            let start = editor.boolean(false);
            editor.define(node, Kind::Fby(start, slot.step));
        }
        let own =
            (slot.inner.iter().chain([&slot])).filter(|one| net.nodes.get(one.step).is_some());
        let place = |one: &Slot| net.nodes[one.step].span.reported();
        Ok(Kept {
            handed: if rule == Rule::Total {
                editor.apply(Op::Exact, [node])
            } else {
                node
            },
            places: own
                .clone()
                .filter(|one| one.old != Some(one.step))
                .map(place)
                .collect(),
            rounded: own.filter(|one| rounds(survey, one)).map(place).collect(),
            ..Kept::new(node, rule, vacancy)
        })
    };
    machine.slots.into_iter().map(kept).collect()
}
