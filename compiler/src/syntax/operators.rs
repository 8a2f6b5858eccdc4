//! Groups a chain of operands and operators by the manual's table of precedence.

use pellucid_runtime::ops::Op;

use super::tree::{ExprId, Infix, Kind, Prefix, Tree};
use crate::source::Span;

/// A higher level binds tighter.
pub(super) fn infix_level(op: Infix) -> u8 {
    match op {
        Infix::Whenever | Infix::Asa | Infix::Upon | Infix::Attime => 1,
        Infix::By | Infix::When | Infix::Every | Infix::Along => 1,
        Infix::For(_) | Infix::Over(_) => 1,
        Infix::Per => 2,
        Infix::Late | Infix::Idle | Infix::On => 3,
        Infix::Fby | Infix::Cby(_) => 4,
        Infix::Op(Op::Cons | Op::Append) => 5,
        Infix::Op(Op::Or) => 6,
        Infix::Op(Op::And) => 7,
        Infix::Op(Op::Add | Op::Subtract) => 10,
        Infix::Op(Op::Multiply | Op::Divide | Op::Div | Op::Mod) => 11,
        Infix::Op(Op::Power) => 12,
        Infix::Op(Op::Concat) => 13,
        Infix::Op(_comparison) => 9,
    }
}

fn prefix_level(op: Prefix) -> u8 {
    match op {
        Prefix::Op(Op::Not) => 8,
        Prefix::Op(Op::Negate | Op::Plus) => 11,
        _ => 14,
    }
}

fn groups_to_the_right(op: Infix) -> bool {
    matches!(
        op,
        Infix::Fby | Infix::Cby(_) | Infix::Op(Op::Cons | Op::Append | Op::Concat)
    )
}

enum Waiting {
    Prefix(Prefix),
    Infix(Infix, ExprId),
}

/// The operators that still lack a right operand, and the latest operand.
#[derive(Default)]
pub struct Chain {
    waiting: Vec<(Waiting, u8, Span)>,
    last: Option<ExprId>,
}

impl Chain {
    pub fn operand(mut self, operand: ExprId) -> Chain {
        self.last = Some(operand);
        self
    }

    pub fn prefix(mut self, (op, span): (Prefix, Span)) -> Chain {
        self.waiting
            .push((Waiting::Prefix(op), prefix_level(op), span));
        self
    }

    pub fn infix(mut self, (op, span): (Infix, Span), tree: &mut Tree) -> Chain {
        let left = self.reduce(infix_level(op) + u8::from(groups_to_the_right(op)), tree);
        self.waiting
            .push((Waiting::Infix(op, left), infix_level(op), span));
        self
    }

    pub fn finish(mut self, tree: &mut Tree) -> ExprId {
        self.reduce(0, tree)
    }

    /// Applies the waiting operators of at least this level.
    fn reduce(&mut self, level: u8, tree: &mut Tree) -> ExprId {
        let mut right = self.last.take().expect("the grammar puts an operand here");
        while let Some((op, _, span)) = self.waiting.pop_if(|waiting| waiting.1 >= level) {
            let (kind, start) = match op {
                Waiting::Prefix(op) => (Kind::Prefix(op, right), span),
                Waiting::Infix(op, left) => (Kind::Infix(op, left, right), tree.exprs[left].extent),
            };
            right = tree.add(kind, span, start.to(tree.exprs[right].extent));
        }
        right
    }
}
