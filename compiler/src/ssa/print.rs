//! The form as text, for `--emit ssa`.

use std::fmt::{self, Display, Formatter};

use super::ir::{Counts, Escape, Inst, Opcode, Place, Point, Step, Stream, Value};
use super::range::Range;

impl fmt::Debug for Point {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{:?}.{}", self.0, self.1)
    }
}

fn list(values: &[Value]) -> String {
    let names: Vec<String> = values.iter().map(|value| format!("{value:?}")).collect();
    names.join(", ")
}

impl Display for Counts {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        for (verb, values) in [("retain", &self.retains), ("release", &self.releases)] {
            if !values.is_empty() {
                write!(f, " {verb} {}", list(values))?;
            }
        }
        Ok(())
    }
}

impl Display for Escape {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Some(point) = self.point else {
            return f.write_str("refuse");
        };
        write!(f, "{point:?} [")?;
        for (position, save) in self.saves.iter().enumerate() {
            let comma = if position > 0 { ", " } else { "" };
            let owned = if save.borrows { "own " } else { "" };
            let checked = save.unchecked.map_or("", |_| "check ");
            let stashed = if save.is_stashed { "stashed " } else { "" };
            write!(
                f,
                "{comma}{:?}={stashed}{owned}{checked}{:?}",
                save.slot, save.value
            )?;
        }
        write!(f, "]{}", self.counts)
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Place::Slot(slot) => write!(f, "{slot:?}"),
            Place::Field(offset) => write!(f, "{offset:+}"),
            Place::Input => f.write_str("Input"),
        }
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "@{}", self.offset)
    }
}

impl Display for Opcode {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Opcode::Apply { op, .. } => write!(f, "Apply({op:?})"),
            Opcode::Call { symbol, .. } => write!(f, "Call({symbol})"),
            Opcode::HasText(extent, text) => {
                write!(f, "HasText({extent:?},'{}')", text.escape_ascii())
            }
            Opcode::Unbox { .. } => f.write_str("Unbox"),
            Opcode::Guess { .. } => f.write_str("Guess"),
            Opcode::Between(Range(low, high)) => write!(f, "Between({low}..={high})"),
            Opcode::LoopTop(Some((input, clock))) => write!(f, "LoopTop({input:?}[{clock:?}])"),
            Opcode::LoopTop(None) => f.write_str("LoopTop"),
            _ => write!(f, "{self:?}"),
        }
    }
}

impl Display for Inst {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}", self.opcode)?;
        for (position, arg) in self.args.iter().enumerate() {
            let comma = if position > 0 { "," } else { "" };
            let may_borrow = matches!(self.opcode, Opcode::Apply { .. });
            let is_moved = may_borrow && self.opcode.consumes(position);
            write!(f, "{comma} {}{arg:?}", if is_moved { "move " } else { "" })?;
        }
        match &self.escape {
            Some(escape) => write!(f, " else {escape}"),
            None => Ok(()),
        }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let typed = |&value: &Value| format!("{value:?}: {:?}", self.types[value]);
        for (entry, block) in &self.entries {
            writeln!(f, "  {entry:?} -> {block:?}")?;
        }
        for (id, block) in self.blocks.iter() {
            let params: Vec<String> = block.params.iter().map(typed).collect();
            writeln!(f, "  {id:?}({}):", params.join(", "))?;
            for inst in &block.insts {
                match &inst.result {
                    Some(result) => writeln!(f, "    {} = {inst}", typed(result))?,
                    None => writeln!(f, "    {inst}")?,
                }
            }
            for edge in &block.edges {
                let args = list(&edge.args);
                writeln!(f, "      -> {:?}({args}){}", edge.to, edge.counts)?;
            }
        }
        Ok(())
    }
}
