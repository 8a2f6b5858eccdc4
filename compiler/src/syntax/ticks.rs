//! Under `--tick`, keeps ticks out of the keys, and out of the windows that they give no time for.
//!
//! ```text
//! e by k          e by k when not $tick
//! e per k         if $tick then "null" else e per (if $tick then NO_KEY else k fi) fi
//! e every w       e every w when not ($tick and w eq "null")
//! ```
//!
//! A tick must still move the clock of `by ... idle`, so there it has a key whose sessions give nothing.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::histories::TICK;
use pellucid_runtime::value::Value;

use super::tree::{ExprId, Infix, Kind, Prefix, Tree};
use super::{Meaning, Names};
use crate::arena::Arena;
use crate::source::Span;

/// No program can make this word.
const NO_KEY: &[u8] = b"$ no key";

struct Adder<'a> {
    tree: &'a mut Tree,
    names: &'a mut Names,
    span: Span,
}

impl Adder<'_> {
    fn add(&mut self, kind: Kind) -> ExprId {
        self.names.meanings.push(match kind {
            Kind::Name(_) => Meaning::Input,
            _ => Meaning::None,
        });
        self.tree.add(kind, self.span, self.span)
    }

    fn word(&mut self, word: &[u8]) -> ExprId {
        self.add(Kind::Constant(Value::word(word)))
    }

    fn tick(&mut self) -> ExprId {
        let test = self.add(Kind::Name("$tick".into()));
        self.tree.tick_tests.push(test);
        test
    }

    fn if_tick(&mut self, then: ExprId, default: ExprId) -> Kind {
        Kind::Choice {
            selector: None,
            arms: vec![(self.tick(), then)],
            default,
        }
    }

    /// The right operand of a `per` or `by`, with this key for a tick.
    fn with_key(&mut self, chooser: ExprId, word: &[u8]) -> ExprId {
        let (session, word) = (self.tree.session(chooser), self.word(word));
        let key = self.if_tick(word, session.map_or(chooser, |[key, ..]| key));
        let key = self.add(key);
        let Some([_, gap, clock]) = session else {
            return key;
        };
        let idle = self.add(Kind::Infix(Infix::Idle, key, gap));
        self.add(Kind::Infix(Infix::On, idle, clock))
    }

    /// Leaves out every tick, or only those at which `clock` is missing.
    fn passing_over(&mut self, history: Kind, clock: Option<ExprId>) -> Kind {
        let (history, mut test) = (self.add(history), self.tick());
        if let Some(clock) = clock {
            let null = self.word(b"null");
            let is_missing = self.add(Kind::Infix(Infix::Op(Op::Equal), clock, null));
            test = self.add(Kind::Infix(Infix::Op(Op::And), test, is_missing));
        }
        let test = self.add(Kind::Prefix(Prefix::Op(Op::Not), test));
        Kind::Infix(Infix::When, history, test)
    }

    fn heeding(
        &mut self,
        op: Infix,
        subject: ExprId,
        chooser: ExprId,
        size: usize,
    ) -> Option<Kind> {
        let same = Kind::Infix(op, subject, chooser);
        Some(match (op, self.tree.session(chooser)) {
            (Infix::By, None) => self.passing_over(same, None),
            (Infix::By, Some([.., clock])) => {
                let chooser = self.with_key(chooser, TICK);
                self.passing_over(Kind::Infix(op, subject, chooser), Some(clock))
            }
            (Infix::Per, _) => {
                let (chooser, null) = (self.with_key(chooser, NO_KEY), self.word(b"null"));
                let nulls = match size {
                    1 => null,
                    _ => self.add(Kind::Tuple(vec![null; size])),
                };
                let per = self.add(Kind::Infix(op, subject, chooser));
                self.if_tick(nulls, per)
            }
            (Infix::Every | Infix::Along, _) => {
                let late = self.tree.joined_by(chooser, Infix::Late);
                self.passing_over(same, Some(late.map_or(chooser, |[clock, _]| clock)))
            }
            _ => return None,
        })
    }
}

/// `sizes` has the number of components of each expression.
pub fn heed_ticks(tree: &mut Tree, names: &mut Names, sizes: &Arena<ExprId, usize>) {
    for id in tree.exprs.ids() {
        let (span, &Kind::Infix(op, subject, chooser)) =
            (tree.exprs[id].span, &tree.exprs[id].kind)
        else {
            continue;
        };
        let mut adder = Adder { tree, names, span };
        if let Some(kind) = adder.heeding(op, subject, chooser, sizes[id]) {
            tree.exprs[id].kind = kind;
        }
    }
}
