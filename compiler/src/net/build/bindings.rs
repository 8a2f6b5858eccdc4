//! Instantiates what a name is bound to: a variable when it is first used, and a function at a call.

use super::{Builder, Built, Env, EnvId, OUTERMOST};
use crate::net::history::{self, Named};
use crate::net::{Kind, NodeId, Variable};
use crate::source::Span;
use crate::syntax::tree::{self, BindingId, Definition};

/// Until this many functions are kept, each call of a recursive library function gets a copy, so
/// that a report can name that call.
const MOST_COPIED: usize = 48;

impl Builder<'_> {
    /// Whether a stream is defined in `env` or around it.
    fn is_visible(&self, name: &Named, env: EnvId) -> bool {
        let Named::Variable(binding) = *name else {
            return true;
        };
        let body = self.names.definitions[binding].map(|(body, _)| body);
        self.owner(binding, env) != OUTERMOST
            || body.is_some_and(|body| self.tree.libraries.contains(&body))
    }

    /// The instance of the clause or function that introduces a name.
    fn owner(&self, binding: BindingId, mut env: EnvId) -> EnvId {
        let body = self.names.definitions[binding].map(|(body, _)| body);
        loop {
            let here = &self.envs[env];
            match here.parent {
                Some(parent)
                    if (body.is_none() || here.body != body)
                        && !here.nodes.contains_key(&binding) =>
                {
                    env = parent
                }
                _ => return env,
            }
        }
    }

    pub(super) fn traced(&mut self, name: &str, node: NodeId, span: Span) -> NodeId {
        match self.traced.iter().any(|traced| traced == name) {
            true => self.add(Kind::Trace(name.into(), node), span),
            false => node,
        }
    }

    pub(super) fn variable(&mut self, binding: BindingId, from: EnvId) -> NodeId {
        let env = self.owner(binding, from);
        let variable = (&Named::Variable(binding), self.defined(binding, env));
        let (home, history) = (self.envs[env].history, self.envs[from].history);
        self.histories.view(&mut self.net, variable, home, history)
    }

    /// A variable of `env`, which is instantiated when it is first used.
    fn defined(&mut self, binding: BindingId, env: EnvId) -> NodeId {
        if let Some(&node) = self.envs[env].nodes.get(&binding) {
            return node;
        }
        let definition = self
            .names
            .definition(self.tree, binding)
            .expect("parameters are bound by calls");
        let spans = definition
            .names()
            .iter()
            .map(|&name| self.tree.bindings[name].span)
            .collect();
        let nodes = match *definition {
            Definition::Current(_, expr) => {
                let frozen = self.later(expr, self.envs[env].parent.unwrap_or(OUTERMOST), spans)[0];
                vec![self.add(
                    Kind::Current(self.envs[env].scope, frozen),
                    self.tree.bindings[binding].span,
                )]
            }
            Definition::Variables(_, expr) => self.later(expr, env, spans),
            _ => unreachable!("a variable is not a function"),
        };
        for (&name, node) in definition.names().iter().zip(nodes) {
            let tree::Binding { name: text, span } = &self.tree.bindings[name];
            let node = self.traced(text, node, *span);
            self.net.variables.push(Variable {
                name: text.clone(),
                span: *span,
                node,
            });
            self.envs[env].nodes.insert(name, node);
        }
        self.envs[env].nodes[&binding]
    }

    pub(super) fn call(
        &mut self,
        binding: BindingId,
        mut arguments: Vec<NodeId>,
        from: EnvId,
        span: Span,
    ) -> Built<Vec<NodeId>> {
        let Some(Definition::Function {
            parameters, body, ..
        }) = self.names.definition(self.tree, binding)
        else {
            unreachable!("only functions are called");
        };
        let home = self.owner(binding, from);
        let clause = self.names.definitions[binding].map(|(clause, _)| clause);
        let enters_library = clause.is_some_and(|clause| self.tree.libraries.contains(&clause));
        let mut caller = self.envs[from]
            .caller
            .or(enters_library.then(|| span.reported()));
        if self.kept.contains(&binding) && self.functions.len() >= MOST_COPIED {
            caller = None;
        }
        let instance = |scope, history, values: Vec<NodeId>| Env {
            parent: Some(home),
            body: None,
            scope,
            history,
            caller,
            nodes: parameters.iter().copied().zip(values).collect(),
        };
        let Env { scope, history, .. } = self.envs[from];
        if !self.kept.contains(&binding) {
            let env = self.envs.push(instance(scope, history, arguments));
            return self.expr(*body, env);
        }
        let mut free = Vec::new();
        if history != self.envs[home].history {
            free = history::named_in(self.tree, self.names, *body);
            free.retain(|(name, _)| self.is_visible(name, home));
        }
        for (name, expr) in &free {
            arguments.push(match *name {
                Named::Variable(binding) => self.variable(binding, from),
                Named::Input(_) => self.single(*expr, from)?,
            });
        }
        let version = (binding, home, !free.is_empty(), caller);
        if !self.functions.contains_key(&version) {
            let tree::Binding { name, span } = &self.tree.bindings[binding];
            let scope = self.scope(self.envs[home].scope, *span)?;
            self.functions.insert(version, scope);
            let parameter = |index| self.add(Kind::Parameter(scope, index), *span);
            let mut values: Vec<NodeId> = (0..arguments.len()).map(parameter).collect();
            let mut history = self.envs[home].history;
            if !free.is_empty() {
                let names = free.into_iter().map(|(name, _)| name);
                let lifted = names.zip(values.split_off(parameters.len())).collect();
                history = self.histories.lifted(history, lifted);
            }
            let env = self.envs.push(instance(scope, history, values));
            let results = self.later(*body, env, vec![*span; self.sizes[*body]]);
            let function = &mut self.net.scopes[scope];
            (function.name, function.parameters, function.results) =
                (Some(name.clone()), arguments.len(), results);
        }
        let (function, size) = (self.functions[&version], self.sizes[*body]);
        let call = |component| {
            self.add(
                Kind::Call {
                    function,
                    component,
                    arguments: arguments.clone(),
                },
                span,
            )
        };
        Ok((0..size).map(call).collect())
    }
}
