//! Copies what the output can reach, folding constants, merging nodes that are alike, and dropping
//! time operators that have nothing to move. Operands come before their users, cycles apart.

use pellucid_runtime::ops::{Cost, Op};
use pellucid_runtime::value::{Literal, Value};

use crate::analysis::Dimensions;
use crate::arena::{Arena, Id, Map};
use crate::net::{Constants, Kind, Net, Node, NodeId, ScopeId, Variable};

/// A larger value is computed when it is demanded, so that folding cannot take long.
const LARGEST_FOLDED: usize = 4096;
const MOST_ROUNDS: usize = 6;

#[derive(Clone, Copy)]
enum State {
    Unseen,
    /// Being copied. If a cycle has come back to it, its number is already taken.
    Open(Option<NodeId>),
    Done(NodeId),
}

struct Copier<'a> {
    old: &'a Net,
    dimensions: Option<&'a Dimensions>,
    /// Whether no later pass gives a search for an end a way to fail.
    tests_are_final: bool,
    uses: Arena<NodeId, u32>,
    states: Arena<NodeId, State>,
    nodes: Arena<NodeId, Node>,
    constants: Constants,
    merged: Map<Kind, NodeId>,
    called: Vec<ScopeId>,
}

/// Unless `thoroughly`, it only folds and merges, and relies on no analysis.
pub fn simplify(net: &Net, thoroughly: bool) -> Net {
    in_rounds(net, if thoroughly { MOST_ROUNDS } else { 0 }, true)
}

/// Simplifies thoroughly a net in which a search for an end may yet be made to give an `error`.
pub fn simplify_early(net: &Net) -> Net {
    in_rounds(net, MOST_ROUNDS, false)
}

fn in_rounds(net: &Net, rounds: usize, tests_are_final: bool) -> Net {
    let mut net = copy(net);
    for _ in 0..rounds {
        let before = net.nodes.len();
        net = round(&net, Some(&Dimensions::of(&net)), tests_are_final);
        if net.nodes.len() == before {
            break;
        }
    }
    // The last round may have left nodes that nothing uses.
    copy(&net)
}

pub(super) fn copy(old: &Net) -> Net {
    round(old, None, false)
}

fn round(old: &Net, dimensions: Option<&Dimensions>, tests_are_final: bool) -> Net {
    let (nodes, constants, merged, called) = Default::default();
    let mut copier = Copier {
        old,
        dimensions,
        tests_are_final,
        uses: old.uses(),
        states: old.nodes.table(State::Unseen),
        nodes,
        constants,
        merged,
        called,
    };
    let output = copier.node(old.output);
    let mut scopes = old.scopes.clone();
    scopes.values_mut().for_each(|scope| scope.results.clear());
    while let Some(function) = copier.called.pop() {
        if scopes[function].results.is_empty() {
            scopes[function].results = old.scopes[function]
                .results
                .iter()
                .map(|&result| copier.node(result))
                .collect();
        }
    }
    let survivor = |variable: &Variable| match copier.states[variable.node] {
        State::Done(node) => Some(Variable {
            node,
            ..variable.clone()
        }),
        _ => None,
    };
    let variables = old.variables.iter().filter_map(survivor).collect();
    Net {
        nodes: copier.nodes,
        scopes,
        constants: copier.constants,
        variables,
        columns: old.columns.clone(),
        needles: old.needles.clone(),
        condition: old.condition.clone(),
        missing: old.missing,
        usage: old.usage.clone(),
        sharing: old.sharing.clone(),
        output,
    }
}

fn weight(value: &Value) -> usize {
    let (mut weight, mut waiting) = (0, vec![value]);
    while let Some(value) = waiting.pop().filter(|_| weight <= LARGEST_FOLDED) {
        let words = value.as_big().map(|big| 8 * big.as_sign_words().1.len());
        weight += 1 + value.as_string().map(<[u8]>::len).or(words).unwrap_or(0);
        waiting.extend(
            value
                .as_list()
                .into_iter()
                .flatten()
                .take(LARGEST_FOLDED + 1),
        );
    }
    weight
}

impl Copier<'_> {
    fn node(&mut self, id: NodeId) -> NodeId {
        let span = self.old.nodes[id].span;
        match self.states[id] {
            State::Done(node) | State::Open(Some(node)) => return node,
            State::Open(None) => {
                let kind = Kind::Alias(NodeId::new(self.nodes.len()));
                let node = self.nodes.push(Node { kind, span });
                self.states[id] = State::Open(Some(node));
                return node;
            }
            State::Unseen => self.states[id] = State::Open(None),
        }
        let kind = self.rewritten(id);
        let node = match (self.states[id], kind) {
            (State::Open(Some(taken)), kind) => {
                self.nodes[taken].kind = kind;
                taken
            }
            (_, Kind::Alias(node)) => node,
            (_, kind) => self.add(kind, id),
        };
        self.states[id] = State::Done(node);
        node
    }

    fn add(&mut self, kind: Kind, like: NodeId) -> NodeId {
        let span = self.old.nodes[like].span;
        // Each `error` in the source reports its own place.
        if matches!(kind, Kind::Apply(Op::Fail, _)) {
            return self.nodes.push(Node { kind, span });
        }
        *self.merged.entry(kind).or_insert_with_key(|kind| {
            self.nodes.push(Node {
                kind: kind.clone(),
                span,
            })
        })
    }

    /// Skips a chain of aliases, so that a cycle is entered at a node that computes something.
    fn operand(&mut self, id: NodeId) -> NodeId {
        let mut chain = vec![id];
        while let Kind::Alias(next) = *self.old.kind(chain[chain.len() - 1]) {
            if chain.len() > 64 || matches!(self.states[chain[chain.len() - 1]], State::Done(_)) {
                break;
            }
            chain.push(next);
        }
        let node = self.node(chain[chain.len() - 1]);
        for &alias in &chain[..chain.len() - 1] {
            if matches!(self.states[alias], State::Unseen) {
                self.states[alias] = State::Done(node);
            }
        }
        node
    }

    fn value(&self, node: NodeId) -> Option<&Value> {
        match self.nodes[node].kind {
            Kind::Constant(id) => Some(&self.constants.all()[id]),
            _ => None,
        }
    }

    fn truth(&mut self, old: NodeId) -> Option<bool> {
        let node = self.operand(old);
        self.value(node)?.as_bool()
    }

    fn rewritten(&mut self, id: NodeId) -> Kind {
        let dimensions = self.dimensions;
        let timeless =
            |node| dimensions.is_some_and(|all| !all[node].time && !all[node].follows_parameter);
        let outside = |scope, node| dimensions.is_some_and(|all| all[node].home != scope);
        let same_as = match *self.old.kind(id) {
            Kind::Constant(constant) => {
                return self.constant(self.old.constants.all()[constant].clone());
            }
            Kind::First(operand) | Kind::Next(operand) | Kind::Current(_, operand)
                if timeless(operand) =>
            {
                Some(operand)
            }
            Kind::First(operand) => match *self.old.kind(operand) {
                Kind::Fby(first, _) => Some(first),
                _ => None,
            },
            Kind::Nest(scope, subject) if outside(scope, subject) => Some(subject),
            Kind::If(test, yes, no) => self.truth(test).map(|truth| if truth { yes } else { no }),
            Kind::Connect(op, left, _) => (self.truth(left) == Some(op == Op::Or)).then_some(left),
            Kind::Call { function, .. } => {
                self.called.push(function);
                None
            }
            _ => None,
        };
        if let Some(other) = same_as {
            return Kind::Alias(self.operand(other));
        }
        let kind = self
            .old
            .kind(id)
            .clone()
            .map_operands(|operand| self.operand(operand));
        match self.folded(&kind) {
            Some(value) => self.constant(value),
            None => (self.within_selection(&kind, id))
                .or_else(|| self.without_list(&kind, id))
                .or_else(|| self.without_whole(&kind, id))
                .or_else(|| self.converted_before_delay(&kind, id))
                .unwrap_or(kind),
        }
    }

    /// Text that is delayed only to be read as a number is read first, so no copy of it is kept.
    fn converted_before_delay(&mut self, kind: &Kind, id: NodeId) -> Option<Kind> {
        let (&Kind::Apply(op @ (Op::MkNumber | Op::Numeric | Op::Orderable), ref operand), Some(_)) =
            (kind, self.dimensions)
        else {
            return None;
        };
        let Kind::Fby(first, rest) = self.nodes[operand[0]].kind else {
            return None;
        };
        let is_private = self.uses[self.old.kind(id).operands()[0]] == 1;
        let mut convert = |text| is_private.then(|| self.add(Kind::Apply(op, vec![text]), id));
        let (rest, converted) = (convert(rest)?, convert(first)?);
        let Kind::First(start) = self.nodes[first].kind else {
            return Some(Kind::Fby(converted, rest));
        };
        let start = self.add(Kind::Apply(op, vec![start]), id);
        Some(Kind::Fby(self.add(Kind::First(start), id), rest))
    }

    /// A list of fields that is only counted or picked from is never built.
    fn without_list(&mut self, kind: &Kind, id: NodeId) -> Option<Kind> {
        let (Kind::Apply(op @ (Op::Length | Op::Nth | Op::Head), operands), Some(_)) =
            (kind, self.dimensions)
        else {
            return None;
        };
        let Kind::Apply(cut @ (Op::Fields | Op::Split), ref parts) = self.nodes[operands[0]].kind
        else {
            return None;
        };
        let mut parts = [parts, &operands[1..]].concat();
        if *op == Op::Head {
            let one = self.constant(Value::int(1));
            parts.push(self.add(one, id));
        }
        let fused = match (op, cut) {
            (Op::Length, Op::Fields) => Op::CountFields,
            (Op::Length, _) => Op::CountSplit,
            (_, Op::Fields) => Op::NthField,
            _ => Op::NthSplit,
        };
        Some(Kind::Apply(fused, parts))
    }

    /// A sorted vector that is only picked from, or a replacement that is only measured, is never
    /// built, unless it would have served for several picks.
    fn without_whole(&self, kind: &Kind, id: NodeId) -> Option<Kind> {
        let (Kind::Apply(op, operands), Some(dimensions)) = (kind, self.dimensions) else {
            return None;
        };
        let Kind::Apply(inner, ref parts) = self.nodes[*operands.first()?].kind else {
            return None;
        };
        let fused = match (op, inner) {
            (Op::Item, Op::SortVector) => Op::Ranked,
            (Op::Length, Op::Replace) => Op::ReplacedLength,
            _ => return None,
        };
        let whole = self.old.kind(id).operands()[0];
        let is_private = self.uses[whole] == 1 && dimensions[whole] == dimensions[id];
        is_private.then(|| Kind::Apply(fused, [parts, &operands[1..]].concat()))
    }

    /// For `x asa p` and `x wvr p`: whether it is the former, `x`, and the search for `p`.
    fn selection(&self, node: NodeId) -> Option<(bool, NodeId, NodeId)> {
        let (once, selected) = match self.nodes[node].kind {
            Kind::First(selected) => (true, selected),
            _ => (false, node),
        };
        let Kind::At { stream, time } = self.nodes[selected].kind else {
            return None;
        };
        matches!(self.nodes[time].kind, Kind::Search(_)).then_some((once, stream, time))
    }

    /// `(a asa p) / (b asa p)` is `a / b asa p`, which passes over the input once, not twice with
    /// all of it kept in between. The same goes for `wvr`.
    fn within_selection(&mut self, kind: &Kind, id: NodeId) -> Option<Kind> {
        let operands = kind.operands();
        let is_choice = matches!(kind, Kind::If(test, ..) if self.selection(*test).is_some());
        let is_pack = self.tests_are_final && matches!(kind, Kind::Apply(Op::Pack, _));
        if !is_choice
            && !is_pack
            && !matches!(kind, Kind::Apply(op, _) if op.propagates_faults() && !op.marks_history())
        {
            return None;
        }
        let selections: Vec<_> = operands
            .iter()
            .map(|&operand| self.selection(operand))
            .collect();
        let (once, _, time) = selections.iter().find_map(|selection| *selection)?;
        // A search that failed would leave its fault in the pack, and not in place of it.
        let asks_for_end =
            |test: NodeId| matches!(self.nodes[test].kind, Kind::Apply(Op::IsEod, _));
        (!is_pack || asks_for_end(self.nodes[time].kind.operands()[0])).then_some(())?;
        let fits =
            |(&operand, selection): (&NodeId, &Option<(bool, NodeId, NodeId)>)| match *selection {
                Some((also_once, _, same_time)) => (also_once, same_time) == (once, time),
                None if is_choice => matches!(
                    self.nodes[operand].kind,
                    Kind::Constant(_) | Kind::Apply(Op::Fail, _)
                ),
                None => self.value(operand).is_some_and(|value| !value.is_eod()),
            };
        // A selection that is wanted elsewhere too would be searched for twice.
        let old = self.old.kind(id).operands();
        let is_private =
            |(old, selection): (&NodeId, &Option<_>)| selection.is_some() && self.uses[*old] == 1;
        let gains =
            selections.iter().flatten().count() > 1 || old.iter().zip(&selections).any(is_private);
        if self.dimensions.is_none() || !gains || !operands.iter().zip(&selections).all(fits) {
            return None;
        }
        let inner = kind
            .clone()
            .map_operands(|operand| self.selection(operand).map_or(operand, |found| found.1));
        let selected = Kind::At {
            stream: self.add(inner, id),
            time,
        };
        Some(if once {
            Kind::First(self.add(selected, id))
        } else {
            selected
        })
    }

    fn constant(&mut self, value: Value) -> Kind {
        Kind::Constant(
            self.constants
                .intern(value)
                .expect("only values with a literal form are folded"),
        )
    }

    fn folded(&self, kind: &Kind) -> Option<Value> {
        let op = match *kind {
            Kind::First(operand) | Kind::Next(operand) => return self.value(operand).cloned(),
            Kind::Apply(op, _) | Kind::Connect(op, ..) if op.is_foldable() => op,
            _ => return None,
        };
        let values = kind
            .operands()
            .into_iter()
            .map(|operand| self.value(operand).cloned());
        let values: Vec<Value> = values.collect::<Option<_>>()?;
        let size: usize = values.iter().map(weight).sum();
        let magnitude =
            |value: &Value| (value.as_int()).map_or(usize::MAX, |n| n.unsigned_abs() as usize);
        let exponent = || match op {
            Op::Range => magnitude(&values[0]).max(magnitude(&values[1])),
            _ => magnitude(&values[1]),
        };
        if size > LARGEST_FOLDED
            || op.describe().cost == Cost::Explosive && exponent().saturating_mul(size) > 256
        {
            return None;
        }
        op.fold(&values)
            .filter(|value| Literal::of(value).is_some())
    }
}
