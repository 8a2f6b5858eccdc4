//! The syntax tree.

use std::fmt::Write;

use pellucid_runtime::image::Motion;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::arena::{Arena, id};
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// How deeply expressions may nest, each operator of a chain counting as a level.
pub const DEEPEST: u32 = 20_000;

id!(ExprId, "e");
id!(
    /// A name that a definition, a declaration or a parameter introduces.
    BindingId,
    "b"
);
id!(
    /// The definitions of one `where` clause or one library file.
    BodyId,
    "w"
);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prefix {
    Op(Op),
    First,
    Next,
    Space(Motion, u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Infix {
    Op(Op),
    Fby,
    Cby(u32),
    Whenever,
    Asa,
    Upon,
    Attime,
    Per,
    By,
    When,
    /// `for x in` and `over x in`, which bind `x` in the left operand.
    For(BindingId),
    Over(BindingId),
    Every,
    Along,
    /// `T late S` is the right operand of an `along`, and `K idle G on T` that of a `by` or `per`.
    Late,
    Idle,
    On,
}

impl Infix {
    /// Whether it runs its left operand on another history.
    pub fn changes_history(self) -> bool {
        use Infix::{Along, By, Every, For, Over, Per, When};
        matches!(self, Per | By | When | For(_) | Over(_) | Every | Along)
    }

    /// The name that it gives to each item.
    pub fn item(self) -> Option<BindingId> {
        match self {
            Infix::For(item) | Infix::Over(item) => Some(item),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub enum Kind {
    Constant(Value),
    Name(String),
    Prefix(Prefix, ExprId),
    Infix(Infix, ExprId, ExprId),
    /// `substr`, `cons` or `error`.
    Apply(Op, Vec<ExprId>),
    Filter([ExprId; 3]),
    Call(String, Vec<ExprId>),
    List(Vec<ExprId>),
    Tuple(Vec<ExprId>),
    /// `if`, `cond`, or with a selector `case`.
    Choice {
        selector: Option<ExprId>,
        arms: Vec<(ExprId, ExprId)>,
        default: ExprId,
    },
    Where(ExprId, BodyId),
}

#[derive(Debug)]
pub struct Expr {
    pub kind: Kind,
    /// The operator or name, which reports point at.
    pub span: Span,
    pub extent: Span,
    depth: u32,
}

#[derive(Debug)]
pub enum Definition {
    /// One name, or the names of a tuple's components.
    Variables(Vec<BindingId>, ExprId),
    Current(BindingId, ExprId),
    Function {
        name: BindingId,
        parameters: Vec<BindingId>,
        body: ExprId,
    },
    /// Replaced by what it names when the files are loaded.
    Include {
        name: String,
        library: bool,
        span: Span,
    },
}

impl Definition {
    pub fn names(&self) -> &[BindingId] {
        match self {
            Definition::Variables(names, _) => names,
            Definition::Current(name, _) | Definition::Function { name, .. } => {
                std::slice::from_ref(name)
            }
            Definition::Include { .. } => &[],
        }
    }

    pub fn expr(&self) -> Option<ExprId> {
        match *self {
            Definition::Variables(_, expr) | Definition::Current(_, expr) => Some(expr),
            Definition::Function { body, .. } => Some(body),
            Definition::Include { .. } => None,
        }
    }
}

#[derive(Debug, Default)]
pub struct Body {
    pub definitions: Vec<Definition>,
    /// Library files whose names are visible here, unless defined here.
    pub libraries: Vec<BodyId>,
}

#[derive(Debug)]
pub struct Binding {
    pub name: String,
    pub span: Span,
}

#[derive(Default)]
pub struct Tree {
    /// Each `$tick` that the compiler has added, to keep ticks out of a history.
    pub tick_tests: Vec<ExprId>,
    pub exprs: Arena<ExprId, Expr>,
    pub bindings: Arena<BindingId, Binding>,
    pub bodies: Arena<BodyId, Body>,
    /// The bodies of the library files, which see only their own names.
    pub libraries: Vec<BodyId>,
    pub diagnostics: Vec<Diagnostic>,
}

impl Kind {
    /// The operands, without a clause's definitions.
    pub fn operands(&self) -> Vec<ExprId> {
        match self {
            Kind::Constant(_) | Kind::Name(_) => Vec::new(),
            Kind::Prefix(_, operand) | Kind::Where(operand, _) => vec![*operand],
            Kind::Infix(_, left, right) => vec![*left, *right],
            Kind::Filter(operands) => operands.to_vec(),
            Kind::Apply(_, all) | Kind::Call(_, all) | Kind::List(all) | Kind::Tuple(all) => {
                all.clone()
            }
            Kind::Choice {
                selector,
                arms,
                default,
            } => {
                let arms = arms.iter().flat_map(|&(test, value)| [test, value]);
                selector
                    .iter()
                    .copied()
                    .chain(arms)
                    .chain([*default])
                    .collect()
            }
        }
    }
}

impl Tree {
    /// The operands of an expression, and the right sides of its definitions.
    pub fn children(&self, kind: &Kind) -> Vec<ExprId> {
        let mut children = kind.operands();
        if let Kind::Where(_, body) = kind {
            children.extend(
                self.bodies[*body]
                    .definitions
                    .iter()
                    .filter_map(Definition::expr),
            );
        }
        children
    }

    /// The operands of an expression, if it applies this operator.
    pub fn joined_by(&self, expr: ExprId, op: Infix) -> Option<[ExprId; 2]> {
        match self.exprs[expr].kind {
            Kind::Infix(own, left, right) if own == op => Some([left, right]),
            _ => None,
        }
    }

    /// The three parts of `K idle G on T`.
    pub fn session(&self, expr: ExprId) -> Option<[ExprId; 3]> {
        let [idle, clock] = self.joined_by(expr, Infix::On)?;
        let [key, gap] = self.joined_by(idle, Infix::Idle)?;
        Some([key, gap, clock])
    }

    pub(super) fn add(&mut self, kind: Kind, span: Span, extent: Span) -> ExprId {
        let below = self
            .children(&kind)
            .into_iter()
            .map(|child| self.exprs[child].depth)
            .max();
        let depth = below.unwrap_or(0) + 1;
        if depth == DEEPEST + 1 {
            let label = format!("the limit is {DEEPEST} levels");
            let error = Diagnostic::error("this expression is nested too deeply", span, label);
            self.diagnostics
                .push(error.hint("name some of its parts in a `where` clause"));
        }
        self.exprs.push(Expr {
            kind,
            span,
            extent,
            depth,
        })
    }

    pub(super) fn bind(&mut self, name: &str, span: Span) -> BindingId {
        self.bindings.push(Binding {
            name: name.into(),
            span,
        })
    }

    pub(super) fn clause(
        &mut self,
        subject: ExprId,
        definitions: Vec<Definition>,
        span: Span,
        end: Span,
    ) -> ExprId {
        let body = self.bodies.push(Body {
            definitions,
            libraries: Vec::new(),
        });
        self.add(
            Kind::Where(subject, body),
            span,
            self.exprs[subject].extent.to(end),
        )
    }

    /// A `case` or `cond`, from switches of which exactly one must be the default.
    pub(super) fn switches(
        &mut self,
        selector: Option<ExprId>,
        switches: Vec<(Result<ExprId, Span>, ExprId)>,
        span: Span,
        extent: Span,
    ) -> ExprId {
        let arms = switches
            .iter()
            .filter_map(|&(test, value)| Some((test.ok()?, value)))
            .collect();
        let defaults: Vec<_> = switches
            .iter()
            .filter_map(|&(test, value)| Some((test.err()?, value)))
            .collect();
        let default = match defaults[..] {
            [(_, value)] => value,
            [(first, value), (second, _), ..] => {
                let error =
                    Diagnostic::error("there are two `default` switches", second, "the second");
                self.diagnostics.push(error.also(first, "the first"));
                value
            }
            [] => {
                let error =
                    Diagnostic::error("there is no `default` switch", span, "this needs one");
                self.diagnostics
                    .push(error.hint("add `default : error;` if no other case can arise"));
                self.add(Kind::Apply(Op::Fail, Vec::new()), span, span)
            }
        };
        self.add(
            Kind::Choice {
                selector,
                arms,
                default,
            },
            span,
            extent,
        )
    }

    /// The expression in prefix form, with every grouping shown.
    pub fn show(&self, expr: ExprId, out: &mut String) {
        let kind = &self.exprs[expr].kind;
        let head = match kind {
            Kind::Constant(value) if value.is_eod() => return *out += "eod",
            Kind::Constant(value) if value.as_word().is_some() => {
                return *out += &format!("\"{value:?}\"");
            }
            Kind::Constant(value) => return *out += &format!("{value:?}"),
            Kind::Name(name) => return *out += name,
            Kind::Prefix(Prefix::Op(op), _)
            | Kind::Infix(Infix::Op(op), ..)
            | Kind::Apply(op, _) => op.describe().name.into(),
            Kind::Prefix(other, _) => format!("{other:?}").to_lowercase(),
            Kind::Infix(Infix::For(item), ..) => format!("for {}", self.bindings[*item].name),
            Kind::Infix(Infix::Over(item), ..) => format!("over {}", self.bindings[*item].name),
            Kind::Infix(other, ..) => format!("{other:?}").to_lowercase(),
            Kind::Call(name, _) => name.clone(),
            Kind::Filter(_) => "filter".into(),
            Kind::List(_) => "list".into(),
            Kind::Tuple(_) => "tuple".into(),
            Kind::Choice { selector, .. } => selector.map_or("cond", |_| "case").into(),
            Kind::Where(..) => "where".into(),
        };
        let _ = write!(out, "({head}");
        for operand in kind.operands() {
            *out += " ";
            self.show(operand, out);
        }
        if let Kind::Where(_, body) = kind {
            self.bodies[*body]
                .definitions
                .iter()
                .for_each(|one| self.show_definition(one, out));
        }
        *out += ")";
    }

    fn show_definition(&self, definition: &Definition, out: &mut String) {
        let list = |names: &[BindingId]| {
            names
                .iter()
                .map(|&name| self.bindings[name].name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let relation = match definition {
            Definition::Function { parameters, .. } => format!("({}) = ", list(parameters)),
            Definition::Current(..) => " is current ".into(),
            _ => " = ".into(),
        };
        let _ = write!(out, "\n  {}{relation}", list(definition.names()));
        definition
            .expr()
            .into_iter()
            .for_each(|expr| self.show(expr, out));
        *out += ";";
    }
}
