//! Binds each name, by static scope. Variables and functions are looked up separately, so a
//! variable may bear the name of a function from an outer clause, the library or the built-ins.
//!
//! A function is sought in the enclosing clauses and what they include, then among the built-ins,
//! and then in the whole library.

use pellucid_runtime::ops::{Form, Op};

use super::tree::{BindingId, BodyId, Definition, Expr, ExprId, Kind, Tree};
use super::{Declaration, Dialect, Free, habits, hidden, library, options};
use crate::arena::{Arena, Map, Set};
use crate::diagnostic::Diagnostic;
use crate::source::{Sources, Span};

const OUTSIDE_ITS_CLAUSE: &str =
    "the right side of `is current` is read outside its clause, so define this outside too";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    /// The expression is not a name or a call.
    None,
    Bound(BindingId),
    /// A free variable, or a call of `$` or `column`.
    Input,
    Index,
    Builtin(Op),
}

pub struct Names {
    pub meanings: Arena<ExprId, Meaning>,
    /// The body and position of each binding's definition. A parameter has none.
    pub definitions: Arena<BindingId, Option<(BodyId, usize)>>,
    /// The flags that the program declares with `option`.
    pub options: Vec<Declaration>,
}

impl Names {
    pub fn definition<'t>(&self, tree: &'t Tree, binding: BindingId) -> Option<&'t Definition> {
        self.definitions[binding].map(|(body, position)| &tree.bodies[body].definitions[position])
    }
}

struct Resolver<'a> {
    tree: &'a Tree,
    sources: &'a Sources,
    dialect: &'a Dialect,
    names: Names,
    /// The clauses whose `is current` declarations are being resolved.
    declaring: Vec<BodyId>,
    /// What each name may mean here, innermost last.
    visible: Map<&'a str, Vec<BindingId>>,
    /// The functions of the parts of the library that are loaded.
    library: Map<&'a str, BindingId>,
    used: Set<BindingId>,
    /// The definitions being resolved: a use within its own definition does not count.
    within: Set<BindingId>,
    /// The free variables so far, in order.
    inputs: Vec<&'a str>,
    diagnostics: Vec<Diagnostic>,
}

pub fn resolve(
    tree: &Tree,
    program: ExprId,
    sources: &Sources,
    dialect: &Dialect,
) -> (Names, Vec<Diagnostic>) {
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
        options: Vec::new(),
    };
    let library = (tree.libraries.iter())
        .flat_map(|&part| &tree.bodies[part].definitions)
        .flat_map(Definition::names)
        .map(|&binding| (tree.bindings[binding].name.as_str(), binding))
        .collect();
    let (visible, used, within, inputs, diagnostics) = Default::default();
    let mut resolver = Resolver {
        tree,
        sources,
        dialect,
        names,
        declaring: Vec::new(),
        visible,
        library,
        used,
        within,
        inputs,
        diagnostics,
    };
    tree.libraries
        .iter()
        .for_each(|&library| resolver.clause(None, library));
    resolver.expr(program);
    (resolver.diagnostics).extend(options::declare(tree, &mut resolver.names));
    if dialect.has_columns() {
        (resolver.diagnostics).extend(hidden::without_columns(tree, &resolver.names, sources));
    }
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

/// The built-in functions. Those whose names start with `_` are for the library alone.
fn builtins(in_library: bool) -> impl Iterator<Item = Op> {
    Op::ALL.iter().copied().filter(move |op| {
        let description = op.describe();
        description.form == Form::Function && (in_library || !description.name.starts_with('_'))
    })
}

/// The name of every function that a program may call without defining it.
pub fn public_functions<'a>() -> impl Iterator<Item = &'a str> {
    let built_in = builtins(false).map(|op| op.describe().name);
    (built_in.chain(library::names()).chain(["column"])).filter(|name| !name.starts_with('_'))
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
            this.declaring.push(body);
            body_of
                .definitions
                .iter()
                .filter(is_declaration)
                .for_each(|one| this.definition(one));
            this.declaring.pop();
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
            &Kind::Infix(op, subject, list) if let Some(item) = op.item() => {
                self.with_bindings(&[item], |this| this.expr(subject));
                return self.expr(list);
            }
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
        let built_in = Op::ALL
            .iter()
            .map(|op| op.describe())
            .filter(|op| op.form != Form::Internal && op.name.len() > 2)
            .map(|op| op.name)
            .chain(library::names())
            .filter(|other| function && !other.starts_with('_'));
        let candidates = defined
            .chain(built_in)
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
        } else if !name.starts_with('$') && self.inputs.len() < 100 && !self.inputs.contains(&name)
        {
            self.diagnostics.extend(self.doubt(name, span));
            self.inputs.push(name);
        }
        Meaning::Input
    }

    /// A definition of this name in a clause whose declaration is being resolved.
    fn out_of_reach(&self, name: &str) -> Option<Span> {
        (self.declaring.iter())
            .flat_map(|&body| &self.tree.bodies[body].definitions)
            .filter(|definition| !matches!(definition, Definition::Current(..)))
            .flat_map(Definition::names)
            .find(|&&binding| self.name(binding) == name)
            .map(|&binding| self.tree.bindings[binding].span)
    }

    /// The item of a loop that this definition stands beside, if it has this name.
    fn item_out_of_reach(&self, name: &str, span: Span) -> Option<Span> {
        let within = |outer: Span| outer.start <= span.start && span.end <= outer.end;
        let item = |expr: &Expr| match expr.kind {
            Kind::Infix(op, ..) if !within(expr.extent) => op.item(),
            _ => None,
        };
        let mut items = self.tree.exprs.values().filter_map(item);
        let item = items.find(|&item| self.name(item) == name)?;
        (!self.within.is_empty()).then(|| self.tree.bindings[item].span)
    }

    /// An earlier input that shares standard input with this one, and is spelt nearly alike.
    fn twin(&self, name: &str) -> Option<&'a str> {
        let shares = |input: &str| !self.dialect.with_files.iter().any(|other| other == input);
        let stem = |input: &str| input.trim_end_matches(|c: char| c.is_ascii_digit()).len();
        // Names such as `row1` and `row2` are meant to differ.
        let is_plain = |input: &str| shares(input) && input.len() > 2 && stem(input) == input.len();
        let is_near = |input: &&str| is_plain(input) && strsim::osa_distance(name, input) == 1;
        self.inputs
            .iter()
            .copied()
            .find(is_near)
            .filter(|_| is_plain(name))
    }

    /// What is wrong, or may be, with a free variable.
    fn doubt(&self, name: &str, span: Span) -> Option<Diagnostic> {
        let free = self.dialect.free;
        let doubt = match free {
            _ if name == "record" && free != Free::Inputs => return None,
            Free::Inputs => {
                Diagnostic::warning(format!("`{name}` is an input"), span, "nothing defines it")
            }
            Free::Columns => {
                Diagnostic::warning(format!("`{name}` is a column"), span, "nothing defines it")
            }
            Free::Nothing => Diagnostic::error(
                format!("nothing defines `{name}`"),
                span,
                "and the columns have no names",
            ),
        };
        // Any two names of one letter are one edit apart.
        let near = self
            .near(name, false, 1)
            .filter(|near| name.len().max(near.len()) > 2);
        Some(if let Some(ours) = habits::variable(name) {
            doubt.hint(format!("awk's `{name}` is {ours}"))
        } else if let Some(item) = self.item_out_of_reach(name, span) {
            doubt.also(item, "this names an item only within its loop").hint(
                "move the clause inside, as in `(e where ... end) for x in list`, or give the definition a parameter",
            )
        } else if let Some(defined) = self.out_of_reach(name) {
            doubt
                .also(defined, "this is out of reach")
                .hint(OUTSIDE_ITS_CLAUSE)
        } else if let Some(near) = near.filter(|_| free != Free::Columns) {
            doubt.hint(format!("did you mean `{near}`?"))
        } else if free == Free::Nothing {
            doubt.hint("the whole line is `$0` and a column is `$1`; `--csv` and `--tsv` take names from a header")
        } else {
            let twin = self.twin(name).filter(|_| free == Free::Inputs)?;
            doubt.hint(format!(
                "did you mean `{twin}`? As it is, the two take turns to read standard input"
            ))
        })
    }

    fn function(&mut self, name: &str, given: usize, span: Span) -> Meaning {
        let in_library = self.sources.is_library(span);
        let named = || builtins(in_library).filter(|op| op.describe().name == name);
        let from_library = || {
            let is_visible = in_library || !name.starts_with('_');
            self.library.get(name).copied().filter(|_| is_visible)
        };
        let wrong_count = |takes: String| {
            Diagnostic::error(
                format!("`{name}` takes {takes}"),
                span,
                format!("but is given {given}"),
            )
        };
        let error = if let Some(binding) = self.lookup(name, true).or_else(from_library) {
            let takes = self.parameters(binding).unwrap_or_default().len();
            if takes == given {
                return Meaning::Bound(binding);
            } else if let Some(&longer) = self.library.get(&*format!("_{name}{given}"))
                && self.library.get(name) == Some(&binding)
            {
                // The library's `_f2` is its `f` with two arguments.
                return Meaning::Bound(longer);
            }
            self.used.insert(binding);
            let defined = self.tree.bindings[binding].span;
            let error = wrong_count(arguments(takes)).also(defined, "defined here");
            let hint = habits::call(name, given).filter(|_| self.sources.is_library(defined));
            hint.into_iter().fold(error, Diagnostic::hint)
        } else if let Some(op) = named().find(|op| op.arity() == given) {
            return Meaning::Builtin(op);
        } else if name == "$" || name == "column" {
            if given == 1 {
                return Meaning::Input;
            }
            wrong_count(arguments(1))
        } else if named().next().is_some() {
            let mut counts: Vec<usize> = named().map(Op::arity).collect();
            counts.sort();
            counts.dedup();
            wrong_count(Vec::from_iter(counts.into_iter().map(arguments)).join(" or "))
        } else {
            self.unknown_function(name, span)
        };
        self.diagnostics.push(error);
        Meaning::None
    }

    fn unknown_function(&self, name: &str, span: Span) -> Diagnostic {
        let error = Diagnostic::error(format!("there is no function `{name}`"), span, "");
        if let Some(variable) = self.lookup(name, false) {
            error.also(self.tree.bindings[variable].span, "this is a variable")
        } else if let Some(defined) = self.out_of_reach(name) {
            error
                .also(defined, "this is out of reach")
                .hint(OUTSIDE_ITS_CLAUSE)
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
