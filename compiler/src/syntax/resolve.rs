//! Binds each name, by static scope. Variables and functions are looked up separately, so a
//! variable may bear the name of a function from an outer clause, the library or the built-ins.

use pellucid_runtime::ops::{Form, Op};

use super::LIBRARY;
use super::habits;
use super::tree::{BindingId, BodyId, Definition, ExprId, Kind, Tree};
use crate::arena::{Arena, Map, Set};
use crate::diagnostic::Diagnostic;
use crate::source::{Sources, Span};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    /// The expression is not a name or a call.
    None,
    Bound(BindingId),
    Input,
    Index,
    Builtin(Op),
}

pub struct Names {
    pub meanings: Arena<ExprId, Meaning>,
    /// The body and position of each binding's definition. A parameter has none.
    pub definitions: Arena<BindingId, Option<(BodyId, usize)>>,
}

impl Names {
    pub fn definition<'t>(&self, tree: &'t Tree, binding: BindingId) -> Option<&'t Definition> {
        self.definitions[binding].map(|(body, position)| &tree.bodies[body].definitions[position])
    }
}

struct Resolver<'a> {
    tree: &'a Tree,
    sources: &'a Sources,
    names: Names,
    /// What each name may mean here, innermost last.
    visible: Map<&'a str, Vec<BindingId>>,
    used: Set<BindingId>,
    /// The definitions being resolved: a use within its own definition does not count.
    within: Set<BindingId>,
    inputs: Set<&'a str>,
    diagnostics: Vec<Diagnostic>,
}

pub fn resolve(tree: &Tree, program: ExprId, sources: &Sources) -> (Names, Vec<Diagnostic>) {
    let mut definitions = tree.bindings.table(None);
    for (id, body) in tree.bodies.iter() {
        for (position, definition) in body.definitions.iter().enumerate() {
            definition
                .names()
                .iter()
                .for_each(|&name| definitions[name] = Some((id, position)));
        }
    }
    let names = Names {
        meanings: tree.exprs.table(Meaning::None),
        definitions,
    };
    let (visible, used, within, inputs, diagnostics) = Default::default();
    let mut resolver = Resolver {
        tree,
        sources,
        names,
        visible,
        used,
        within,
        inputs,
        diagnostics,
    };
    tree.libraries
        .iter()
        .for_each(|&library| resolver.clause(None, library));
    resolver.expr(program);
    // After an error, what seems unused may be what was meant.
    if !resolver
        .diagnostics
        .iter()
        .any(|diagnostic| diagnostic.is_error)
    {
        resolver.warn_of_unused();
    }
    (resolver.names, resolver.diagnostics)
}

fn builtins() -> impl Iterator<Item = Op> {
    Op::ALL
        .iter()
        .copied()
        .filter(|op| op.describe().form == Form::Function)
}

fn arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}

impl<'a> Resolver<'a> {
    fn name(&self, binding: BindingId) -> &'a str {
        &self.tree.bindings[binding].name
    }

    fn parameters(&self, binding: BindingId) -> Option<&'a [BindingId]> {
        match self.names.definition(self.tree, binding)? {
            Definition::Function { parameters, .. } => Some(parameters),
            _ => None,
        }
    }

    fn lookup(&self, name: &str, function: bool) -> Option<BindingId> {
        let candidates = self.visible.get(name)?.iter().rev();
        candidates
            .copied()
            .find(|&binding| self.parameters(binding).is_some() == function)
    }

    fn with_bindings(&mut self, bindings: &[BindingId], work: impl FnOnce(&mut Self)) {
        for &binding in bindings {
            self.visible
                .entry(self.name(binding))
                .or_default()
                .push(binding);
        }
        work(self);
        for &binding in bindings {
            self.visible.entry(self.name(binding)).or_default().pop();
        }
    }

    fn check_distinct(&mut self, bindings: &[BindingId]) {
        let mut seen = Map::default();
        for &binding in bindings {
            let (name, span) = (self.name(binding), self.tree.bindings[binding].span);
            if let Some(first) = seen.insert(name, span).filter(|_| name != "_") {
                let error = Diagnostic::error(
                    format!("`{name}` is defined twice"),
                    span,
                    "defined again here",
                );
                self.diagnostics
                    .push(error.also(first, "first defined here"));
            }
        }
    }

    fn clause(&mut self, subject: Option<ExprId>, body: BodyId) {
        let names = |body: BodyId| {
            self.tree.bodies[body]
                .definitions
                .iter()
                .flat_map(Definition::names)
                .copied()
        };
        let body_of = &self.tree.bodies[body];
        let public = |&binding: &BindingId| !self.name(binding).starts_with('_');
        let imported: Vec<_> = body_of
            .libraries
            .iter()
            .flat_map(|&library| names(library))
            .filter(public)
            .collect();
        let own: Vec<_> = names(body).collect();
        self.check_distinct(&own);
        let is_declaration =
            |definition: &&Definition| matches!(definition, Definition::Current(..));
        self.with_bindings(&imported, |this| {
            // The right side of a declaration is outside its clause.
            body_of
                .definitions
                .iter()
                .filter(is_declaration)
                .for_each(|one| this.definition(one));
            this.with_bindings(&own, |this| {
                subject.into_iter().for_each(|subject| this.expr(subject));
                body_of
                    .definitions
                    .iter()
                    .filter(|one| !is_declaration(one))
                    .for_each(|one| this.definition(one));
            });
        });
    }

    fn definition(&mut self, definition: &Definition) {
        let (Some(expr), name) = (definition.expr(), definition.names()) else {
            return;
        };
        let parameters = self.parameters(name[0]).unwrap_or_default();
        self.check_distinct(parameters);
        self.within.extend(name.iter().filter(|_| name.len() == 1));
        self.with_bindings(parameters, |this| this.expr(expr));
        self.within.remove(&name[0]);
    }

    fn expr(&mut self, id: ExprId) {
        let expr = &self.tree.exprs[id];
        let meaning = match &expr.kind {
            Kind::Where(subject, body) => return self.clause(Some(*subject), *body),
            Kind::Name(name) => self.variable(name, expr.span),
            Kind::Call(name, arguments) => self.function(name, arguments.len(), expr.span),
            _ => Meaning::None,
        };
        if let Meaning::Bound(binding) = meaning {
            self.used
                .extend(Some(binding).filter(|binding| !self.within.contains(binding)));
        }
        self.names.meanings[id] = meaning;
        expr.kind
            .operands()
            .into_iter()
            .for_each(|operand| self.expr(operand));
    }

    /// The visible names of one kind that are at most `edits` away, nearest first.
    fn near(&self, name: &str, function: bool, edits: usize) -> Option<&'a str> {
        let defined = self
            .visible
            .keys()
            .copied()
            .filter(|other| self.lookup(other, function).is_some());
        let built_in = builtins().map(|op| op.describe().name).filter(|_| function);
        let reserved = Op::ALL
            .iter()
            .map(|op| op.describe().name)
            .filter(|word| function && word.len() > 2);
        let candidates = defined
            .chain(built_in)
            .chain(reserved)
            .chain((!function).then_some("index"));
        let close = candidates.filter(|other| other.len().abs_diff(name.len()) <= edits);
        let distances = close.map(|other| (strsim::osa_distance(name, other), other));
        distances
            .filter(|&(distance, _)| distance <= edits)
            .min()
            .map(|(_, other)| other)
    }

    fn variable(&mut self, name: &'a str, span: Span) -> Meaning {
        if let Some(binding) = self.lookup(name, false) {
            return Meaning::Bound(binding);
        } else if name == "index" {
            return Meaning::Index;
        }
        let function = self
            .lookup(name, true)
            .map(|function| self.tree.bindings[function].span);
        if let Some(defined) = function.filter(|&defined| !self.sources.is_library(defined)) {
            let error = Diagnostic::error(
                format!("`{name}` is a function"),
                span,
                "it needs arguments",
            );
            self.diagnostics.push(error.also(defined, "defined here"));
        } else if let Some(ours) = habits::variable(name).filter(|_| self.inputs.insert(name)) {
            let warning =
                Diagnostic::warning(format!("`{name}` is an input"), span, "nothing defines it");
            self.diagnostics
                .push(warning.hint(format!("awk's `{name}` is {ours}")));
        // Any two names of one letter are one edit apart.
        } else if self.inputs.len() < 100
            && self.inputs.insert(name)
            && let Some(near) = self
                .near(name, false, 1)
                .filter(|near| name.len().max(near.len()) > 2)
        {
            let warning =
                Diagnostic::warning(format!("`{name}` is an input"), span, "nothing defines it");
            self.diagnostics
                .push(warning.hint(format!("did you mean `{near}`?")));
        }
        Meaning::Input
    }

    fn function(&mut self, name: &str, given: usize, span: Span) -> Meaning {
        let named = || builtins().filter(|op| op.describe().name == name);
        let wrong_count = |takes: String| {
            Diagnostic::error(
                format!("`{name}` takes {takes}"),
                span,
                format!("but is given {given}"),
            )
        };
        let error = if let Some(binding) = self.lookup(name, true) {
            let takes = self.parameters(binding).unwrap_or_default().len();
            if takes == given {
                return Meaning::Bound(binding);
            }
            self.used.insert(binding);
            wrong_count(arguments(takes)).also(self.tree.bindings[binding].span, "defined here")
        } else if let Some(op) = named().find(|op| op.arity() == given) {
            return Meaning::Builtin(op);
        } else if named().next().is_some() {
            wrong_count(
                named()
                    .map(|op| arguments(op.arity()))
                    .collect::<Vec<_>>()
                    .join(" or "),
            )
        } else {
            self.unknown_function(name, span)
        };
        self.diagnostics.push(error);
        Meaning::None
    }

    fn unknown_function(&self, name: &str, span: Span) -> Diagnostic {
        let error = Diagnostic::error(format!("there is no function `{name}`"), span, "");
        let defines = |text: &str| text.contains(&format!("\n{name}("));
        if let Some(variable) = self.lookup(name, false) {
            error.also(self.tree.bindings[variable].span, "this is a variable")
        } else if let Some((file, _)) = LIBRARY.iter().find(|file| defines(file.1)) {
            error.hint(format!("the library has it: add `include <{file}>;`"))
        } else if let Some(ours) = habits::function(name) {
            error.hint(format!("use {ours}"))
        } else if self.diagnostics.len() < 100
            && let Some(near) = self.near(name, true, 1 + name.len() / 4)
        {
            error.hint(format!("did you mean `{near}`?"))
        } else {
            error
        }
    }

    /// Included files are collections to choose from, so only the main file is looked at.
    fn warn_of_unused(&mut self) {
        for (id, binding) in self.tree.bindings.iter() {
            let unused = self.names.definitions[id].is_some() && !self.used.contains(&id);
            if unused && self.sources.locate(binding.span).0 == 0 && !binding.name.starts_with('_')
            {
                let warning = Diagnostic::warning(
                    format!("`{}` is never used", binding.name),
                    binding.span,
                    "",
                );
                self.diagnostics
                    .push(warning.hint("remove it, or begin its name with `_`"));
            }
        }
    }
}
