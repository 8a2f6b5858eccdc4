//! Lets the keys of a `by` and the members of a set leave memory once that is tight.
//!
//! Both are tested for by `IsTight`, which a fast step takes to be false. It is given the records or
//! the set only so that it is asked after they have been computed: it stays true once any have spilled.

mod backlog;
mod sets;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::editor::Editor;
use super::flows::{Flow, Flows};
use super::simplify;
use crate::analysis::Analysis;
use crate::net::{Kind, Net, NodeId, ROOT, Update};

/// A delay that holds a record for each key.
struct Records<'a> {
    delay: NodeId,
    /// The one node that changes them.
    step: NodeId,
    update: &'a Update,
    flow: Flow,
}

impl<'a> Records<'a> {
    fn of(flows: &Flows<'a>, delay: NodeId) -> Option<Records<'a>> {
        let net = flows.net;
        net.applied::<1>(net.kind(delay).operands()[0], Op::Groups)?;
        let update = |node| match net.kind(node) {
            Kind::Update(update) => Some(&**update),
            _ => None,
        };
        let flow = flows.from(&[delay], |user, holder| {
            update(user).is_some_and(|update| update.records == holder)
        })?;
        let mut updates = (flow.holders.iter()).filter_map(|&node| Some((node, update(node)?)));
        let (step, update) = updates.next().filter(|one| one.1.records == delay)?;
        let only_reads = |&[user, _]: &[NodeId; 2]| {
            use Op::{IsKnown, Load, LoadCount, Lookup, RecordAt};
            matches!(
                net.kind(user),
                Kind::Apply(Lookup | IsKnown | Load | LoadCount | RecordAt, _)
            )
        };
        (updates.next().is_none() && flow.uses.iter().all(only_reads)).then_some(())?;
        Some(Records {
            delay,
            step,
            update,
            flow,
        })
    }
}

/// The delays of the program's own clock that native code keeps.
fn delays(analysis: &Analysis) -> Vec<NodeId> {
    let is_fit = |&node: &NodeId| {
        let rank = analysis.dimensions[node];
        matches!(analysis.net.kind(node), Kind::Fby(..))
            && (rank.home, rank.space) == (ROOT, 0)
            && analysis.placement.reasons[node].is_none()
    };
    analysis.net.nodes.ids().filter(is_fit).collect()
}

/// `if_tight` or `otherwise`, as memory is when `keys` have been computed.
pub(super) fn by_memory(
    editor: &mut Editor,
    keys: NodeId,
    if_tight: NodeId,
    otherwise: NodeId,
) -> Kind {
    let is_tight = editor.apply(Op::IsTight, [keys]);
    Kind::If(editor.apply(Op::Seldom, [is_tight]), if_tight, otherwise)
}

pub fn let_keys_spill(net: Net, mode: Option<InputMode>) -> Net {
    let has_keys = |net: &Net| net.operators().any(|op| matches!(op, Op::Groups | Op::Has));
    if !has_keys(&net) || mode == Some(InputMode::Chars) {
        return net;
    }
    [sets::rewrite, backlog::rewrite]
        .iter()
        .fold(net, |net, rewrite| {
            let mut editor = Editor::new(net.clone());
            rewrite(&Analysis::of(&net, mode), &Flows::of(&net), &mut editor);
            simplify::copy(&editor.net)
        })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    #[test]
    fn a_summary_by_key_puts_rows_off_whatever_its_machine() {
        for subject in [
            "[% count(x), median(x), stddev(x) %] by x mod 7",
            "(last(s) where s = 1 fby (3 * s + x) mod 11; end) by x mod 7",
            "sorted(total(x) by x mod 7 when x > 0)",
            "count(w) by w for w in x",
        ] {
            assert!(applies(subject, &[Op::PutOff]), "{subject}");
        }
        assert!(!applies("x - average(x) per x mod 7", &[Op::PutOff]));
        assert!(!applies("sums(x) per x mod 7", &[Op::PutOff]));
    }

    #[test]
    fn a_set_sheds_its_keys_only_if_nothing_else_reads_it() {
        for subject in [
            "distinct(x)",
            "count(distinct(x))",
            "x by x mod 7",
            "count(distinct(x)) by x mod 7",
        ] {
            assert!(applies(subject, &[Op::Shed]), "{subject}");
        }
        let seen = "where seen = table(nil) fby put(seen, x, true); end";
        assert!(applies(&format!("has(seen, x) {seen}"), &[Op::Shed]));
        for subject in [
            "[% has(seen, x), length seen %]",
            "if has(seen, x) then seen else 0 fi",
        ] {
            assert!(
                !applies(&format!("{subject} {seen}"), &[Op::Shed]),
                "{subject}"
            );
        }
    }
}
