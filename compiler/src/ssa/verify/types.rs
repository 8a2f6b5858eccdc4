//! The types that each instruction takes and gives.

use super::{Verdict, require};
use crate::ssa::ir::{self, Arithmetic, Block, Fusion, Opcode, Place, Step, Type, Value};

fn computes(how: Arithmetic, args: &[Type], of: Type) -> bool {
    use Arithmetic::*;
    let (arity, types): (_, &[Type]) = match how {
        Add | Subtract | Multiply | Divide => (2, &[Type::Int, Type::Real]),
        Remainder | UnsignedDivide | UnsignedRemainder | Xor | ShiftLeft | ShiftRight => {
            (2, &[Type::Int])
        }
        Magnitude => (1, &[Type::Int, Type::Real]),
        Negate | Sqrt => (1, &[Type::Real]),
        And | Or => (2, &[Type::Int, Type::Bool]),
        Not => (1, &[Type::Bool]),
    };
    args.len() == arity && args.iter().all(|&arg| arg == of) && types.contains(&of)
}

fn is_usual_case(usual: ir::Usual, args: &[Type], of: Type) -> bool {
    use Type::{Boxed, Char, Int};
    use ir::Usual::*;
    match (usual, args, of) {
        (Uncounted | Cell(_), [Boxed], Boxed)
        | (Marks(_), [Boxed], Int)
        | (Field(..), [Boxed, Int], Boxed)
        | (Number, [Boxed], Int | Type::Real | Type::Number)
        | (Place | Entry, [Boxed, Int | Char | Boxed], Int) => true,
        (Put, [Int, Boxed, _, value], Boxed) => *value != Boxed,
        (Put, [Int, Boxed, _, items @ .., Boxed], Boxed) => !items.contains(&Boxed),
        (Store, [Boxed, fields @ ..], Boxed) => {
            let is_field = |pair: &[Type]| matches!(*pair, [Int, value] if value != Boxed);
            !fields.is_empty() && fields.chunks(2).all(is_field)
        }
        _ => false,
    }
}

fn is_well_typed(opcode: &Opcode, args: &[Type], result: Option<Type>) -> bool {
    use Opcode::*;
    use Type::*;
    let all = |allowed: &[Type]| args.iter().all(|arg| allowed.contains(arg));
    let addresses = |place: &Place| usize::from(!matches!(place, Place::Slot(_)));
    match (opcode, args, result) {
        (Mark | LoopTop(_) | Kernel(..) | Clear(..) | Jump | Escape | Yield(_), [], None)
        | (Guess { .. } | Retain | Release | Return, [Boxed], None)
        | (Unset | Constant(_), [], Some(Boxed))
        | (Literal(_), [], Some(Int | Real | Bool | Char | Word))
        | (Address(_) | End(_), [], Some(Int))
        | (Thunk(_), [Int], Some(Boxed))
        | (Convert, [Int | Number], Some(Real))
        | (Convert, [Int | Real | Boxed], Some(Number))
        | (Convert, [Int], Some(Char))
        | (Convert, [Char], Some(Int))
        | (Convert | Unbox { .. }, [Boxed], Some(Int | Real | Bool | Char | Word))
        | (Unbox { .. }, [Boxed], Some(Number))
        | (Convert, [Int | Real | Number | Bool | Char | Word], Some(Boxed))
        | (Unbox { .. }, [Number], Some(Int | Real))
        | (Offset(_) | LoadWord(_) | Item(_), [Int], Some(Int))
        | (Between(_) | Holds(_), [Int], Some(Bool))
        | (HasTag(_) | HasText(..) | IsNull, [Boxed], Some(Bool))
        | (Truncate, [Real], Some(Int))
        | (Stash(_), [_], None)
        | (Guard(_) | Branch, [Bool], None)
        | (Checked(_), [Int, Int], Some(Int))
        | (Checked(_), [Number, Number], Some(Number))
        | (Finite(_), [Real | Number], None)
        | (LoadByte, [Int], Some(Char))
        | (StoreWord(_) | RaiseWord, [Int, Int], None)
        | (Part(_) | Own, [Boxed], Some(Boxed))
        | (Equals, [Boxed, Int | Bool | Char | Word | Boxed], Some(Bool))
        | (Length, [Boxed], Some(Int))
        | (Emit, [Int | Boxed] | [Int | Boxed, Bool], None)
        | (EmitByte, [Char] | [Char, Bool], None)
        | (FindEntry, [Boxed, _], Some(Int))
        | (FieldMarks(_), [Boxed], Some(Int))
        | (Fused(Fusion::Field(..)), [Boxed, Int], Some(Boxed))
        | (Fused(Fusion::List | Fusion::Render), [_, .., Boxed], Some(Boxed))
        | (
            Fused(Fusion::Get | Fusion::Put | Fusion::Overwrite),
            [Int, Boxed, _, _, ..],
            Some(Boxed),
        )
        | (Fused(Fusion::Text(_)), _, Some(Boxed))
        | (Fused(Fusion::Append), [_, Char, ..], Some(Boxed))
        | (Fused(Fusion::EmitText(_)), _, None)
        | (HasFields | IsTight, [Boxed], Some(Bool))
        | (Field | EntryValue, [Boxed, Int], Some(Boxed))
        | (Comparable, [Real, Real], None)
        | (IsPrepared, [Int], Some(Bool))
        | (ByteAt, [Boxed, Int], Some(Char))
        | (Switch, [Int], None) => true,
        (&Usual(usual), _, Some(of)) => is_usual_case(usual, args, of),
        (&Arithmetic(how), _, Some(of)) => computes(how, args, of),
        (Compare(_), &[a, b], Some(Bool)) => a == b && a != Boxed && a != Number,
        (Select, &[Bool, a, b], Some(of)) => a == of && b == of,
        (Load(place) | Take(place), _, Some(Boxed)) => args == vec![Int; addresses(place)],
        (Put(place), [address @ .., Boxed], None) => address == vec![Int; addresses(place)],
        (Apply { op, .. }, _, Some(Boxed)) => args.len() == op.arity(),
        (Call { .. }, _, None | Some(Int | Boxed))
        | (Invoke(_), _, Some(Boxed))
        | (TailCall(_), _, None) => all(&[Int, Boxed]),
        (EmitList, _, None) => all(&[Boxed]),
        _ => false,
    }
}

pub fn check(step: &Step, block: &Block) -> Verdict {
    let of = |values: &[Value]| {
        values
            .iter()
            .map(|&value| step.types[value])
            .collect::<Vec<_>>()
    };
    for inst in &block.insts {
        let (args, result) = (of(&inst.args), inst.result.map(|own| step.types[own]));
        require(is_well_typed(&inst.opcode, &args, result), || {
            format!("types: `{inst}` takes {args:?} and gives {result:?}")
        })?;
    }
    block.edges.iter().try_for_each(|edge| {
        require(of(&edge.args) == of(&step.blocks[edge.to].params), || {
            format!(
                "types: the edge to {:?} passes {:?}",
                edge.to,
                of(&edge.args)
            )
        })
    })
}
