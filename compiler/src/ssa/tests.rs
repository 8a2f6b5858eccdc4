//! What the passes together make of whole programs.

use pellucid_runtime::image::InputMode;

use super::ir::{Opcode, Step, Type, Usual};
use super::{Routine, translate};
use crate::pipeline::{Compilation, NoFiles, Options};
use crate::source::Sources;

fn routines(source: &str) -> Vec<Routine> {
    routines_with(&Options::default(), source)
}

fn routines_with(options: &Options, source: &str) -> Vec<Routine> {
    let mut compilation = Compilation {
        sources: Sources::default(),
        options,
        diagnostics: Vec::new(),
    };
    (compilation.sources).add("test".into(), None, false, source.as_bytes());
    let net = compilation.net(&NoFiles).unwrap();
    let analysis = compilation.analysis(&net).unwrap();
    let plan = compilation.plans(&analysis).unwrap().remove(0);
    let translated = |routine| translate(&plan, routine).unwrap();
    plan.routines.values().map(translated).collect()
}

/// How many operands and saves a step has.
fn size(step: &Step) -> usize {
    let mut size = 0;
    step.insts().for_each(|inst| inst.each_use(|_| size += 1));
    size
}

fn has(step: &Step, wanted: impl Fn(&Opcode) -> bool) -> bool {
    step.insts().any(|inst| wanted(&inst.opcode))
}

#[test]
fn a_loop_with_many_registers_has_a_fast_step_of_linear_size() {
    let size_with = |registers: usize| {
        let register = |n| format!("v{n} = 0 fby (v{n} * 3 + v{}) mod 1000;", n - 1);
        let definitions: String = (1..=registers).map(register).collect();
        let all = routines(&format!("v{registers} where v0 = x; {definitions} end"));
        let largest = all
            .iter()
            .flat_map(|routine| routine.fast.first())
            .map(|fast| size(&fast.step));
        largest.max().unwrap()
    };
    // Programs that dwarf the step's fixed part need more stack than a test's thread has.
    let roomy = std::thread::Builder::new().stack_size(256 << 20);
    let sizes = roomy.spawn(move || (size_with(200), size_with(800)));
    let (small, large) = sizes.unwrap().join().unwrap();
    assert!((3 * small..5 * small).contains(&large), "{small} {large}");
}

#[test]
fn a_recursion_on_integers_has_no_frame_and_calls_no_operator() {
    let all = routines("f(x) where f(n) = if n < 1 then 0 else n + f(n - 1) fi; end");
    let step = all.iter().find_map(|routine| routine.frameless.as_ref());
    assert!(!has(step.unwrap(), |opcode| matches!(
        opcode,
        Opcode::Apply { .. }
    )));
}

#[test]
fn a_count_in_a_table_is_searched_for_once() {
    let all = routines("length t where t = table(nil) fby put(t, x, get(t, x, 0) + 1); end");
    let mut steps = all.iter().flat_map(|routine| &routine.fast);
    assert!(steps.any(|fast| has(&fast.step, |opcode| *opcode == Opcode::FindEntry)));
}

#[test]
fn a_summary_by_key_has_optimistic_loops_that_make_no_call() {
    let columns = "k = field(line, 1); v = mknumber field(line, 2);";
    let table = "old = get(t, k, [% v, 0 %]); t = table(nil) fby put(t, k, [% max(hd old, v), hd tl old + 1 %]);";
    let mut options = Options::default();
    options.settings.input = Some(InputMode::Lines);
    for source in [
        format!("t asa iseod line where {columns} {table} end"),
        format!("[% k, total(v), greatest(v) %] by k where {columns} end"),
    ] {
        let all = routines_with(&options, &source);
        let fast = all.iter().flat_map(|routine| &routine.fast);
        let twins: Vec<_> = fast.flat_map(|fast| &fast.optimistic).collect();
        let updates = |twin: &&&(Type, Step)| {
            has(&twin.1, |opcode| {
                matches!(opcode, Opcode::Usual(Usual::Put | Usual::Store))
            })
        };
        let twins: Vec<_> = twins.iter().filter(updates).collect();
        assert!(
            twins
                .iter()
                .map(|twin| twin.0)
                .eq([Type::Int, Type::Real, Type::Number])
        );
        for block in twins.iter().flat_map(|twin| twin.1.blocks.values()) {
            let opcodes = || block.insts.iter().map(|inst| &inst.opcode);
            assert!(
                !opcodes().any(Opcode::updates) || !opcodes().any(Opcode::calls),
                "{source}"
            );
        }
    }
}
