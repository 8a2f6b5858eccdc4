//! Turns the tree into a net. A definition is instantiated only when something uses it, so an
//! unused one costs nothing.

mod bindings;
mod histories;

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::history::{Histories, HistoryId, Named, WHOLE};
use super::{Constants, Gaps, Kind, Net, NodeId, ROOT, Scope, ScopeId, infix, inlining};
use crate::arena::{Arena, Map, Set, id};
use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::syntax::tree::{self, BindingId, BodyId, Definition, ExprId, Prefix, Tree};
use crate::syntax::{Meaning, Names};

const MOST_NODES: usize = 500_000;
/// A set of dimensions is a word, with a bit for each level.
pub const DEEPEST_SCOPE: u32 = 60;
/// How deeply expressions may nest once functions are inlined.
const DEEPEST: u32 = 100_000;

id!(EnvId, "env");

/// One instance of a clause or of a function's body.
struct Env {
    parent: Option<EnvId>,
    body: Option<BodyId>,
    scope: ScopeId,
    history: HistoryId,
    /// Within the library, the call in the user's own text that led here.
    caller: Option<Span>,
    nodes: Map<BindingId, NodeId>,
}

/// The environment of the library and of the program's outside.
const OUTERMOST: EnvId = EnvId(0);

/// An expression that is still to be built, and the aliases that stand for it meanwhile.
struct Task {
    expr: ExprId,
    env: EnvId,
    aliases: Vec<NodeId>,
}

struct Builder<'a> {
    tree: &'a Tree,
    names: &'a Names,
    sizes: &'a Arena<ExprId, usize>,
    traced: &'a [String],
    kept: Set<BindingId>,
    net: Net,
    envs: Arena<EnvId, Env>,
    histories: Histories,
    /// The functions that are kept, by their clause, whether their free variables are lifted, and
    /// their caller.
    functions: Map<(BindingId, EnvId, bool, Option<Span>), ScopeId>,
    tasks: Vec<Task>,
    depth: u32,
}

type Built<T> = Result<T, Diagnostic>;

pub fn build(
    tree: &Tree,
    names: &Names,
    sizes: &Arena<ExprId, usize>,
    program: ExprId,
    traced: &[String],
    shrunk: bool,
) -> Built<Net> {
    let span = tree.exprs[program].extent;
    let root = Scope {
        parent: None,
        depth: 0,
        span,
        name: None,
        keyed: None,
        closing: None,
        gaps: Gaps::End,
        parameters: 0,
        results: Vec::new(),
    };
    let net = Net {
        nodes: Arena::default(),
        scopes: [root].into_iter().collect(),
        constants: Constants::default(),
        variables: Vec::new(),
        columns: Vec::new(),
        needles: Vec::new(),
        condition: None,
        missing: false,
        usage: Default::default(),
        sharing: Default::default(),
        output: NodeId(0),
    };
    let kept = inlining::functions_to_keep(tree, names, program, shrunk);
    let (envs, functions, tasks) = Default::default();
    let mut builder = Builder {
        tree,
        names,
        sizes,
        traced,
        kept,
        net,
        envs,
        histories: Histories::new(),
        functions,
        tasks,
        depth: 0,
    };
    builder.envs.push(Env {
        parent: None,
        body: None,
        scope: ROOT,
        history: WHOLE,
        caller: None,
        nodes: Map::default(),
    });
    builder.net.output = builder.single(program, OUTERMOST)?;
    while let Some(Task { expr, env, aliases }) = builder.tasks.pop() {
        for (alias, node) in aliases
            .iter()
            .zip(builder.components(expr, env, aliases.len())?)
        {
            builder.net.nodes[*alias].kind = Kind::Alias(node);
        }
    }
    builder.net.variables.sort_by_key(|variable| variable.span);
    Ok(builder.net)
}

impl Builder<'_> {
    fn add(&mut self, kind: Kind, span: Span) -> NodeId {
        self.net.add(kind, span)
    }

    fn later(&mut self, expr: ExprId, env: EnvId, spans: Vec<Span>) -> Vec<NodeId> {
        let aliases: Vec<NodeId> = spans
            .into_iter()
            .map(|span| self.net.add_placeholder(span))
            .collect();
        self.tasks.push(Task {
            expr,
            env,
            aliases: aliases.clone(),
        });
        aliases
    }

    fn scope(&mut self, parent: ScopeId, span: Span) -> Built<ScopeId> {
        let depth = self.net.scopes[parent].depth + 1;
        if depth > DEEPEST_SCOPE {
            let label = format!(
                "the limit is {DEEPEST_SCOPE} levels of `is current`, `per`, `by` and recursive functions"
            );
            return Err(Diagnostic::error(
                "loops are nested too deeply",
                span,
                label,
            ));
        }
        let scope = Scope {
            parent: Some(parent),
            depth,
            span,
            name: None,
            keyed: None,
            closing: None,
            gaps: Gaps::End,
            parameters: 0,
            results: Vec::new(),
        };
        Ok(self.net.scopes.push(scope))
    }

    fn single(&mut self, expr: ExprId, env: EnvId) -> Built<NodeId> {
        Ok(self.expr(expr, env)?[0])
    }

    fn singles(&mut self, exprs: &[ExprId], env: EnvId) -> Built<Vec<NodeId>> {
        exprs.iter().map(|&expr| self.single(expr, env)).collect()
    }

    /// `eod` and `error` fill a tuple of any size.
    fn components(&mut self, expr: ExprId, env: EnvId, size: usize) -> Built<Vec<NodeId>> {
        let mut nodes = self.expr(expr, env)?;
        nodes.resize(size, nodes[0]);
        Ok(nodes)
    }

    fn expr(&mut self, id: ExprId, env: EnvId) -> Built<Vec<NodeId>> {
        self.depth += 1;
        if self.net.nodes.len() > MOST_NODES || self.depth > DEEPEST {
            let label = format!(
                "the limit is {MOST_NODES} operators, {DEEPEST} deep, with functions expanded"
            );
            return Err(Diagnostic::error(
                "the program is too large",
                self.tree.exprs[id].span,
                label,
            ));
        }
        let nodes = self.build(id, env)?;
        self.depth -= 1;
        Ok(nodes)
    }

    fn build(&mut self, id: ExprId, env: EnvId) -> Built<Vec<NodeId>> {
        let (expr, meaning) = (&self.tree.exprs[id], self.names.meanings[id]);
        let (span, size) = (expr.span.called_from(self.envs[env].caller), self.sizes[id]);
        let kind = match (&expr.kind, meaning) {
            // The items of an `over` are no ticks, even if their row is one.
            _ if self.tree.tick_tests.contains(&id)
                && self.histories.is_within_loop(self.envs[env].history) =>
            {
                return Ok(vec![self.net.add_constant(Value::boolean(false), span)]);
            }
            (tree::Kind::Constant(value), _) => {
                return Ok(vec![self.net.add_constant(value.clone(), span)]);
            }
            (tree::Kind::Name(_), Meaning::Bound(binding)) => {
                return Ok(vec![self.variable(binding, env)]);
            }
            (tree::Kind::Name(_), Meaning::Index) => Kind::Index,
            (tree::Kind::Name(name), _) => {
                let input = self.add(Kind::Input(name.clone()), span);
                let input = (
                    &Named::Input(name.clone()),
                    self.traced(name, input, Span::default()),
                );
                let history = self.envs[env].history;
                return Ok(vec![self.histories.view(
                    &mut self.net,
                    input,
                    WHOLE,
                    history,
                )]);
            }
            (tree::Kind::Prefix(op, operand), _) => {
                let kind = |operand| match *op {
                    Prefix::Op(op) => Kind::Apply(op, vec![operand]),
                    Prefix::First => Kind::First(operand),
                    Prefix::Next => Kind::Next(operand),
                    Prefix::Space(motion, dimension) => Kind::Space(motion, dimension, operand),
                };
                let operands = self.expr(*operand, env)?;
                return Ok(operands
                    .into_iter()
                    .map(|operand| self.add(kind(operand), span))
                    .collect());
            }
            (&tree::Kind::Infix(op, left, right), _) if op.changes_history() => {
                return self.sub_history(op, left, right, env, span);
            }
            (tree::Kind::Infix(op, left, right), _) => {
                let left = self.components(*left, env, size)?;
                let right = self.components(*right, env, size)?;
                return Ok(infix::build(&mut self.net, *op, left, right, span));
            }
            (tree::Kind::Call(_, lists), Meaning::Builtin(Op::Scatter)) => {
                return Ok(vec![self.scatter(lists[0], env, span.reported())?]);
            }
            (&tree::Kind::Apply(op, ref operands), _)
            | (&tree::Kind::Call(_, ref operands), Meaning::Builtin(op)) => {
                Kind::Apply(op, self.singles(operands, env)?)
            }
            (tree::Kind::Call(_, arguments), Meaning::Bound(function)) => {
                let arguments = self.singles(arguments, env)?;
                return self.call(function, arguments, env, span);
            }
            (tree::Kind::Call(..), _) => unreachable!("every call is resolved"),
            (tree::Kind::Filter(operands), _) => {
                let all = self.singles(operands, env)?;
                let operands = [
                    self.add(Kind::First(all[0]), span),
                    all[1],
                    self.add(Kind::First(all[2]), span),
                ];
                Kind::Filter {
                    operands,
                    scope: self.envs[env].scope,
                    site: self.net.nodes.len() as u32,
                }
            }
            (tree::Kind::List(items), _) => {
                let (items, nil) = (
                    self.singles(items, env)?,
                    self.net.add_constant(Value::NIL, span),
                );
                let prepend = |tail, head| self.add(Kind::Apply(Op::Cons, vec![head, tail]), span);
                return Ok(vec![items.into_iter().rfold(nil, prepend)]);
            }
            (tree::Kind::Tuple(parts), _) => return self.singles(parts, env),
            (
                tree::Kind::Choice {
                    selector,
                    arms,
                    default,
                },
                _,
            ) => {
                return self.choice(*selector, arms, *default, size, env);
            }
            (tree::Kind::Where(subject, body), _) => {
                return self.clause(*subject, *body, env, span);
            }
        };
        Ok(vec![self.add(kind, span)])
    }

    fn choice(
        &mut self,
        selector: Option<ExprId>,
        arms: &[(ExprId, ExprId)],
        default: ExprId,
        size: usize,
        env: EnvId,
    ) -> Built<Vec<NodeId>> {
        let selector = selector
            .map(|selector| self.single(selector, env))
            .transpose()?;
        let mut tests = Vec::new();
        for &(test, value) in arms {
            let span = self.tree.exprs[test]
                .span
                .called_from(self.envs[env].caller);
            let mut test = self.single(test, env)?;
            if let Some(selector) = selector {
                test = self.add(Kind::Apply(Op::Equal, vec![selector, test]), span);
            }
            tests.push((test, self.components(value, env, size)?, span));
        }
        let mut rest = self.components(default, env, size)?;
        // A selector is demanded even when there is nothing to compare it with.
        if let (Some(selector), []) = (selector, arms) {
            let span = self.net.nodes[selector].span;
            tests.push((
                self.add(Kind::Apply(Op::Equal, vec![selector; 2]), span),
                rest.clone(),
                span,
            ));
        }
        for (test, values, span) in tests.into_iter().rev() {
            let pairs = values.into_iter().zip(rest);
            rest = pairs
                .map(|(yes, no)| self.add(Kind::If(test, yes, no), span))
                .collect();
        }
        Ok(rest)
    }

    fn clause(
        &mut self,
        subject: ExprId,
        body: BodyId,
        outer: EnvId,
        span: Span,
    ) -> Built<Vec<NodeId>> {
        let freezes = self.tree.bodies[body]
            .definitions
            .iter()
            .any(|one| matches!(one, Definition::Current(..)));
        let scope = if freezes {
            self.scope(self.envs[outer].scope, span)?
        } else {
            self.envs[outer].scope
        };
        let env = self.envs.push(Env {
            parent: Some(outer),
            body: Some(body),
            scope,
            history: self.envs[outer].history,
            caller: self.envs[outer].caller,
            nodes: Map::default(),
        });
        let nodes = self.expr(subject, env)?.into_iter();
        Ok(nodes
            .map(|node| {
                if freezes {
                    self.add(Kind::Nest(scope, node), span)
                } else {
                    node
                }
            })
            .collect())
    }
}
