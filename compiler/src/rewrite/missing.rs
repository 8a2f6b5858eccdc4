//! With `--missing`, makes `"null"` a missing value. This is part of the meaning.
//!
//! ```text
//! kg * 2                  becomes    if Lacks(kg) then "null" else kg * 2 fi
//! id wvr not (kg > 4)     becomes    id wvr not if Lacks(kg) then true else kg > 4 fi
//! ```
//!
//! The operators themselves stay as they are, so a missing value is a branch like any other, and
//! later passes and both engines need know nothing of it. `Lacks` takes all the operands, in order,
//! so that `eod` and `error` still come first. Only what may be missing is tested.
//!
//! The pass also answers the library's questions, so that without the flag they leave no trace.
//!
//! | the library writes | for |
//! |---|---|
//! | `_missing(x)` | whether `x` is missing, which `eod` and `error` are not |
//! | `_lacks(a, b, c)` | whether any is, unless one is `eod` or `error` |
//! | `_nullable(x)` | whether `x` may ever be, as far as the compiler knows |
//! | `_present(x)` | `x`, where a test has shown that it is not |
//! | `_truth(p)` | `p`, or false if it is missing |

use pellucid_runtime::ops::{Op, Takes, Yields};
use pellucid_runtime::settings::Settings;
use pellucid_runtime::value::Value;

use super::paths::{constant, unaliased};
use crate::analysis::nullable;
use crate::arena::{Arena, Map};
use crate::net::{Kind, Net, NodeId, Rule};
use crate::source::Span;

struct Rewriter<'a> {
    /// The net as it was, whose nodes keep their numbers and their values in `net`.
    old: &'a Net,
    net: Net,
    nullable: Arena<NodeId, bool>,
    span: Span,
    views: Map<(NodeId, bool), NodeId>,
    /// The views that are still placeholders.
    waiting: Vec<(NodeId, bool)>,
}

impl Rewriter<'_> {
    fn add(&mut self, kind: Kind) -> NodeId {
        self.net.add(kind, self.span)
    }

    fn apply(&mut self, op: Op, operands: &[NodeId]) -> NodeId {
        self.add(Kind::Apply(op, operands.into()))
    }

    fn constant(&mut self, value: Value) -> NodeId {
        self.net.add_constant(value, self.span)
    }

    fn boolean(&mut self, truth: bool) -> NodeId {
        self.constant(Value::boolean(truth))
    }

    fn is_fixed(&self, node: NodeId) -> bool {
        !self.nullable[node] && constant(self.old, node).is_some_and(|value| !value.is_fault())
    }

    /// The test for an operator that is given a missing value, if it may be.
    fn lacks(&mut self, node: NodeId) -> Option<NodeId> {
        let Kind::Apply(op, ref operands) = *self.old.kind(node) else {
            return None;
        };
        if op == Op::Format {
            return self.nullable[node].then(|| self.apply(Op::FormatLacks, operands));
        }
        let is_passed = |at: usize| self.nullable[operands[at]] && op.passes_null(at);
        (0..operands.len()).any(is_passed).then_some(())?;
        let mut tested = Vec::new();
        for (at, &operand) in operands.iter().enumerate() {
            if self.nullable[operand] && !op.passes_null(at) {
                // It may be `"null"` and welcome, but it may also be `eod` or `error`.
                tested.push(self.apply(Op::IsAtom, &[operand]));
            } else if !self.is_fixed(operand) {
                tested.push(operand);
            }
        }
        tested.resize(3, tested[0]);
        Some(self.apply(Op::Lacks, &tested))
    }

    /// What an operator gives for a missing value.
    fn gap(&mut self, op: Op, operands: &[NodeId]) -> NodeId {
        let varying = |&at: &usize| !self.is_fixed(operands[at]);
        let varying = Vec::from_iter((0..operands.len()).filter(varying));
        let mut numbers = (varying.iter()).filter(|&&at| op.describe().takes[at] == Takes::Number);
        match numbers.next() {
            _ if op == Op::IsNull => self.boolean(true),
            // Text that is no number is reported even beside a gap.
            Some(&first) if varying.len() > 1 && op.on_text().is_none() => {
                let last = *numbers.next_back().unwrap_or(&first);
                self.apply(Op::Gap, &[operands[first], operands[last]])
            }
            _ => self.constant(Value::null()),
        }
    }

    /// A condition with this truth in place of a missing value.
    fn view(&mut self, condition: NodeId, truth: bool) -> NodeId {
        if !self.nullable[condition] {
            return condition;
        }
        let view = (unaliased(self.old, condition), truth);
        *self.views.entry(view).or_insert_with(|| {
            self.waiting.push(view);
            self.net.add_placeholder(self.old.nodes[view.0].span)
        })
    }

    /// A view is made from those of its parts, so that a condition never holds `"null"` itself.
    fn viewed(&mut self, node: NodeId, truth: bool) -> Kind {
        let instead = self.boolean(truth);
        match *self.old.kind(node) {
            Kind::Apply(Op::Not, ref operand) => {
                Kind::Apply(Op::Not, vec![self.view(operand[0], !truth)])
            }
            // A missing operand does not decide, so the other one is asked.
            Kind::Connect(op, left, right) if truth != (op == Op::Or) => {
                Kind::Connect(op, self.view(left, truth), self.view(right, truth))
            }
            // If neither has decided, all that is left to ask is whether one was missing.
            Kind::Connect(op, left, right) => {
                let test = self.view(node, !truth);
                let undecided = match [left, right].map(|side| self.view(side, truth)) {
                    [only, _] if !self.nullable[right] => only,
                    [_, only] if !self.nullable[left] => only,
                    [left, right] => self.add(Kind::Connect(op, left, right)),
                };
                match op {
                    Op::Or => Kind::If(test, instead, undecided),
                    _ => Kind::If(test, undecided, instead),
                }
            }
            Kind::Apply(op, _)
                if op.describe().yields == Yields::Boolean
                    && let Kind::If(lacks, gap, computed) = *self.net.kind(node)
                    && self.net.constant(gap).is_some() =>
            {
                Kind::If(lacks, instead, computed)
            }
            _ => Kind::If(self.apply(Op::Lacks, &[node; 3]), instead, node),
        }
    }

    /// The answer to a question of the library's.
    fn answer(&mut self, op: Op, operands: &[NodeId]) -> Option<NodeId> {
        let (&first, is_possible) = (
            operands.first()?,
            operands.iter().any(|&one| self.nullable[one]),
        );
        Some(match op {
            Op::Present => first,
            Op::Truth => self.view(first, false),
            Op::MayBeMissing => self.boolean(is_possible),
            Op::IsMissing | Op::Lacks if !is_possible => self.boolean(false),
            Op::IsMissing => {
                let (has_ended, no) = (self.apply(Op::IsEod, &[first]), self.boolean(false));
                let lacks = self.apply(Op::Lacks, &[first; 3]);
                let is_missing = self.apply(Op::Admits, &[lacks]);
                self.add(Kind::If(has_ended, no, is_missing))
            }
            _ => return None,
        })
    }

    fn rewritten(&mut self, node: NodeId) -> Option<Kind> {
        Some(match *self.old.kind(node) {
            Kind::Apply(op, ref operands) => match self.answer(op, operands) {
                Some(answer) => Kind::Alias(answer),
                None => Kind::If(
                    self.lacks(node)?,
                    self.gap(op, operands),
                    self.apply(op, operands),
                ),
            },
            Kind::Connect(..) if self.nullable[node] => {
                let [yes, no, null] = [Value::boolean(true), Value::boolean(false), Value::null()]
                    .map(|value| self.constant(value));
                let (holds, may_hold) = (self.view(node, false), self.view(node, true));
                Kind::If(holds, yes, self.add(Kind::If(may_hold, null, no)))
            }
            // The branch that is not taken must not count when the next passes judge the program.
            Kind::If(test, yes, no) if let Some(truth) = self.settled(test) => {
                Kind::Alias(if truth { yes } else { no })
            }
            Kind::If(test, yes, no) => Kind::If(self.view(test, false), yes, no),
            Kind::Search(test) => Kind::Search(self.view(test, false)),
            Kind::Admitted {
                rule: rule @ Rule::Condition,
                condition,
                depth,
            } => Kind::Admitted {
                rule,
                condition: self.view(condition, false),
                depth,
            },
            _ => return None,
        })
    }

    /// The truth of a question of the library's that has been answered by a constant.
    fn settled(&self, test: NodeId) -> Option<bool> {
        matches!(self.old.kind(test), Kind::Apply(..)).then_some(())?;
        constant(&self.net, test)?.as_bool()
    }
}

/// Takes the net as it was built, in which a test comes before its conditional.
pub fn pass_nulls_on(mut old: Net, flags: &Settings) -> Net {
    old.missing = flags.missing.is_some();
    let mut rewriter = Rewriter {
        nullable: match old.missing {
            true => nullable(&old, flags.input),
            false => old.nodes.table(false),
        },
        old: &old,
        net: old.clone(),
        span: Span::default(),
        views: Map::default(),
        waiting: Vec::new(),
    };
    for (id, node) in old.nodes.iter() {
        rewriter.span = node.span;
        if let Some(kind) = rewriter.rewritten(id) {
            rewriter.net.nodes[id].kind = kind;
        }
    }
    while let Some(view @ (node, truth)) = rewriter.waiting.pop() {
        rewriter.span = old.nodes[node].span;
        let kind = rewriter.viewed(node, truth);
        rewriter.net.nodes[rewriter.views[&view]].kind = kind;
    }
    rewriter.net
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::image::InputMode;
    use pellucid_runtime::ops::Form;

    use super::*;
    use crate::pipeline::Options;
    use crate::testing::net_with;

    fn net(source: &str, is_missing: bool) -> Net {
        let mut options = Options::default();
        options.settings.input = Some(InputMode::Csv);
        options.settings.missing = is_missing.then(Vec::new);
        net_with(&options, source)
    }

    fn is_tested(source: &str, is_missing: bool) -> bool {
        net(source, is_missing)
            .operators()
            .any(|op| op == Op::Lacks)
    }

    #[test]
    fn only_what_may_be_missing_is_tested() {
        let summaries = "[% count(v), least(v), stddev(v), last(sums(v)), max(1, last(v)) %]";
        assert!(is_tested(summaries, true) && !is_tested(summaries, false));
        assert!(!is_tested(
            "total(index * 2 wvr v eq 'a' or number(v, 0) > 1)",
            true
        ));
    }

    #[test]
    fn what_a_list_or_a_table_holds_is_followed() {
        let count = |more| {
            format!("get(t, k, 0) + 1 where t = table(nil) fby put(t, k, hd [% {more} %]); end")
        };
        assert!(is_tested(&count("v"), true) && !is_tested(&count("index"), true));
    }

    #[test]
    fn every_function_of_a_number_or_a_string_passes_a_missing_value_on() {
        for op in Op::ALL.iter().map(|op| op.describe()) {
            let needs = |takes| matches!(takes, &(Takes::Number | Takes::String));
            // The operands of `option` are constants.
            let is_callable = !op.name.starts_with('_') && op.name != "option";
            if op.form == Form::Function && is_callable && op.takes.iter().any(needs) {
                let call = format!("{}({})", op.name, vec!["v"; op.takes.len()].join(", "));
                let asks = |op| matches!(op, Op::Lacks | Op::FormatLacks);
                assert!(net(&call, true).operators().any(asks), "{call}");
            }
        }
    }

    #[test]
    fn summaries_that_pass_over_gaps_are_still_folds() {
        for summary in [
            "count(v)",
            "average(v * w)",
            "least(v)",
            "greatest(+v)",
            "last(v)",
            "length counts(v)",
        ] {
            for key in [
                "",
                " by k",
                " by k when v > 0 and w < 9",
                " when w > 0 by [% k, j %]",
            ] {
                let source = format!("{summary}{key}");
                let workers = net(&source, true).sharing.workers;
                assert!(
                    matches!(workers, crate::net::Workers::Summarise(..)),
                    "{source}"
                );
            }
        }
    }
}
