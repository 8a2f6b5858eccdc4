//! Values as plain data, which the compiler can embed in an executable.

use dashu_int::IBig;
use serde::{Deserialize, Serialize};

use super::Value;

/// A constant, flat and in postfix order so that no depth of nesting needs recursion.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Literal(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Piece {
    Int(i64),
    Real(u64),
    Big(Vec<u8>),
    String(Vec<u8>),
    Word(Vec<u8>),
    List(usize),
    Eod,
}

impl Literal {
    /// Tables and errors have no literal form.
    pub fn of(value: &Value) -> Option<Literal> {
        let mut pieces = Vec::new();
        let mut waiting = vec![value];
        while let Some(value) = waiting.pop() {
            let piece = (value.as_int().map(Piece::Int))
                .or_else(|| value.as_real().map(|x| Piece::Real(x.to_bits())))
                .or_else(|| value.as_big().map(|n| Piece::Big(n.to_le_bytes().into())))
                .or_else(|| value.as_string().map(|bytes| Piece::String(bytes.into())))
                .or_else(|| value.as_word().map(|bytes| Piece::Word(bytes.into())))
                .or_else(|| value.as_list().map(|items| Piece::List(items.len())))
                .or_else(|| value.is_eod().then_some(Piece::Eod))?;
            pieces.push(piece);
            waiting.extend(value.as_list().into_iter().flatten());
        }
        pieces.reverse();
        Some(Literal(pieces))
    }

    pub fn value(&self) -> Value {
        let mut stack = Vec::new();
        for piece in &self.0 {
            let value = match piece {
                Piece::Int(n) => Value::int(*n),
                Piece::Real(bits) => Value::real(f64::from_bits(*bits)),
                Piece::Big(bytes) => Value::big(IBig::from_le_bytes(bytes)),
                Piece::String(bytes) => Value::string(bytes),
                Piece::Word(bytes) => Value::word(bytes),
                Piece::List(length) => Value::list(stack.drain(stack.len() - length..)),
                Piece::Eod => Value::EOD,
            };
            stack.push(value);
        }
        stack.pop().unwrap_or(Value::NIL)
    }
}
