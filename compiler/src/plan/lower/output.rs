//! The main loop, which writes the output.

use super::{Lowerer, ROUTINE, START, Sink, Time};
use crate::analysis::{Assume, Type};
use crate::net::{Kind, NodeId, ROOT};
use crate::plan::ir::{Exit, Inst, Operand, Passed, RoutineId, Test};
use crate::plan::kernel::Step;
use crate::plan::{Planner, Role};

pub fn main(planner: &mut Planner) -> RoutineId {
    let mut lowerer = Lowerer::new(planner, "main".into(), Some(ROOT));
    lowerer.parameter(Passed::Word);
    lowerer.parameter(Passed::Word);
    let output = lowerer.analysis.net.output;
    match *lowerer.analysis.net.kind(output) {
        Kind::At { stream, time }
            if !lowerer.planner.is_stored(output)
                && let Some(test) = lowerer.own_search(time) =>
        {
            lowerer.write_selection(output, stream, time, test);
        }
        _ => lowerer.write_all(output),
    }
    let routine = lowerer.finish();
    planner.plan.routines.push(routine)
}

impl Lowerer<'_, '_> {
    fn write_all(&mut self, output: NodeId) {
        // An output that is `eod` ends the program, so no step follows one.
        let facts = (*self.analysis.must(output, Assume::NotEod)).clone();
        let clock = self.stepping_clock(
            (output, START, ROUTINE),
            false,
            &[output],
            facts,
            Role::Output,
        );
        let header = self.repeat(clock, |this, _| {
            this.begin_step(clock);
            this.deliver(output, Time::on(clock), Sink::Output);
            this.note_reads(output, Time::on(clock), Assume::NotEod);
        });
        self.clock_mut(clock).step = Some((
            header,
            Step::Write {
                value: output,
                test: None,
            },
        ));
    }

    /// `stream wvr test` as the output: the search's own loop writes what it finds.
    fn write_selection(&mut self, output: NodeId, stream: NodeId, search: NodeId, test: NodeId) {
        let facts = (*self.analysis.must(test, Assume::Sound)).clone();
        let clock = self.stepping_clock(
            (output, START, ROUTINE),
            false,
            &[test, stream],
            facts,
            Role::Output,
        );
        let now = Time::on(clock);
        let header = self.repeat(clock, |this, _| {
            let chosen = this.boolean_or((search, test, now), Self::write_for_ever);
            let is_byte = (this.analysis.types[stream] & Type::SOUND).is_within(Type::BYTE);
            if is_byte && this.is_speculable(&[stream], now, 6) {
                let value = this.value(stream, now);
                this.put(Inst::EmitIf {
                    test: chosen,
                    value,
                });
            } else {
                this.when(Test::True, chosen, |this| {
                    this.deliver(stream, now, Sink::Output)
                });
            }
        });
        self.clock_mut(clock).step = Some((
            header,
            Step::Write {
                value: stream,
                test: Some(test),
            },
        ));
    }

    fn write_for_ever(&mut self, fault: Operand) {
        let again = self.routine.block();
        self.go_to(again);
        self.put(Inst::Emit(fault));
        self.leave_by(Exit::Jump(again));
    }
}
