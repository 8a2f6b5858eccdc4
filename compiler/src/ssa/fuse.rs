//! Leaves out lists and strings that are built only to be taken apart, stored or written, and
//! finds a table's entry once for a `get` and the `put` that follows it.
//!
//! ```text
//! d = Cons 0, nil                      p = FindEntry t, k
//! old = Get t, k, d                    old = Fused(Get) p, t, k, 0, nil
//! new = Cons x, nil                    u = Fused(Put) p, t, k, x, nil
//! u = Put t, k, new
//! ```
//!
//! Specialising leaves a mark before each operator that its guards have shown cannot fail. An
//! escape that would have saved a value which is now never built goes back to that value's mark
//! instead, so the general step builds it. That is sound while nothing between them has an effect.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::fused::{Form, MOST_APPENDED, MOST_PARTS};
use pellucid_runtime::value::tag;

use super::ir::{Block, Escape, Fusion, Global, Inst, Opcode, Step, Type, Usual, Value};
use crate::arena::{Arena, Map};
use crate::net::Constants;

const SURE_ENTRY: Opcode = Opcode::Usual(Usual::Entry);

pub fn fuse(step: &mut Step, constants: &Constants) {
    for block in step.blocks.values_mut() {
        if block.insts.iter().any(|inst| inst.opcode == Opcode::Mark) {
            let mut fuser = Fuser::new(block, &step.types, constants);
            let fused = fuser.fuse_all();
            let removed = fuser.removed;
            rewrite(block, &mut step.types, fused, &removed);
        }
    }
}

/// What replaces an instruction.
struct Fused {
    fusion: Fusion,
    args: Vec<Value>,
    /// The position at which the entry is found, which then comes before the operands.
    finder: Option<usize>,
    /// Whether it is a `put` over an entry that a guard has found, which then escapes if it cannot.
    is_usual: bool,
}

struct Fuser<'a> {
    insts: &'a [Inst],
    types: &'a Arena<Value, Type>,
    /// The tag of each boxed constant.
    constants: Map<Value, u8>,
    /// The position of each result that could be built later, or never.
    movable: Map<Value, usize>,
    /// How many operands each is.
    uses: Map<Value, usize>,
    removed: Map<Value, usize>,
}

/// The operator at a position, if it cannot fail.
fn sure_op(insts: &[Inst], position: usize) -> Option<Op> {
    match (
        &insts[position.checked_sub(1)?].opcode,
        &insts[position].opcode,
    ) {
        (Opcode::Mark, &Opcode::Apply { op, .. }) => Some(op),
        _ => None,
    }
}

impl<'a> Fuser<'a> {
    fn new(block: &'a Block, types: &'a Arena<Value, Type>, constants: &Constants) -> Fuser<'a> {
        let (insts, mut movable, mut uses) = (&block.insts[..], Map::default(), Map::default());
        // An update is no effect, but going back past one would keep it from being done in place.
        let (mut last_effect, mut note) = (0, None);
        for (position, inst) in insts.iter().enumerate() {
            for saved in inst.escape.iter().flat_map(|escape| escape.saved()) {
                if movable.get(&saved).is_some_and(|&own| own < last_effect) {
                    movable.remove(&saved);
                }
            }
            (inst.args.iter()).for_each(|&arg| *uses.entry(arg).or_default() += 1);
            match inst.opcode {
                Opcode::Address(Global::Context(_)) => note = inst.result,
                Opcode::StoreWord(_) | Opcode::RaiseWord if note == Some(inst.args[0]) => {}
                _ if inst.opcode.has_effect() || inst.opcode.updates() => last_effect = position,
                _ if sure_op(insts, position).is_some() => {
                    movable.extend(inst.result.map(|result| (result, position)));
                }
                _ => {}
            }
        }
        for passed in block.edges.iter().flat_map(|edge| &edge.args) {
            movable.remove(passed);
        }
        let constant = |inst: &Inst| match inst.opcode {
            Opcode::Constant(id) => Some((inst.result?, constants.all()[id].tag())),
            _ => None,
        };
        Fuser {
            insts,
            types,
            constants: insts.iter().filter_map(constant).collect(),
            movable,
            uses,
            removed: Map::default(),
        }
    }

    /// Goes from the last instruction back, so that each takes in all that it can.
    fn fuse_all(&mut self) -> Map<usize, Fused> {
        let (mut fused, mut finders) = (Map::default(), Vec::new());
        for (position, inst) in self.insts.iter().enumerate().rev() {
            if inst
                .result
                .is_some_and(|own| self.removed.contains_key(&own) || self.drop_unused(own))
            {
                continue;
            }
            let (op, args) = (sure_op(self.insts, position), &inst.args[..]);
            let mut is_usual = false;
            let (fusion, operands, finder) = match op {
                Some(Op::Cons | Op::Pack) => {
                    (Fusion::List, self.items(vec![args[0]], args[1]), None)
                }
                Some(Op::Render) => (Fusion::Render, self.items(Vec::new(), args[0]), None),
                Some(Op::Get) => (
                    Fusion::Get,
                    self.items(args[..2].to_vec(), args[2]),
                    Some(position),
                ),
                Some(Op::Put) => {
                    let (operands, earlier) = (
                        self.items(args[..2].to_vec(), args[2]),
                        self.earlier_get(position),
                    );
                    finders.extend(earlier);
                    let fits = self.fits_in_place(&operands[2..]);
                    is_usual =
                        fits && earlier.is_some_and(|at| self.insts[at].opcode == SURE_ENTRY);
                    let own = (fits && self.is_worth_a_search(args[1])).then_some(position);
                    let put = if fits { Fusion::Overwrite } else { Fusion::Put };
                    (put, operands, earlier.or(own))
                }
                Some(Op::Concat) => {
                    let (forms, parts) = self.parts(args);
                    (Fusion::Text(forms), parts, None)
                }
                _ if inst.opcode == Opcode::Emit && args.len() == 1 => {
                    let (forms, parts) = self.parts(args);
                    (Fusion::EmitText(forms), parts, None)
                }
                _ => continue,
            };
            let finds_entry = finder
                .is_some_and(|finder| finders.contains(&finder) || self.is_worth_a_search(args[1]));
            if operands != args || finds_entry || op == Some(Op::Concat) {
                fused.insert(
                    position,
                    Fused {
                        fusion,
                        args: operands,
                        finder,
                        is_usual,
                    },
                );
            }
        }
        fused
    }

    /// Whether the operands of a `put` after its key are one unboxed value, or a whole list of them.
    fn fits_in_place(&self, value: &[Value]) -> bool {
        let items = match value {
            [_] => value,
            [items @ .., rest] if self.constants.get(rest) == Some(&tag::NIL) => items,
            _ => return false,
        };
        items.iter().all(|&item| self.types[item] != Type::Boxed)
    }

    /// A constant key is mostly a name in a small record, which has no index to search.
    fn is_worth_a_search(&self, key: Value) -> bool {
        !self.constants.contains_key(&key)
    }

    fn drop_unused(&mut self, value: Value) -> bool {
        let is_unused = self.uses.get(&value).is_none_or(|&uses| uses == 0);
        let Some(&position) = self.movable.get(&value).filter(|_| is_unused) else {
            return false;
        };
        self.removed.insert(value, position);
        for arg in &self.insts[position].args {
            self.uses.entry(*arg).and_modify(|uses| *uses -= 1);
        }
        true
    }

    /// Removes the value's instruction and gives its operands, if it has one use and such an operator.
    fn absorb(&mut self, value: Value, ops: &[Op]) -> Option<(Op, &'a [Value])> {
        let position = *self
            .movable
            .get(&value)
            .filter(|_| self.uses[&value] == 1)?;
        let op = sure_op(self.insts, position).filter(|op| ops.contains(op))?;
        self.removed.insert(value, position);
        Some((op, &self.insts[position].args))
    }

    /// Appends the items that are put before a list, and then that list.
    fn items(&mut self, mut operands: Vec<Value>, mut list: Value) -> Vec<Value> {
        while let Some((_, &[head, tail])) = self.absorb(list, &[Op::Cons, Op::Pack]) {
            operands.push(head);
            list = tail;
        }
        operands.push(list);
        operands
    }

    /// How each part of these strings is written, and the operands for that.
    fn parts(&mut self, strings: &[Value]) -> (Vec<Form>, Vec<Value>) {
        const WRITERS: [Op; 5] = [Op::Concat, Op::Text, Op::PadLeft, Op::PadRight, Op::Fixed];
        let (mut forms, mut operands) = (Vec::new(), Vec::new());
        let mut waiting: Vec<Value> = strings.iter().rev().copied().collect();
        while let Some(string) = waiting.pop() {
            let has_room = forms.len() + waiting.len() + 2 <= MOST_PARTS;
            let (form, args) = match self.absorb(string, if has_room { &WRITERS } else { &[] }) {
                Some((Op::Concat, args)) => {
                    waiting.extend(args.iter().rev());
                    continue;
                }
                Some((Op::PadLeft, args)) => (Form::PadLeft, args),
                Some((Op::PadRight, args)) => (Form::PadRight, args),
                Some((Op::Fixed, args)) => (Form::Fixed, args),
                Some((_, args)) => (Form::Text, args),
                None => (Form::Text, &[string][..]),
            };
            forms.push(form);
            operands.extend(args);
        }
        (forms, operands)
    }

    /// A `get` of the same key in the same table, with nothing since that could move the entry.
    fn earlier_get(&self, put: usize) -> Option<usize> {
        let may_move = |inst: &Inst| inst.opcode.updates() || inst.opcode.demands();
        let mut earlier = (0..put).rev().take_while(|&at| !may_move(&self.insts[at]));
        earlier.find(|&at| {
            (sure_op(self.insts, at) == Some(Op::Get) || self.insts[at].opcode == SURE_ENTRY)
                && self.insts[at].args[..2] == self.insts[put].args[..2]
        })
    }
}

fn only_appends(forms: &[Form], later: &[Value], types: &Arena<Value, Type>) -> bool {
    forms.iter().all(|&form| form == Form::Text)
        && later.len() <= MOST_APPENDED
        && later.iter().all(|&part| types[part] == Type::Char)
}

fn rewrite(
    block: &mut Block,
    types: &mut Arena<Value, Type>,
    mut fused: Map<usize, Fused>,
    removed: &Map<Value, usize>,
) {
    let (mut marks, mut entries) = (Map::<usize, Option<Box<Escape>>>::default(), Map::default());
    for (position, mut inst) in std::mem::take(&mut block.insts).into_iter().enumerate() {
        let saved = inst.escape.iter().flat_map(|escape| escape.saved());
        if let Some(&first) = saved.filter_map(|value| removed.get(&value)).min() {
            inst.escape = marks[&(first - 1)].clone();
        }
        if inst.opcode == SURE_ENTRY {
            entries.extend(inst.result.map(|entry| (position, entry)));
        }
        if inst.opcode == Opcode::Mark {
            marks.insert(position, inst.escape);
            continue;
        } else if inst.result.is_some_and(|own| removed.contains_key(&own)) {
            continue;
        }
        if let Some(Fused {
            fusion,
            mut args,
            finder,
            is_usual,
        }) = fused.remove(&position)
        {
            let mut add = |opcode, args: &[Value], of| {
                let result = types.push(of);
                block.insts.push(Inst::new(opcode, args, Some(result)));
                result
            };
            if finder == Some(position) {
                entries.insert(position, add(Opcode::FindEntry, &args[..2], Type::Int));
            }
            if matches!(fusion, Fusion::Get | Fusion::Put | Fusion::Overwrite) {
                let entry = finder.and_then(|finder| entries.get(&finder).copied());
                args.insert(
                    0,
                    entry.unwrap_or_else(|| add(Opcode::Literal(0), &[], Type::Int)),
                );
            }
            let fusion = match &fusion {
                Fusion::Text(forms) if only_appends(forms, &args[1..], types) => Fusion::Append,
                _ => fusion,
            };
            (inst.opcode, inst.args) = (Opcode::Fused(fusion), args);
            if is_usual {
                (inst.opcode, inst.escape) =
                    (Opcode::Usual(Usual::Put), marks[&(position - 1)].clone());
            }
        }
        block.insts.push(inst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    fn fuse_with_constants(step: &mut Step) {
        fuse(step, &crate::ssa::testing::constants());
    }

    #[test]
    fn a_put_of_a_key_that_is_known_to_be_present_is_a_guard() {
        check(
            fuse_with_constants,
            "b0(v0: Boxed, v1: Int):
               v2: Int = Usual(Entry) v0, v1 else b0.0 [s0=v0]
               v3: Boxed = Constant(k4)
               Mark else b0.1 [s0=v0]
               v4: Boxed = Apply(Cons) v1, v3
               Mark else b0.2 [s0=v0, s1=v4]
               v5: Boxed = Apply(Put) v0, v1, v4
               Return v5",
            "b0(v0: Boxed, v1: Int):
               v2: Int = Usual(Entry) v0, v1 else b0.0 [s0=v0]
               v3: Boxed = Constant(k4)
               v5: Boxed = Usual(Put) v2, v0, v1, v1, v3 else b0.1 [s0=v0]
               Return v5",
        );
    }

    #[test]
    fn an_entry_is_found_once_and_its_lists_are_not_built() {
        check(
            fuse_with_constants,
            "b0(v0: Boxed, v1: Int, v2: Boxed):
               Mark else b0.0 [s0=v0]
               v3: Boxed = Apply(Cons) v1, v2
               Mark else b0.1 [s0=v0, s1=v3]
               v4: Boxed = Apply(Get) v0, v1, v3
               Mark else b0.2 [s0=v0]
               v5: Boxed = Apply(Cons) v4, v2
               Mark else b0.3 [s0=v0, s1=v5]
               v6: Boxed = Apply(Put) v0, v1, v5
               Return v6",
            "b0(v0: Boxed, v1: Int, v2: Boxed):
               v7: Int = FindEntry v0, v1
               v4: Boxed = Fused(Get) v7, v0, v1, v1, v2
               v6: Boxed = Fused(Put) v7, v0, v1, v4, v2
               Return v6",
        );
    }

    #[test]
    fn an_escape_goes_back_to_before_a_string_that_is_not_built() {
        check(
            fuse_with_constants,
            "b0(v0: Boxed, v1: Bool):
               Mark else b0.0 [s0=v0]
               v2: Boxed = Apply(Concat) v0, v0
               Guard(true) v1 else b0.1 [s0=v2]
               Emit v2
               Return v0",
            "b0(v0: Boxed, v1: Bool):
               Guard(true) v1 else b0.0 [s0=v0]
               Fused(EmitText([Text, Text])) v0, v0
               Return v0",
        );
    }

    #[test]
    fn no_escape_goes_back_past_an_effect() {
        check(
            fuse_with_constants,
            "b0(v0: Boxed, v1: Bool):
               Mark else b0.0 [s0=v0]
               v2: Boxed = Apply(Concat) v0, v0
               Emit v0
               Guard(true) v1 else b0.2 [s0=v2]
               Emit v2
               Return v0",
            "b0(v0: Boxed, v1: Bool):
               v2: Boxed = Fused(Text([Text, Text])) v0, v0
               Emit v0
               Guard(true) v1 else b0.2 [s0=v2]
               Emit v2
               Return v0",
        );
    }
}
