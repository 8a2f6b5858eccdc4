//! Makes a loop of a function that puts one item at a time before the rest of its list, or that
//! gathers them in an argument and reverses that at the end.
//!
//! ```text
//! f(s) = if s eq '' then nil else g(s) :: f(h(s)) fi
//!
//! size = n asa if t eq '' then true elseif iserror g(t) then error else false fi
//!          where t = the argument fby h(t); n = 0 fby n + 1; end
//! item = g(s)      where s = if is_new_row then the argument else '' fby h(s) fi
//! ```
//!
//! The first loop demands what the function would, and so shows that the list ends and is sound. The
//! `for` then does the same again, one call for each step, and stops at the last item. Neither makes
//! a call, so parts of a line are never copied. `length` needs the first loop alone.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::sources::{Made, Position};
use crate::analysis::{Analysis, Assume, Type};
use crate::arena::Map;
use crate::net::{DEEPEST_SCOPE, Kind, Net, NodeId, Scope, ScopeId};
use crate::rewrite::editor::Editor;

/// How many conditionals deep a function's result may be.
const DEEPEST: u32 = 8;

/// What one call does.
#[derive(Clone)]
enum Path {
    Fork(NodeId, Box<[Path; 2]>),
    /// The item that it gives, and the arguments of the next call.
    Step(Option<NodeId>, Option<Vec<NodeId>>),
}

impl Path {
    fn steps(&self) -> Vec<(Option<NodeId>, Option<&Vec<NodeId>>)> {
        match self {
            Path::Fork(_, both) => both.iter().flat_map(Path::steps).collect(),
            Path::Step(item, next) => vec![(*item, next.as_ref())],
        }
    }

    fn expressions(&self) -> Vec<NodeId> {
        match self {
            Path::Fork(test, both) => {
                (both.iter().flat_map(Path::expressions).chain([*test])).collect()
            }
            Path::Step(item, next) => item.iter().chain(next.iter().flatten()).copied().collect(),
        }
    }

    /// What `leaf` gives for the step that is taken, where one for which it gives nothing is known
    /// not to be.
    fn choose(
        &self,
        copier: &mut Copier,
        leaf: &mut impl FnMut(&mut Copier, Option<NodeId>, Option<&Vec<NodeId>>) -> Option<NodeId>,
    ) -> Option<NodeId> {
        match self {
            Path::Step(item, next) => leaf(copier, *item, next.as_ref()),
            Path::Fork(test, both) => match [0, 1].map(|side| both[side].choose(copier, leaf)) {
                [Some(yes), Some(no)] if yes != no || copier.is_checking => {
                    let (span, test) = (copier.net.nodes[*test].span, copier.copy(*test));
                    Some(copier.editor.add_at(Kind::If(test, yes, no), span))
                }
                [yes, no] => yes.or(no),
            },
        }
    }
}

/// Copies parts of a function's body, with other nodes for its parameters and for what is outside it.
struct Copier<'a> {
    net: &'a Net,
    editor: &'a mut Editor,
    known: Map<NodeId, NodeId>,
    /// Whether a test may yet fail.
    is_checking: bool,
}

impl Copier<'_> {
    fn copy(&mut self, node: NodeId) -> NodeId {
        if let Some(&known) = self.known.get(&node) {
            return known;
        }
        let kind = (self.net.kind(node).clone()).map_operands(|operand| self.copy(operand));
        let copy = self.editor.add_at(kind, self.net.nodes[node].span);
        self.known.insert(node, copy);
        copy
    }
}

#[derive(Clone)]
pub struct Recursion {
    function: ScopeId,
    path: Path,
    arguments: Vec<NodeId>,
    /// The node of each parameter that is used, with its position.
    parameters: Vec<(NodeId, usize)>,
    /// What the body takes from outside the function, and how that is seen from the call.
    outside: Vec<(NodeId, NodeId)>,
}

/// Reads the result of a function.
struct Reader<'a> {
    net: &'a Net,
    function: ScopeId,
    /// The position of the parameter that gathers the items, if one does.
    gathered: Option<usize>,
}

impl Reader<'_> {
    /// The item that is put before the gathered ones, if any, unless the node is something else.
    fn added(&self, list: NodeId) -> Option<Option<NodeId>> {
        let (items, rest) = self.net.written_out(list);
        let is_gathered = *self.net.kind(rest) == Kind::Parameter(self.function, self.gathered?);
        (is_gathered && items.len() < 2).then(|| items.first().copied())
    }

    fn path(&self, nil: NodeId, node: NodeId, depth: u32) -> Option<Path> {
        let net = self.net;
        if let Kind::If(test, yes, no) = *net.kind(node) {
            let less = depth.checked_sub(1)?;
            let both = [self.path(nil, yes, less)?, self.path(nil, no, less)?];
            return Some(Path::Fork(test, both.into()));
        }
        let (items, rest) = net.written_out(node);
        let next = match *net.kind(rest) {
            Kind::Call {
                function,
                ref arguments,
                ..
            } if function == self.function => Some(arguments.clone()),
            _ => None,
        };
        Some(match (self.gathered, &items[..], next) {
            (Some(at), [], Some(mut next)) => {
                let item = self.added(std::mem::replace(&mut next[at], nil))?;
                Path::Step(item, Some(next))
            }
            (Some(_), [], None) => {
                Path::Step(self.added(net.applied::<1>(rest, Op::Reverse)?[0])?, None)
            }
            (None, [] | [_], next) => {
                let is_nil = |value: &Value| value.equals(&Value::NIL);
                (next.is_some() || net.constant(rest).is_some_and(is_nil)).then_some(())?;
                Path::Step(items.first().copied(), next)
            }
            _ => return None,
        })
    }
}

impl Recursion {
    /// The loop that a call stands for, if its function has such a form.
    pub fn of(analysis: &Analysis, call: NodeId) -> Option<Recursion> {
        let net = analysis.net;
        let Kind::Call {
            function,
            ref arguments,
            ..
        } = *net.kind(call)
        else {
            return None;
        };
        (!analysis.dimensions.over_streams[function]).then_some(())?;
        let is_nil = |&at: &usize| {
            net.constant(arguments[at])
                .is_some_and(|it| it.equals(&Value::NIL))
        };
        let mut ways = [None]
            .into_iter()
            .chain((0..arguments.len()).filter(is_nil).map(Some));
        ways.find_map(|gathered| {
            let reader = Reader {
                net,
                function,
                gathered,
            };
            let nil = gathered.map_or(call, |at| arguments[at]);
            let path = reader.path(nil, net.scopes[function].results[0], DEEPEST)?;
            let recursion = Recursion::with_parts(analysis, function, path, arguments.clone())?;
            recursion
                .keeps_demands(analysis, gathered)
                .then_some(recursion)
        })
    }

    /// Finds what the body is computed from, if it can be copied and computed twice.
    fn with_parts(
        analysis: &Analysis,
        function: ScopeId,
        path: Path,
        arguments: Vec<NodeId>,
    ) -> Option<Recursion> {
        let (net, dimensions) = (analysis.net, &analysis.dimensions);
        let is_inside = |node: NodeId| dimensions[node].home == function;
        let parts = net.reached(path.expressions(), |node| match is_inside(node) {
            true => net.kind(node).operands(),
            false => Vec::new(),
        });
        let (mut parameters, mut outside) = (Vec::new(), Vec::new());
        for &node in &parts {
            let is_acyclic = net
                .kind(node)
                .operands()
                .iter()
                .all(|&operand| operand < node);
            match *net.kind(node) {
                _ if !is_inside(node) => outside.push((node, node)),
                Kind::Parameter(_, position) => parameters.push((node, position)),
                Kind::Call {
                    function: callee,
                    component,
                    ..
                } if is_acyclic => {
                    let is_apart = net.enclosing(callee, net.scopes[function].depth) != function;
                    let is_fixed = !dimensions[net.scopes[callee].results[component]].time;
                    (is_apart && is_fixed && !dimensions.over_streams[callee]).then_some(())?
                }
                ref kind => (is_acyclic && kind.is_pointwise()).then_some(())?,
            }
        }
        let called = parts.into_iter().filter(|&node| is_inside(node));
        let called = called.flat_map(|node| match *net.kind(node) {
            Kind::Call { function, .. } => net.scopes[function].results.clone(),
            _ => Vec::new(),
        });
        let has_effect = |&node: &NodeId| {
            matches!(
                net.kind(node),
                Kind::Report { .. } | Kind::ReportAll(_) | Kind::Trace(..) | Kind::Filter { .. }
            )
        };
        let reached = net.reached(called, |node| net.dependencies(node));
        let has_items = path.steps().iter().any(|step| step.0.is_some());
        (has_items && !reached.iter().any(has_effect)).then_some(Recursion {
            function,
            path,
            arguments,
            parameters,
            outside,
        })
    }

    /// Whether some call gives no item, and is not the last.
    pub fn skips(&self) -> bool {
        (self.path.steps().iter()).any(|(item, next)| item.is_none() && next.is_some())
    }

    /// Whether a parameter is given anything but itself.
    fn changes(&self, &(parameter, position): &(NodeId, usize)) -> bool {
        let mut calls = self.path.steps().into_iter().filter_map(|step| step.1);
        calls.any(|next| next[position] != parameter)
    }

    /// Whether nobody can tell that each step computes the next arguments, and a gathered item,
    /// before they are demanded.
    fn keeps_demands(&self, analysis: &Analysis, gathered: Option<usize>) -> bool {
        let (net, steps) = (analysis.net, self.path.steps());
        let is_strict = |at| (analysis.demand).is_strict(self.function, at, Assume::Nothing);
        let is_given = |at: usize| {
            is_strict(at)
                || analysis.demand.sole_input
                    && analysis.is_harmless_stream(self.arguments[at], &|_| false)
                || net.constant(self.arguments[at]).is_some()
        };
        let is_harmless = |node| {
            let parts = net.reached([node], |part| net.kind(part).operands());
            parts.into_iter().all(|part| match *net.kind(part) {
                Kind::Parameter(function, at) if function == self.function => is_given(at),
                _ => analysis.effects.repeated_work(part).is_some(),
            })
        };
        let is_sure = |parameter @ &(_, at): &(NodeId, usize)| {
            let mut next = steps.iter().filter_map(|step| Some(step.1?[at]));
            let is_ahead = is_strict(at) || is_given(at) && next.all(is_harmless);
            gathered != Some(at) && (is_ahead || !self.changes(parameter))
        };
        let mut items = steps.iter().filter_map(|step| step.0);
        self.parameters.iter().all(is_sure) && (gathered.is_none() || items.all(is_harmless))
    }

    /// What it takes from the time of the call.
    pub fn values(&mut self) -> Vec<&mut NodeId> {
        let outside = self.outside.iter_mut().map(|pair| &mut pair.1);
        self.arguments.iter_mut().chain(outside).collect()
    }

    /// The argument that the next call is given, or `otherwise` if there is none.
    fn next_argument(&self, copier: &mut Copier, at: usize, otherwise: NodeId) -> NodeId {
        let mut argument =
            |copier: &mut Copier, _, next: Option<&Vec<NodeId>>| Some(copier.copy(next?[at]));
        self.path.choose(copier, &mut argument).unwrap_or(otherwise)
    }

    /// The number of the items of a call, by a nested loop. It is `eod` or `error` if the list is either.
    pub fn count(&self, analysis: &Analysis, editor: &mut Editor, call: NodeId) -> Option<NodeId> {
        let (net, home) = (analysis.net, analysis.dimensions[call].home);
        let depth = Some(net.scopes[home].depth + 1).filter(|&depth| depth <= DEEPEST_SCOPE)?;
        let scope = editor.net.scopes.push(Scope {
            parent: Some(home),
            depth,
            name: None,
            parameters: 0,
            results: Vec::new(),
            ..net.scopes[self.function].clone()
        });
        let frozen = |editor: &mut Editor, node| match net.constant(node) {
            Some(_) => node,
            None => editor.add(Kind::Current(scope, node)),
        };
        let (mut known, mut delays) = (Map::default(), Vec::new());
        for &(node, _) in &self.outside {
            known.insert(node, frozen(editor, node));
        }
        for parameter @ &(node, at) in &self.parameters {
            let mut value = frozen(editor, self.arguments[at]);
            if self.changes(parameter) {
                let first = std::mem::replace(&mut value, editor.placeholder());
                delays.push((value, first, at));
            }
            known.insert(node, value);
        }
        let ([no, yes], before) = (
            [false, true].map(|truth| editor.boolean(truth)),
            editor.placeholder(),
        );
        let mut copier = Copier {
            net,
            editor,
            known,
            is_checking: true,
        };
        let is_last = self.path.choose(&mut copier, &mut |copier, item, next| {
            let is_last = next.map_or(yes, |_| no);
            Some(item.map_or(is_last, |item| {
                let item = copier.copy(item);
                let failed = copier.editor.apply(Op::IsError, [item]);
                let fault = copier.editor.apply(Op::Fail, []);
                copier.editor.choose(failed, fault, is_last)
            }))
        })?;
        copier.is_checking = false;
        let count = self.path.choose(&mut copier, &mut |copier, item, _| {
            Some(item.map_or(before, |_| copier.editor.with_integer(Op::Add, before, 1)))
        })?;
        // State that each step is sure to demand stays in registers.
        let zero = copier.editor.integer(0);
        copier.editor.define(before, Kind::Fby(zero, count));
        let mut stops = is_last;
        for (delay, first, at) in delays {
            let next = self.next_argument(&mut copier, at, delay);
            let next = copier.editor.choose(is_last, delay, next);
            copier.editor.define(delay, Kind::Fby(first, next));
            stops = copier.editor.after(next, stops);
        }
        let stops = editor.after(count, stops);
        let stops = editor.choose(is_last, stops, stops);
        let found = editor.whenever(count, stops);
        let first = editor.add(Kind::First(found));
        Some(editor.add(Kind::Nest(scope, first)))
    }

    /// The step of a loop that has items left, so that the calls which end the list are not taken.
    pub fn step(&self, analysis: &Analysis, editor: &mut Editor, position: &Position) -> Made {
        let [is_new_row, is_last] = (position.row).expect("only a `for` keeps the arguments");
        let (mut known, mut delays) = (Map::default(), Vec::new());
        for &(node, seen) in &self.outside {
            known.insert(node, (position.of_row)(editor, seen));
        }
        for parameter @ &(node, at) in &self.parameters {
            let mut value = (position.of_row)(editor, self.arguments[at]);
            if self.changes(parameter) {
                let delay = editor.placeholder();
                value = editor.choose(is_new_row, value, delay);
                delays.push((delay, at));
            }
            known.insert(node, value);
        }
        let mut copier = Copier {
            net: analysis.net,
            editor,
            known,
            is_checking: false,
        };
        let item = (self.path).choose(&mut copier, &mut |copier, item, _| Some(copier.copy(item?)));
        let mut states = Vec::new();
        for (delay, at) in delays {
            // After the last step it holds a value of the kind that it mostly has, and borrows nothing.
            let is_text = analysis
                .types
                .of_any(self.arguments[at])
                .may_be(Type::STRING);
            let idle = copier.editor.constant(if is_text {
                Value::string(b"")
            } else {
                Value::int(0)
            });
            let next = self.next_argument(&mut copier, at, idle);
            let next = copier.editor.choose(is_last, idle, next);
            copier.editor.define(delay, Kind::Fby(idle, next));
            states.push(next);
        }
        Made {
            item: item.expect("the function has an item"),
            states,
        }
    }
}
