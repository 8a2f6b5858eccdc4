//! Rewrites the step of some state as it is for certain rows, until all that is left of it but the
//! state itself are functions of one row.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Analysis, Reach, Reaches, Type};
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId, ROOT};
use crate::rewrite::editor::Editor;

/// Nodes that are taken to have the values of others.
pub type Given = Map<NodeId, NodeId>;

pub struct Rows<'a> {
    analysis: &'a Analysis<'a>,
    reaches: &'a Reaches,
    /// The reach of a function of one row.
    row: Reach,
    pub editor: Editor,
    /// Whether a test for `eod` or `error` is taken to be false.
    are_sound: bool,
    /// What has been taken to be false. A row for which one is not is left to the program's own step.
    checks: Vec<NodeId>,
    is_rowwise: Map<NodeId, bool>,
}

impl<'a> Rows<'a> {
    pub fn new(
        analysis: &'a Analysis<'a>,
        reaches: &'a Reaches,
        row: Reach,
        are_sound: bool,
    ) -> Rows<'a> {
        let editor = Editor::new(analysis.net.clone());
        Rows {
            analysis,
            reaches,
            row,
            editor,
            are_sound,
            checks: Vec::new(),
            is_rowwise: Map::default(),
        }
    }

    pub fn net(&self) -> &Net {
        &self.editor.net
    }

    pub fn may_be(&self, node: NodeId, kinds: Type) -> bool {
        // A choice that has been made here has no type of its own.
        let net = self.net();
        let is_new_choice = |node| {
            self.analysis.net.nodes.get(node).is_none() && matches!(net.kind(node), Kind::If(..))
        };
        let parts = net.reached([node], |part| match is_new_choice(part) {
            true => net.kind(part).branches(),
            false => Vec::new(),
        });
        parts.into_iter().any(|part| match is_new_choice(part) {
            true => Type::FAULT.may_be(kinds),
            false => self.analysis.types.of_any(part).may_be(kinds),
        })
    }

    /// Whether a node depends on the present row alone, if on any.
    pub fn is_rowwise(&mut self, node: NodeId) -> bool {
        if self.analysis.net.nodes.get(node).is_some() {
            let (rank, reach) = (self.analysis.dimensions[node], self.reaches[node]);
            return rank.home == ROOT
                && rank.space == 0
                && (reach == self.row || reach == Reach::Free && !rank.time);
        } else if let Some(&known) = self.is_rowwise.get(&node) {
            return known;
        }
        let kind = self.net().kind(node).clone();
        let answer = matches!(kind, Kind::Constant(_))
            || kind.is_pointwise()
                && kind
                    .operands()
                    .into_iter()
                    .all(|part| self.is_rowwise(part));
        self.is_rowwise.insert(node, answer);
        answer
    }

    fn truth(&self, node: NodeId) -> Option<bool> {
        self.net().constant(node)?.as_bool()
    }

    /// A conditional, unless its test is a constant.
    pub fn choose(&mut self, test: NodeId, yes: NodeId, no: NodeId) -> NodeId {
        match self.truth(test) {
            Some(truth) => {
                if truth {
                    yes
                } else {
                    no
                }
            }
            None => self.editor.choose(test, yes, no),
        }
    }

    /// The test for a row that the folds do not cover: this one, or any of the checks.
    pub fn unusual(&mut self, test: NodeId) -> NodeId {
        let (yes, checks) = (self.editor.boolean(true), std::mem::take(&mut self.checks));
        checks
            .into_iter()
            .fold(test, |others, check| self.choose(check, yes, others))
    }

    fn taken_as_false(&mut self, check: NodeId) -> NodeId {
        if !self.checks.contains(&check) {
            self.checks.push(check);
        }
        self.editor.boolean(false)
    }

    /// Leaves to the program's own step each row where this value is `eod` or `error`.
    pub fn require_sound(&mut self, value: NodeId) -> Option<()> {
        let check = self.editor.apply(Op::IsError, [value]);
        self.is_rowwise(value)
            .then(|| _ = self.taken_as_false(check))
    }

    /// The node with what is given put in its place, and what that decides left out.
    pub fn specialised(&mut self, node: NodeId, given: &Given, is_test: bool) -> NodeId {
        let mut known = Map::default();
        known.extend(
            given
                .iter()
                .flat_map(|(&node, &value)| [false, true].map(|is_test| ((node, is_test), value))),
        );
        self.copy(node, is_test, &mut known)
    }

    fn copy(
        &mut self,
        node: NodeId,
        is_test: bool,
        known: &mut Map<(NodeId, bool), NodeId>,
    ) -> NodeId {
        let kind = self.net().kind(node).clone();
        if let Some(&copy) = known.get(&(node, is_test)) {
            return copy;
        } else if !kind.is_pointwise() || self.is_rowwise(node) && !(is_test && self.are_sound) {
            return node;
        }
        known.insert((node, is_test), node);
        let copy = match kind {
            Kind::If(test, yes, no) => {
                let test = self.copy(test, true, known);
                match self.truth(test) {
                    Some(truth) => self.copy(if truth { yes } else { no }, is_test, known),
                    None => {
                        let branches = [yes, no].map(|branch| self.copy(branch, is_test, known));
                        self.either(test, branches)
                    }
                }
            }
            Kind::Connect(op, left, right) => {
                let left = self.copy(left, true, known);
                match self.truth(left) {
                    Some(truth) if truth == (op == Op::Or) => left,
                    _ => {
                        let right = self.copy(right, true, known);
                        self.folded(Kind::Connect(op, left, right))
                    }
                }
            }
            Kind::Apply(op @ (Op::IsEod | Op::IsError), ref operand) => {
                let tested = self.copy(operand[0], false, known);
                self.test_of_fault(op, tested)
            }
            kind => {
                let of_tests = matches!(kind, Kind::Apply(Op::Not | Op::Admits, _));
                let kind = kind.map_operands(|operand| self.copy(operand, of_tests, known));
                self.folded(kind)
            }
        };
        known.insert((node, is_test), copy);
        copy
    }

    /// A choice between two that are alike is no choice, if the test is true or false.
    fn either(&mut self, test: NodeId, [yes, no]: [NodeId; 2]) -> NodeId {
        if yes != no {
            return self.editor.choose(test, yes, no);
        } else if self.is_rowwise(test) {
            let never = self.editor.boolean(false);
            let check = self.editor.choose(test, never, never);
            self.taken_as_false(check);
        } else if self.may_be(test, !Type::BOOLEAN) {
            return self.editor.choose(test, yes, no);
        }
        yes
    }

    fn test_of_fault(&mut self, op: Op, tested: NodeId) -> NodeId {
        // A lookup is `eod` or `error` if its key is, or its records. A merge refuses such records.
        let tested = self
            .net()
            .applied(tested, Op::Lookup)
            .map_or(tested, |[_, key]| key);
        let test = self.folded(Kind::Apply(op, vec![tested]));
        if !self.are_sound || !self.is_rowwise(test) || self.truth(test).is_some() {
            return test;
        }
        // No other thread meets the end of the input.
        match op == Op::IsEod && !self.may_be(tested, Type::OWN_END) {
            true => self.editor.boolean(false),
            false => self.taken_as_false(test),
        }
    }

    fn folded(&mut self, kind: Kind) -> NodeId {
        let constant = |operand| {
            self.net()
                .constant(operand)
                .filter(|value| value.as_bool().is_some())
                .cloned()
        };
        let operands: Option<Vec<Value>> = kind.operands().into_iter().map(constant).collect();
        let truth = match (&kind, operands) {
            (Kind::Apply(op, _) | Kind::Connect(op, ..), Some(mut operands))
                if op.is_foldable() =>
            {
                op.apply(&mut operands, 0).as_bool()
            }
            _ => None,
        };
        match truth {
            Some(truth) => self.editor.boolean(truth),
            None => self.editor.add(kind),
        }
    }
}
