//! Keys, conditions and summaries that never end, so that a program would go on looking for rows
//! in silence, and keys that end the output too soon.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Analysis, Answers, Outcome, Sample, Type};
use crate::diagnostic::Diagnostic;
use crate::net::{Closing, Keying, Kind, Net, NodeId, Rule, ScopeId};
use crate::source::Sources;

/// Whether the subject of a `by` searches for the end of something in its sub-history.
fn has_summary(analysis: &Analysis, scope: ScopeId) -> bool {
    analysis.net.nodes.iter().any(|(id, node)| {
        matches!(node.kind, Kind::Apply(Op::IsEod, _)) && analysis.dimensions[id].home == scope
    })
}

/// Whether a node is `eod` when these values are.
fn passes_end(analysis: &Analysis, node: NodeId, has_ended: &dyn Fn(&Sample) -> bool) -> bool {
    let given = |at: &Sample| has_ended(at).then_some(Outcome::Eod);
    analysis.endings().outcome(Sample::of(node), &given) == Outcome::Eod
}

fn warning(
    analysis: &Analysis,
    answers: &Answers,
    sources: &Sources,
    node: NodeId,
) -> Option<Diagnostic> {
    let (net, span) = (analysis.net, analysis.net.nodes[node].span);
    match *net.kind(node) {
        Kind::Keyed {
            keying: Keying::By,
            scope,
            key,
            ..
        } => {
            let key = net.kind(key).operands()[0];
            let has_few_values =
                !analysis.varies(key) || matches!(net.kind(key), Kind::Apply(Op::Mod, _));
            let waits = analysis.demand.reads_directly[node]
                && !analysis.types[key].may_be(Type::EOD)
                && (has_few_values || has_summary(analysis, scope));
            let label = match net.scopes[scope].closing {
                Some(Closing::Window) => "`every` opens more windows until its number is `eod`",
                _ => "`by` looks for more rows until its key is `eod`",
            };
            let hint =
                "end the key with the input, as in `if iseod x then eod else index div 10 fi`";
            waits.then(|| Diagnostic::warning("this key never ends", span, label).hint(hint))
        }
        Kind::Keyed {
            keying: Keying::Per,
            scope,
            subject,
            ..
        } => {
            let label = "`next` is `eod` there, and the rows after it are lost";
            let hint =
                "test for it, as in `if iseod next x then \"null\" else next x - x fi per k`";
            let is_later_row = |at: &Sample| match *net.kind(at.node) {
                Kind::At { time, .. } => {
                    at.offset > 0
                        && matches!(*net.kind(time), Kind::Members(own, _) if own == scope)
                }
                _ => false,
            };
            (passes_end(analysis, subject, &is_later_row)
                && passes_end(analysis, net.output, &|at| at.node == node))
            .then(|| {
                Diagnostic::warning("this ends the output at a key's last row", span, label)
                    .hint(hint)
            })
        }
        // `count(1) by k` is a habit from SQL. Its test has been folded by now, unless the constant
        // is a sample.
        Kind::Search(test) if sources.is_library(span) => {
            let label = "it waits for the end of a constant, which has none";
            let home = &net.scopes[analysis.dimensions[test].home];
            let hint = match sources.text(home.span) {
                "over" => {
                    "under `over` only the item ends, and all else holds the value of its row"
                }
                _ => "to count rows, count something that ends with them, such as the key",
            };
            let is_endless = match net.applied(test, Op::IsEod) {
                Some([stream]) => {
                    (answers.contains(stream) || !analysis.varies(stream))
                        && !analysis.types[stream].may_be(Type::OWN_END)
                }
                None => net.constant(test)?.as_bool() == Some(false),
            };
            is_endless.then(|| {
                Diagnostic::warning("this summary never ends", span.reported(), label).hint(hint)
            })
        }
        Kind::Admitted {
            rule: Rule::Items,
            condition: list,
            ..
        } if sources.text(span) == "for" => {
            let label = "`for` goes through it again at every time";
            let hint = "`once(list)` ends after one time, and `over` goes through a list once";
            let samples = net.samples_at(node);
            let is_constant = |&(_, stream): &(NodeId, NodeId)| answers.contains(stream);
            let [written] = net.applied(list, Op::Items).unwrap_or([list]);
            let is_empty = net
                .constant(written)
                .is_some_and(|list| list.equals(&Value::NIL));
            ((is_empty || samples.iter().all(is_constant))
                && !analysis.types[list].may_be(Type::OWN_END))
            .then(|| Diagnostic::warning("this list never ends", span, label).hint(hint))
        }
        Kind::Admitted {
            rule: Rule::Order,
            condition: timed,
            ..
        } => {
            let [_, time, late] = net.applied(timed, Op::Timed)?;
            let waits = !analysis.varies(time) || net.constant(late).is_some_and(Value::is_list);
            let label = "`along` holds its rows until its number is `eod`";
            let hint = "end the number with the input, as in `if iseod x then eod else -index fi`";
            (waits && !analysis.types[time].may_be(Type::EOD))
                .then(|| Diagnostic::warning("this order never ends", span, label).hint(hint))
        }
        Kind::Admitted { condition, .. } => {
            let Kind::Apply(Op::Less | Op::AtMost | Op::Equal, pair) = net.kind(condition) else {
                return None;
            };
            let label = "after its last row, the condition is false for ever";
            let hint = "end the stream with `take(n, x)`, or with `-n`";
            (*net.kind(pair[0]) == Kind::Index && net.integer(pair[1]).is_some())
                .then(|| Diagnostic::warning("this condition never ends", span, label).hint(hint))
        }
        _ => None,
    }
}

/// The net must still have its sub-histories.
pub fn endless_sub_histories(net: &Net, sources: &Sources) -> Vec<Diagnostic> {
    let is_suspect = |kind: &Kind| match *kind {
        Kind::Search(test) => net.constant(test).is_some(),
        Kind::Nest(scope, _) => sources.text(net.scopes[scope].span) == "over",
        _ => kind.scans_rows(),
    };
    if !net.nodes.values().any(|node| is_suspect(&node.kind)) {
        return Vec::new();
    }
    let (analysis, answers) = (Analysis::of(net, None), Answers::of(net));
    let mut warnings: Vec<_> = net
        .nodes
        .ids()
        .filter_map(|node| {
            Some((
                net.nodes[node].span,
                warning(&analysis, &answers, sources, node)?,
            ))
        })
        .collect();
    warnings.sort_by_key(|&(span, _)| span);
    warnings.dedup_by_key(|&mut (span, _)| span);
    warnings.into_iter().map(|(_, warning)| warning).collect()
}

#[cfg(test)]
mod tests {
    use crate::pipeline::{Compilation, NoFiles, Options};
    use crate::source::Sources;

    fn warns(source: &str) -> bool {
        let mut compilation = Compilation {
            sources: Sources::default(),
            options: &Options::default(),
            diagnostics: Vec::new(),
        };
        (compilation.sources).add("test".into(), None, false, source.as_bytes());
        compilation.net(&NoFiles).expect("the program compiles");
        let rendered =
            crate::diagnostic::render(&compilation.diagnostics, &compilation.sources, false);
        rendered.contains("never ends") || rendered.contains("ends the output")
    }

    #[test]
    fn a_key_or_condition_that_outlasts_its_rows_is_pointed_out() {
        assert!(warns("total(x) by index div 10"));
        assert!(warns("x by index mod 3"));
        assert!(warns("x when index < 5"));
        assert!(warns("count(1) by k"));
        assert!(warns("count(k) over x in l"));
        assert!(warns("x along -index"));
        assert!(warns("[% k, x %] for x in nil"));
        assert!(warns("total(rate) when x > 0 where rate = 2; end"));
    }

    #[test]
    fn a_look_past_a_key_s_last_row_is_pointed_out_unless_it_is_tested_for() {
        assert!(warns("[% x, next x - x per x mod 7 %]"));
        assert!(!warns(
            "if iseod next x then 0 else next x - x fi per x mod 7"
        ));
        assert!(!warns("iseod (next x per x mod 7)"));
        assert!(!warns("(s where s = x fby s + next x; end) per x mod 7"));
    }

    #[test]
    fn one_that_lets_the_program_end_is_not() {
        assert!(!warns("x by index div 10"));
        assert!(!warns("count(k * x) over x in l"));
        assert!(!warns("x along index late 2"));
        assert!(!warns(
            "total(x) by if iseod x then eod else index div 10 fi"
        ));
        assert!(!warns("x when index mod 2 eq 0"));
    }
}
