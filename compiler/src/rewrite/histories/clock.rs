//! The check that `every`, `along` and `idle` make of each row's time.
//!
//! ```text
//! time   = if t >= latest and t > NO_TIME then t else InTime(t, latest, allowed) fi
//! latest = NO_TIME fby if iserror time or time < latest then latest else time fi
//! ```

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::histories::NO_TIME;

use crate::net::{Kind, NodeId};
use crate::rewrite::editor::Editor;

/// How far a row's time may be behind the latest.
#[derive(Clone, Copy)]
pub enum Lateness {
    None,
    UpTo(NodeId),
    Any,
}

#[derive(Clone, Copy)]
pub struct Clock {
    pub key: NodeId,
    pub gap: NodeId,
    /// The row's time. It is `error` for a bad row, and `eod` from the first `eod` on.
    pub time: NodeId,
    /// The latest time of the rows before. It is `eod` after the first `eod`.
    pub latest: NodeId,
}

impl Clock {
    /// `lateness` is given the last operand of `timed`.
    pub fn of(editor: &mut Editor, timed: NodeId, lateness: impl Fn(NodeId) -> Lateness) -> Clock {
        let [key, raw, gap] = (editor.net.applied(timed, Op::Timed)).expect("the key is timed");
        let (latest, none) = (editor.placeholder(), editor.integer(NO_TIME));
        let (bar, allowed) = match lateness(gap) {
            Lateness::None => (latest, editor.integer(0)),
            Lateness::UpTo(allowed) => (latest, allowed),
            Lateness::Any => {
                let has_ended = editor.apply(Op::IsEod, [latest]);
                (editor.choose(has_ended, latest, none), editor.integer(0))
            }
        };
        // Text that is no number gets the clock's report, which says more than that of `Numeric`.
        let [written] = editor.net.applied(raw, Op::Numeric).unwrap_or([raw]);
        let is_no_number = editor.apply(Op::IsError, [raw]);
        let given = editor.choose(is_no_number, written, raw);
        let checked = editor.apply(Op::InTime, [given, bar, allowed]);
        let is_newest = editor.apply(Op::AtLeast, [raw, bar]);
        let mut is_plain = editor.apply(Op::Admits, [is_newest]);
        if !matches!(lateness(gap), Lateness::Any) {
            let is_above = editor.apply(Op::Less, [none, raw]);
            is_plain = editor.choose(is_plain, is_above, is_plain);
        }
        let plain = editor.choose(is_newest, raw, raw);
        let time = editor.choose(is_plain, plain, checked);
        // As for any operator, an `eod` in one of the three wins over an `error` in another.
        let (is_bad, other) = (
            editor.apply(Op::IsError, [gap]),
            editor.after_end(time, gap),
        );
        let time = editor.choose(is_bad, other, time);
        let (is_bad, other) = (
            editor.apply(Op::IsError, [key]),
            editor.after_end(time, key),
        );
        let time = editor.choose(is_bad, other, time);

        let newer = match lateness(gap) {
            Lateness::UpTo(_) => editor.choose(is_newest, time, latest),
            _ => time,
        };
        let is_bad = editor.apply(Op::IsError, [time]);
        let step = editor.choose(is_bad, latest, newer);
        editor.define(latest, Kind::Fby(none, step));
        Clock {
            key,
            gap,
            time,
            latest,
        }
    }

    /// One of three values: for a row, for a bad row, and from the end on. With `reports`, a bad row
    /// is reported.
    pub fn choose(
        &self,
        editor: &mut Editor,
        reports: bool,
        [row, bad, end]: [NodeId; 3],
    ) -> NodeId {
        let time = match reports {
            // Two that have the same clock report a row once.
            true => editor.add(Kind::Report {
                value: self.time,
                site: 0,
            }),
            false => self.time,
        };
        let [has_ended, is_bad] = [Op::IsEod, Op::IsError].map(|op| editor.apply(op, [time]));
        let before_end = editor.choose(is_bad, bad, row);
        editor.choose(has_ended, end, before_end)
    }
}
