//! Takes the costly functions of single rows out of a program that has state, for other threads to
//! compute ahead of it.
//!
//! ```text
//! s = 0 fby s + v                    s = 0 fby s + if not ready or islist p then v else p fi
//!   v = mknumber field(line, 2)        p = Prepared(line, index, 0)
//!                                      ready = IsPrepared(iseod line, index)
//!                                    and the prelude  [% v %]
//! ```
//!
//! `p` is `nil` wherever no thread has left a value, so the program's meaning never depends on the
//! prelude. Only its speed depends on the guesses here about what is costly and what is wanted.

use pellucid_runtime::ops::{Cost, Op};
use pellucid_runtime::value::Value;

use super::simplify::simplify;
use crate::analysis::harmless::{Harmless, Knowledge, Point, Situation};
use crate::analysis::{Analysis, Reach, Reaches, Type, Work};
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId, ROOT, Writing};
use crate::source::Span;

/// Costs are rough nanoseconds. Handing one value over takes about this long.
const WORTH_ONE_VALUE: u32 = 5;
/// Less than this for a row does not pay for running a prelude.
const WORTH_A_PRELUDE: u32 = 12;
const MOST_VALUES: usize = 16;

/// Tests of the present row, with the truth that each must have.
type Guards = Vec<(NodeId, bool)>;

pub(super) fn cost_of(kind: &Kind) -> u32 {
    match *kind {
        Kind::Apply(Op::Column | Op::Cons, _) => 0,
        Kind::Apply(Op::Numeric | Op::Orderable | Op::MkNumber, _) => 5,
        Kind::Apply(Op::Render, _) => 30,
        Kind::Apply(op, _) if op.uses_patterns() || op.uses_times() => 40,
        Kind::Apply(op, _) => match op.describe().cost {
            Cost::Scalar => 0,
            Cost::Light | Cost::Explosive => 8,
            Cost::Heavy => 30,
        },
        Kind::Call { .. } | Kind::Nest(..) => 40,
        _ => 0,
    }
}

/// A worker has the present row and nothing else, not even its number. It makes no reports.
struct OneRow<'a>(&'a Analysis<'a>);

impl Situation for OneRow<'_> {
    fn knows(&mut self, at: &Point) -> Knowledge {
        match *self.0.net.kind(at.node) {
            Kind::Input(_) => Knowledge::AtHand,
            Kind::Report { value, .. } => Knowledge::Needs(vec![at.to(value, 0)]),
            Kind::Index | Kind::First(_) | Kind::Next(_) | Kind::Fby(..) => Knowledge::OutOfReach,
            _ => Knowledge::Nothing,
        }
    }

    fn bears(&self, at: &Point) -> Option<Work> {
        self.0.effects.work(at.node)
    }
}

struct Survey<'a> {
    analysis: &'a Analysis<'a>,
    /// The nodes that are harmless functions of the present row, or are fixed.
    is_rowwise: Arena<NodeId, bool>,
    /// Those of them that report nothing, and are `eod` or `error` whenever the input is.
    is_strict: Arena<NodeId, bool>,
    uses: Arena<NodeId, u32>,
}

impl<'a> Survey<'a> {
    fn of(analysis: &'a Analysis) -> Survey<'a> {
        let (net, reaches) = (
            analysis.net,
            Reaches::of(analysis.net, &analysis.dimensions),
        );
        let [mut is_rowwise, mut is_strict, mut reports] = [(); 3].map(|()| net.nodes.table(false));
        let mut harmless = Harmless::new(net);
        // Operands come before their users, but for those in a cycle.
        for (id, node) in net.nodes.iter() {
            let operands = node.kind.operands();
            is_rowwise[id] = matches!(reaches[id], Reach::Free | Reach::ROW)
                && analysis.dimensions[id].home == ROOT
                && harmless
                    .work(&mut OneRow(analysis), Point::now(id, (), 0))
                    .is_some();
            reports[id] = matches!(node.kind, Kind::Report { .. })
                || operands.iter().any(|&operand| reports[operand]);
            let mut strict = operands.iter().map(|&operand| is_strict[operand]);
            is_strict[id] = match node.kind {
                _ if !is_rowwise[id] || reports[id] => false,
                Kind::Input(_) => true,
                // A row that is an `error` must give that very one, and not an earlier operand's.
                Kind::Apply(op, _) if op.propagates_faults() => {
                    let may_be = |operand: NodeId, kind| analysis.types[operand].may_be(kind);
                    let first = operands.iter().find(|&&one| may_be(one, Type::FAULT));
                    let mut others = operands.iter().filter(|&&one| !is_strict[one]);
                    first.is_some_and(|&first| is_strict[first])
                        && others.all(|&other| !may_be(other, Type::EOD))
                }
                Kind::Connect(..) => strict.all(|is_strict| is_strict),
                Kind::If(test, ..) => is_strict[test],
                _ => false,
            };
        }
        Survey {
            analysis,
            is_rowwise,
            is_strict,
            uses: net.uses(),
        }
    }

    /// Whether a node's value could be handed from thread to thread.
    fn is_portable(&self, node: NodeId) -> bool {
        let (kind, atoms) = (
            self.analysis.types[node],
            Type::NUMBER | Type::STRING | Type::BOOLEAN,
        );
        // What only measures a list is mostly wanted with that list, which cannot be handed over.
        let operands = self.analysis.net.kind(node).operands();
        let is_list = |&one: &NodeId| self.analysis.types[one].is_within(Type::LIST | Type::FAULT);
        let is_shared_list =
            |one: &NodeId| is_list(one) && self.analysis.varies(*one) && self.uses[*one] > 1;
        self.is_strict[node]
            && kind.may_be(atoms)
            && !operands.is_empty()
            && !operands.iter().any(is_shared_list)
    }

    /// The operands that a node usually demands, when it is itself demanded under these guards.
    fn passed_down(&self, node: NodeId, guards: &Guards) -> Vec<(NodeId, Guards)> {
        let net = self.analysis.net;
        let under = |test: NodeId, truth: bool| match net.kind(test) {
            Kind::Apply(Op::IsEod | Op::IsError, _) => (!truth).then(|| guards.clone()),
            _ => self.is_rowwise[test].then(|| [&guards[..], &[(test, truth)]].concat()),
        };
        let (same, always) = (Some(guards.clone()), Some(Guards::new()));
        let operands = match *net.kind(node) {
            Kind::If(test, yes, no) => {
                vec![
                    (test, same),
                    (yes, under(test, true)),
                    (no, under(test, false)),
                ]
            }
            Kind::Connect(op, left, right) => {
                vec![(left, same), (right, under(left, op == Op::And))]
            }
            Kind::At { stream, time } => match *net.kind(time) {
                Kind::Search(test) => {
                    let found = self.is_rowwise[test].then(|| vec![(test, true)]);
                    vec![(test, always), (stream, found)]
                }
                _ => vec![(time, same), (stream, always)],
            },
            Kind::Fby(_, later) | Kind::Next(later) | Kind::Search(later) => vec![(later, always)],
            Kind::Update(ref update) => {
                let usual = (update.writes.iter()).filter(|write| write.writing != Writing::Once);
                let values = usual.map(|write| write.value).chain([update.place]);
                values.map(|value| (value, same.clone())).collect()
            }
            // The first value may still take a search through all the input.
            Kind::First(stream) => vec![(stream, None)],
            ref kind => (kind.operands().into_iter())
                .map(|operand| (operand, same.clone()))
                .collect(),
        };
        let usual = |(operand, guards): (NodeId, Option<Guards>)| Some((operand, guards?));
        operands.into_iter().filter_map(usual).collect()
    }

    /// The outermost portable nodes that are wanted often, each with the guards of its demand.
    fn frontier(&self) -> Vec<(NodeId, Guards)> {
        let net = self.analysis.net;
        let mut wanted: Arena<NodeId, Option<Guards>> = net.nodes.table(None);
        // A recurrence or a search runs over many rows, however seldom its result is wanted.
        let runs = |&node: &NodeId| match *net.kind(node) {
            Kind::At { time, .. } => matches!(net.kind(time), Kind::Search(_)),
            Kind::Fby(..) | Kind::Search(_) => true,
            _ => node == net.output,
        };
        let roots = net.nodes.ids().filter(runs);
        let mut waiting: Vec<_> = roots.map(|node| (node, Guards::new())).collect();
        while let Some((node, mut guards)) = waiting.pop() {
            if let Some(known) = &wanted[node] {
                guards = Vec::from_iter(known.iter().copied().filter(|one| guards.contains(one)));
                if guards.len() == known.len() {
                    continue;
                }
            }
            if !self.is_portable(node) && self.analysis.dimensions[node].home == ROOT {
                waiting.extend(self.passed_down(node, &guards));
            }
            wanted[node] = Some(guards);
        }
        let portable = wanted.iter().filter(|&(node, _)| self.is_portable(node));
        (portable.filter_map(|(node, guards)| Some((node, guards.clone()?)))).collect()
    }

    /// The cost of a row's values of these nodes, with shared parts counted once.
    fn cost(&self, nodes: &[NodeId]) -> u32 {
        let (net, mut seen, mut waiting) = (self.analysis.net, Set::default(), nodes.to_vec());
        let mut cost = 0;
        while let Some(node) = waiting.pop() {
            if self.analysis.varies(node) && seen.insert(node) {
                cost += cost_of(net.kind(node));
                waiting.extend(net.kind(node).operands());
            }
        }
        cost
    }
}

/// The program whose output is the list of the chosen values, with `nil` for those not wanted.
fn prelude(net: &Net, chosen: &[(NodeId, Guards)]) -> Net {
    let (mut net, span) = (net.clone(), net.nodes[net.output].span);
    for node in net.nodes.values_mut() {
        if let Kind::Report { value, .. } = node.kind {
            node.kind = Kind::Alias(value);
        }
    }
    let nil = net.add_constant(Value::NIL, span);
    net.output = chosen.iter().rfold(nil, |rest, (node, guards)| {
        let item = guards.iter().rfold(*node, |value, &(test, truth)| {
            let (yes, no) = if truth { (value, nil) } else { (nil, value) };
            net.add(Kind::If(test, yes, no), span)
        });
        net.add(Kind::Apply(Op::Cons, vec![item, rest]), span)
    });
    simplify(&net, false)
}

/// Whether another thread may have left something for the present row. Asking whether the input
/// has ended makes sure that the row has been read.
pub(super) fn is_prepared(net: &mut Net, span: Span) -> NodeId {
    let input = net.inputs()[0].1;
    let has_ended = net.add(Kind::Apply(Op::IsEod, vec![input]), span);
    let operands = vec![has_ended, net.add(Kind::Index, span)];
    net.add(Kind::Apply(Op::IsPrepared, operands), span)
}

/// The net with its one input, changed to use what a prelude leaves.
fn using_prepared(net: &Net, chosen: &[(NodeId, Guards)]) -> Net {
    let (mut net, input) = (net.clone(), net.inputs()[0].1);
    for (position, &(node, _)) in (0..).zip(chosen) {
        let span = net.nodes[node].span;
        let computed = net.add(net.kind(node).clone(), span);
        let operands = vec![
            input,
            net.add(Kind::Index, span),
            net.add_constant(Value::int(position), span),
        ];
        let prepared = net.add(Kind::Apply(Op::Prepared, operands), span);
        // Asking for its kind also keeps a fast step from guessing that it is never `nil`.
        let is_missing = net.add(Kind::Apply(Op::IsList, vec![prepared]), span);
        let (is_ready, yes) = (
            is_prepared(&mut net, span),
            net.add_constant(Value::boolean(true), span),
        );
        let is_missing = net.add(Kind::If(is_ready, is_missing, yes), span);
        net.nodes[node].kind = Kind::If(is_missing, computed, prepared);
    }
    simplify(&net, false)
}

/// Gives the changed program, its prelude, and how many values that has for each row, unless a
/// prelude would not pay. The program has one input.
pub fn split_off_prelude(analysis: &Analysis, shrunk: bool) -> Option<(Net, Net, u32)> {
    let survey = Survey::of(analysis);
    let [one, all] = match shrunk {
        true => [0, 0],
        false => [WORTH_ONE_VALUE, WORTH_A_PRELUDE],
    };
    let mut chosen = survey.frontier();
    chosen.retain(|&(node, _)| survey.cost(&[node]) >= one);
    chosen.truncate(MOST_VALUES);
    let nodes: Vec<NodeId> = chosen.iter().map(|chosen| chosen.0).collect();
    (!nodes.is_empty() && survey.cost(&nodes) >= all).then(|| {
        let net = analysis.net;
        (
            using_prepared(net, &chosen),
            prelude(net, &chosen),
            nodes.len() as u32,
        )
    })
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;

    use super::*;
    use crate::pipeline::Options;
    use crate::testing::{net_of, net_with, variable};

    /// The names of the values in the frontier, each with how many guards it has.
    fn frontier(source: &str) -> Vec<(String, usize)> {
        let options = Options {
            skipped: vec!["selections".into()],
            last_pass: Some("edits".into()),
            ..Options::default()
        };
        let net = net_with(&options, source);
        let (analysis, names) = (Analysis::of(&net, Some(InputMode::Lines)), net.names());
        let named =
            |(node, guards): (NodeId, Guards)| Some((names[node]?.name.clone(), guards.len()));
        let frontier = Survey::of(&analysis).frontier();
        frontier.into_iter().filter_map(named).collect()
    }

    #[test]
    fn the_outermost_function_of_a_row_is_taken() {
        let sum = "total(v) where v = mknumber f; f = field(s, 2); end";
        assert_eq!(frontier(sum), [("v".into(), 0)]);
    }

    #[test]
    fn a_list_stays_and_its_text_is_taken() {
        let words = "scatter(fields(t)) where t = tolower(s); end";
        assert_eq!(frontier(words), [("t".into(), 0)]);
    }

    #[test]
    fn a_value_is_computed_only_for_the_rows_that_want_it() {
        let some = "total(v wvr p) where p = find(s, 'a') eq 0; v = mknumber s; end";
        assert_eq!(frontier(some), [("p".into(), 0), ("v".into(), 1)]);
        let seldom = "total(if index mod 99 eq 0 then v else 0 fi) where v = mknumber s; end";
        assert_eq!(frontier(seldom), []);
    }

    #[test]
    fn what_may_not_be_harmless_is_left_but_for_its_operands() {
        let power = "total(2 ** v) where v = mknumber s; end";
        assert_eq!(frontier(power), [("v".into(), 0)]);
    }

    #[test]
    fn the_program_still_computes_what_was_not_prepared() {
        let net = net_of("total(v) where v = mknumber field(s, 2); end");
        let analysis = Analysis::of(&net, Some(InputMode::Lines));
        let (net, prelude, count) = split_off_prelude(&analysis, false).unwrap();
        let Kind::If(_, computed, _) = *net.kind(variable(&net, "v")) else {
            panic!("`v` does not choose");
        };
        assert!(matches!(net.kind(computed), Kind::Apply(Op::MkNumber, _)));
        assert!(matches!(
            prelude.kind(prelude.output),
            Kind::Apply(Op::Cons, _)
        ));
        assert_eq!(count, 1);
    }
}
