//! Reads steps as they are printed, so that a unit test can show a pass's input and output.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{self, tag};

use super::ir::{
    self, Arithmetic, Block, BlockId, Counts, Edge, Entry, Escape, Fusion, Global, Inst, Opcode,
    Place, Point, Relation, Save, Slot, Step, Stream, Type, Value,
};
use super::tags::Tags;
use crate::arena::Id;
use crate::net::{ConstantId, Constants};
use crate::plan::ir::{self as plan, RoutineId};

/// The constants of every test: `k0` to `k3` are those integers, and `k4` is `nil`.
pub fn constants() -> Constants {
    let mut constants = Constants::default();
    for value in (0..4).map(value::Value::int).chain([value::Value::NIL]) {
        constants.intern(value);
    }
    constants
}

/// The opcode that prints so, among those that tests use.
fn opcode(text: &str) -> Opcode {
    use Opcode::*;
    let input = Stream {
        offset: 0,
        item_size: 1,
    };
    let mut known = vec![
        Mark, Unset, Convert, Select, Emit, EmitList, LoadByte, Own, Retain,
    ];
    known.extend([
        Release,
        Jump,
        Branch,
        Switch,
        Return,
        Escape,
        Guard(true),
        Guard(false),
    ]);
    known.extend([
        LoopTop(None),
        LoopTop(Some((input, Slot(0)))),
        Holds(input),
        Item(input),
    ]);
    known.extend([
        Finite(None),
        Finite(Some(0)),
        Invoke(RoutineId(0)),
        Part(8),
        StoreWord(0),
    ]);
    known.extend([
        Unbox { notes_real: false },
        Guess {
            may_be_missing: false,
        },
    ]);
    known.extend([
        Address(Global::RootFrame),
        Compare(Relation::Less),
        Yield(Entry::Return),
    ]);
    known.extend([self::Arithmetic::Add, self::Arithmetic::Multiply].map(Arithmetic));
    known.push(Stash(Slot(0)));
    known.extend([HasFields, FieldMarks(None), Fused(Fusion::Field(1, None))]);
    known.extend(
        [
            ir::Usual::Uncounted,
            ir::Usual::Place,
            ir::Usual::Entry,
            ir::Usual::Store,
        ]
        .map(Usual),
    );
    known.push(HasTag(Tags::only(tag::EOD)));
    for place in [Place::Slot(Slot(0)), Place::Field(0), Place::Input] {
        known.extend([Load(place), Take(place), Put(place)]);
    }
    for n in 0..5 {
        known.extend([Literal(n), Offset(n), Constant(ConstantId(n as u32))]);
    }
    known.extend(Op::ALL.iter().map(|&op| Apply {
        op,
        site: 0,
        dying: 0,
    }));
    let found = known
        .into_iter()
        .find(|known| known.to_string().replace(' ', "") == text);
    found.unwrap_or_else(|| panic!("no test opcode is `{text}`"))
}

fn number(word: &str) -> u32 {
    word[1..].parse().unwrap()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    (text.split(|c: char| !c.is_alphanumeric())).filter(|word| !word.is_empty())
}

fn values(text: &str) -> Vec<Value> {
    let named = words(text).filter(|word| word.starts_with('v'));
    named.map(|word| Value(number(word))).collect()
}

fn point(text: &str) -> Option<Point> {
    let (block, position) = text.split_once('.')?;
    Some(Point(
        plan::BlockId(number(block)),
        position.parse().unwrap(),
    ))
}

fn counts(text: &str) -> Counts {
    let (retains, releases) = text.split_once("release").unwrap_or((text, ""));
    Counts {
        retains: values(retains),
        releases: values(releases),
    }
}

fn escape(text: &str) -> Escape {
    let Some((at, rest)) = text.split_once(" [") else {
        return Escape::default();
    };
    let (saves, rest) = rest.split_once(']').unwrap();
    let save = |text: &str| Save {
        is_stashed: text.contains("stashed"),
        borrows: text.contains("own"),
        unchecked: text.contains("check").then_some(0),
        ..Save::new(Slot(number(words(text).next().unwrap())), values(text)[0])
    };
    Escape {
        point: point(at),
        saves: saves.split_terminator(", ").map(save).collect(),
        counts: counts(rest),
    }
}

fn define(step: &mut Step, text: &str) -> Value {
    use Type::*;
    let (value, name) = (values(text)[0], words(text).nth(1).unwrap());
    while step.types.len() <= value.index() {
        step.types.push(Boxed);
    }
    let mut types = [Int, Real, Number, Bool, Char, Word, Boxed].into_iter();
    step.types[value] = types.find(|of| format!("{of:?}") == name).unwrap();
    value
}

fn instruction(step: &mut Step, line: &str) -> Inst {
    let (result, line) = match line.split_once(" = ") {
        Some((result, line)) => (Some(define(step, result)), line),
        None => (None, line),
    };
    let (line, way_out) = line
        .split_once(" else ")
        .map_or((line, None), |(a, b)| (a, Some(b)));
    let (name, args) = line.split_once(' ').unwrap_or((line, ""));
    let mut inst = Inst::new(opcode(name), &values(args), result);
    if let Opcode::Apply { dying, .. } = &mut inst.opcode {
        let moved = (0..)
            .zip(args.split(", "))
            .filter(|arg| arg.1.starts_with("move"));
        *dying = moved.map(|arg| 1 << arg.0).sum();
    }
    inst.escape = way_out.map(|text| Box::new(escape(text)));
    inst
}

pub fn parse(text: &str) -> Step {
    let mut step = Step::default();
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let last = BlockId(step.blocks.len().saturating_sub(1) as u32);
        if let Some((to, rest)) = line
            .strip_prefix("-> ")
            .and_then(|edge| edge.split_once('('))
        {
            let (args, rest) = rest.split_once(')').unwrap();
            step.blocks[last].edges.push(Edge {
                counts: counts(rest),
                ..Edge::new(BlockId(number(to)), values(args))
            });
        } else if let Some((entry, block)) = line.split_once(" -> ") {
            let at = entry
                .strip_prefix("Resume(")
                .and_then(|at| point(at.trim_end_matches(')')));
            (step.entries).push((
                at.map_or(Entry::Call, Entry::Resume),
                BlockId(number(block)),
            ));
        } else if let Some((_, params)) =
            line.strip_suffix("):").and_then(|all| all.split_once('('))
        {
            let params = params
                .split_terminator(", ")
                .map(|param| define(&mut step, param));
            let block = Block {
                params: params.collect(),
                ..Block::default()
            };
            step.blocks.push(block);
        } else {
            let inst = instruction(&mut step, line);
            step.blocks[last].insts.push(inst);
        }
    }
    if step.entries.is_empty() {
        step.entries.push((Entry::Call, BlockId(0)));
    }
    step
}

/// Asserts that a pass turns the blocks of one step into those of another.
#[track_caller]
pub fn check(pass: impl FnOnce(&mut Step), before: &str, after: &str) {
    let mut step = parse(before);
    pass(&mut step);
    let blocks = |text: &str| {
        let lines = text.lines().map(str::trim);
        let lines = lines.filter(|line| !line.is_empty() && !line.contains(" -> "));
        lines.collect::<Vec<_>>().join("\n")
    };
    assert!(
        blocks(&step.to_string()) == blocks(after),
        "it gave\n{step}"
    );
}
