//! The flags that a program declares for itself, by calling `option`.

use pellucid_runtime::ops::Op;
use pellucid_runtime::settings::interface::{OptionKind, OwnOption};
use pellucid_runtime::value::Value;

use super::tree::{ExprId, Infix, Kind, Prefix, Tree};
use super::{Meaning, Names};
use crate::arena::Map;
use crate::diagnostic::Diagnostic;
use crate::source::Span;

pub struct Declaration {
    pub option: OwnOption,
    pub default: Option<Value>,
    pub help: String,
    /// The place of its name.
    pub span: Span,
}

/// The value of an expression that holds only constants and operators, such as `60 * 60`.
fn constant(tree: &Tree, id: ExprId) -> Option<Value> {
    let kind = &tree.exprs[id].kind;
    match *kind {
        Kind::Constant(ref value) => Some(value.clone()),
        Kind::Prefix(Prefix::Op(op), _) | Kind::Infix(Infix::Op(op), ..) if op.is_foldable() => {
            let operands = kind.operands().into_iter().map(|one| constant(tree, one));
            op.fold(&operands.collect::<Option<Vec<_>>>()?)
        }
        _ => None,
    }
}

fn text(tree: &Tree, id: ExprId, what: &str) -> Result<String, Diagnostic> {
    let value = constant(tree, id);
    let text = value.as_ref().and_then(Value::as_string).ok_or_else(|| {
        let title = format!("an option's {what} must be a string that is written out");
        let error = Diagnostic::error(title, tree.exprs[id].extent, "");
        error.hint("write `option('name', default, 'help')`, or `option('name', 'help')`")
    })?;
    Ok(String::from_utf8_lossy(text).into_owned())
}

fn kind_of(default: &Value) -> Option<OptionKind> {
    match default {
        _ if default.as_bool().is_some() => Some(OptionKind::Switch),
        _ if default.as_real().is_some() => Some(OptionKind::Real),
        _ if default.is_number() => Some(OptionKind::Integer),
        _ => default.as_string().map(|_| OptionKind::Text),
    }
}

fn declaration(tree: &Tree, arguments: &[ExprId]) -> Result<Declaration, Diagnostic> {
    let (name, span) = (
        text(tree, arguments[0], "name")?,
        tree.exprs[arguments[0]].extent,
    );
    let is_part = |c: char| c.is_alphanumeric() || c == '-' || c == '_';
    if !name.starts_with(char::is_alphanumeric) || !name.chars().all(is_part) {
        let label = "a name is letters, digits, `-` and `_`, with no dashes before it";
        return Err(Diagnostic::error("this cannot name an option", span, label));
    }
    let (default, kind) = match *arguments {
        [_, written, _] => {
            let default = constant(tree, written);
            let kind = default.as_ref().and_then(kind_of).ok_or_else(|| {
                let label = "it must be a number, a string, `true` or `false`, written out";
                let title = "this cannot be an option's default";
                Diagnostic::error(title, tree.exprs[written].extent, label)
            })?;
            (default, kind)
        }
        _ => (None, OptionKind::Text),
    };
    let is_required = default.is_none();
    Ok(Declaration {
        option: OwnOption {
            name,
            kind,
            is_required,
        },
        default,
        help: text(tree, arguments[arguments.len() - 1], "help")?,
        span,
    })
}

impl Declaration {
    fn operator(&self) -> Op {
        match self.option.kind {
            _ if self.option.is_required => Op::OptionRequired,
            OptionKind::Switch => Op::OptionSwitch,
            OptionKind::Integer => Op::OptionInteger,
            OptionKind::Real => Op::OptionReal,
            OptionKind::Text => Op::OptionText,
        }
    }

    fn agrees_with(&self, other: &Declaration) -> bool {
        let mut defaults = self.default.iter().zip(&other.default);
        (&self.option, &self.help) == (&other.option, &other.help)
            && defaults.all(|(a, b)| a.equals(b))
    }
}

/// Notes the options in the order of the source, and gives each call the operator for its kind.
pub(super) fn declare(tree: &Tree, names: &mut Names) -> Vec<Diagnostic> {
    let (mut mistakes, mut positions) = (Vec::new(), Map::default());
    for (id, expr) in tree.exprs.iter() {
        let (Kind::Call(_, arguments), Meaning::Builtin(op)) = (&expr.kind, names.meanings[id])
        else {
            continue;
        };
        let new = match op.is_option().then(|| declaration(tree, arguments)) {
            Some(Ok(new)) => new,
            other => {
                mistakes.extend(other.and_then(Result::err));
                continue;
            }
        };
        names.meanings[id] = Meaning::Builtin(new.operator());
        let (name, count) = (&new.option.name, names.options.len());
        match names
            .options
            .get(*positions.entry(name.clone()).or_insert(count))
        {
            None => names.options.push(new),
            Some(first) if first.agrees_with(&new) => {}
            Some(first) => {
                let title = format!("the option `--{name}` is declared in two ways");
                let error = Diagnostic::error(title, new.span, "declared again here");
                let error = error.also(first.span, "first declared here");
                mistakes.push(error.hint("declare it once, and give its value a name"));
            }
        }
    }
    mistakes
}
