//! `lucid explain`: the plan in the user's own names and lines, as text or as a drawing.

mod drawing;
mod joins;
mod keys;
mod memory;
mod merging;
mod parallel;
mod skipping;

use std::fmt::Write;

use pellucid_runtime::image::ROOT;

use crate::analysis::{Analysis, Reason};
use crate::arena::{Arena, Set};
use crate::net::{Kind, NodeId, Variable};
use crate::plan::{NativeLoop, Plan, Role};
use crate::source::Sources;
pub use drawing::drawing;

/// The most of a source line that is shown.
const LONGEST_QUOTE: usize = 72;

struct Explainer<'a> {
    analysis: &'a Analysis<'a>,
    plan: &'a Plan,
    sources: &'a Sources,
    names: Arena<NodeId, Option<&'a Variable>>,
}

impl<'a> Explainer<'a> {
    fn new(analysis: &'a Analysis, plan: &'a Plan, sources: &'a Sources) -> Explainer<'a> {
        Explainer {
            analysis,
            plan,
            sources,
            names: analysis.net.names(),
        }
    }

    fn place(&self, node: NodeId) -> String {
        self.sources.place(
            self.names[node].map_or(self.analysis.net.nodes[node].span, |variable| variable.span),
        )
    }

    /// Such as `total`, or `the fby at line 3`.
    fn name(&self, node: NodeId) -> String {
        match (self.names[node], self.analysis.net.kind(node)) {
            (_, Kind::Input(name)) => name.clone(),
            (Some(variable), _) if self.sources.is_library(variable.span) => {
                format!("{} ({})", variable.name, self.place(node))
            }
            (Some(variable), _) => variable.name.clone(),
            _ => format!(
                "the `{}` at {}",
                self.sources.text(self.analysis.net.nodes[node].span),
                self.place(node)
            ),
        }
    }

    fn quote(&self, node: NodeId) -> String {
        let (file, range) = self.sources.locate(
            self.names[node].map_or(self.analysis.net.nodes[node].span, |variable| variable.span),
        );
        let file = &self.sources.files[file];
        let line = file.text[file.line(file.line_at(range.start))].trim();
        let shown = &line[..line.floor_char_boundary(LONGEST_QUOTE)];
        format!(
            "{} | {shown}{}",
            self.place(node),
            if shown.len() < line.len() { "..." } else { "" }
        )
    }

    /// The loops, outermost first, each once however many copies of it there are.
    fn machines(&self) -> Vec<&'a NativeLoop> {
        let (net, mut seen) = (self.analysis.net, Set::default());
        let depth =
            |machine: &NativeLoop| net.scopes[self.analysis.dimensions[machine.node].home].depth;
        let mut machines: Vec<&NativeLoop> = self
            .plan
            .loops
            .iter()
            .filter(|machine| seen.insert((machine.node, machine.role as u8)))
            .collect();
        machines.sort_by_key(|machine| {
            (
                machine.role != Role::Output,
                depth(machine),
                net.nodes[machine.node].span,
            )
        });
        machines
    }

    fn title(&self, machine: &NativeLoop) -> String {
        let nested = if self.analysis.dimensions[machine.node].home.0 == ROOT {
            ""
        } else {
            ", once for each outer time"
        };
        match machine.role {
            Role::Output => "writes the output".into(),
            Role::Search => format!("searches for {}{nested}", self.name(machine.node)),
            Role::CatchUp => format!(
                "brings {} up to the time demanded{nested}",
                self.name(machine.node)
            ),
        }
    }

    fn loops(&self, out: &mut String) {
        for (number, machine) in (1..).zip(self.machines()) {
            let _ = writeln!(
                out,
                "\nNative loop {number} {}\n    {}",
                self.title(machine),
                self.quote(machine.node)
            );
            let mut named: Vec<NodeId> = machine
                .members
                .iter()
                .copied()
                .chain(machine.registers.iter().map(|register| register.0))
                .collect();
            named.sort();
            named.dedup();
            let named: Vec<String> = named
                .into_iter()
                .filter(|&node| self.names[node].is_some())
                .map(|node| self.name(node))
                .collect();
            let register = |&(delay, count): &(NodeId, usize)| {
                let count = if count > 1 {
                    format!(", {count} values")
                } else {
                    String::new()
                };
                let kind = match keys::bytes_for_each_key(self.analysis.net, delay) {
                    Some(_) => "a record for each key".into(),
                    None => self.analysis.types[delay].describe(),
                };
                format!("{} ({kind}{count})", self.name(delay))
            };
            let state: Vec<String> = machine.registers.iter().map(register).collect();
            if !named.is_empty() {
                let _ = writeln!(out, "  computes: {}", named.join(", "));
            }
            let _ = writeln!(
                out,
                "  state: {}",
                if state.is_empty() {
                    "none".into()
                } else {
                    state.join(", ")
                }
            );
            if machine.vectorised {
                *out += "  runs as a vector kernel, a block of input at a time\n";
            }
        }
        for (id, function) in self
            .analysis
            .net
            .scopes
            .iter()
            .filter(|(id, _)| self.plan.functions.contains(id))
        {
            let name = function.name.as_deref().unwrap_or_default();
            let lazy = if self.plan.lazy_functions.contains(&id) {
                "; some calls pass an argument unevaluated, which is slower"
            } else {
                ""
            };
            let _ = writeln!(
                out,
                "\nNative function {name} ({}){lazy}",
                self.sources.place(function.span)
            );
        }
    }

    fn definitions(&self, out: &mut String) {
        let (analysis, net) = (self.analysis, self.analysis.net);
        let inputs = net
            .inputs()
            .into_iter()
            .map(|(name, node)| (name, "input".to_string(), node));
        let own = net
            .variables
            .iter()
            .filter(|variable| !self.sources.is_library(variable.span));
        let defined = own.map(|variable| {
            (
                variable.name.as_str(),
                self.sources.place(variable.span),
                variable.node,
            )
        });
        let row = |(name, place, node): (&str, String, NodeId)| {
            let rank = match analysis.dimensions[node].space {
                0 => String::new(),
                space if space.leading_zeros() == 0 => " (infinite rank)".into(),
                space => format!(" (rank {})", space.count_ones()),
            };
            [
                name.into(),
                place,
                analysis.dimensions.describe(net, node) + &rank,
                analysis.types[node].describe(),
            ]
        };
        let mut rows = vec![["name", "defined", "varies in", "type"].map(String::from)];
        rows.extend(inputs.chain(defined).map(row));
        rows.dedup();
        let width = |column: usize| {
            rows.iter()
                .map(|row| row[column].chars().count())
                .max()
                .unwrap_or(0)
        };
        let (a, b, c) = (width(0), width(1), width(2));
        if rows.len() == 1 {
            return;
        }
        *out += "\nVariables\n";
        for [name, place, varies, kind] in rows {
            let _ = writeln!(out, "  {name:a$}  {place:b$}  {varies:c$}  {kind}");
        }
    }

    fn fallback(&self, out: &mut String) {
        let (net, reasons) = (self.analysis.net, &self.analysis.placement.reasons);
        let mut causes: Vec<Reason> = reasons.values().flatten().copied().collect();
        causes.sort();
        causes.dedup();
        for cause in causes {
            let mut nodes: Vec<NodeId> = net
                .nodes
                .ids()
                .filter(|&node| reasons[node] == Some(cause))
                .collect();
            nodes.sort_by_key(|&node| (self.names[node].is_none(), net.nodes[node].span));
            let named = nodes
                .iter()
                .enumerate()
                .filter(|&(position, &node)| position == 0 || self.names[node].is_some());
            let subject = match cause {
                Reason::StreamFunction(function) => {
                    net.scopes[function].name.clone().unwrap_or_default()
                }
                Reason::Keyed(scope) => {
                    let span = net.scopes[scope].span;
                    format!(
                        "the `{}` at {}",
                        self.sources.text(span),
                        self.sources.place(span)
                    )
                }
                _ => named
                    .map(|(_, &node)| self.name(node))
                    .take(12)
                    .collect::<Vec<_>>()
                    .join(", "),
            };
            let _ = writeln!(
                out,
                "\nLeft to the fallback: {subject}\n    {}",
                self.quote(nodes[0])
            );
            let _ = writeln!(
                out,
                "  why: {}\n  to change that: {}",
                cause.cause(net),
                cause.remedy(net)
            );
        }
    }
}

/// Puts in the image what an executable must be able to say of its memory and its state.
pub fn annotate(analysis: &Analysis, plan: &mut Plan, sources: &Sources) {
    let explainer = Explainer::new(analysis, plan, sources);
    let (unspilled, digest) = (memory::unspilled(&explainer), merging::digest(&explainer));
    plan.image.unmergeable = merging::obstacle(&explainer);
    (plan.image.unspilled, plan.image.digest) = (unspilled, digest);
    if plan.image.unmergeable.is_some() {
        let help = &mut plan.image.defaults.interface.help;
        let is_offered = |line: &&str| {
            !["      --partial ", "      --merge "]
                .iter()
                .any(|flag| line.starts_with(flag))
        };
        *help = help.split_inclusive('\n').filter(is_offered).collect();
    }
}

pub fn report(analysis: &Analysis, plan: &Plan, sources: &Sources) -> String {
    let explainer = Explainer::new(analysis, plan, sources);
    let is_native = analysis.placement.reasons.values().all(Option::is_none);
    let summary = match (is_native || plan.image.code.is_empty(), plan.routines.len()) {
        (true, 1..) => "is wholly native",
        (_, 0) => "runs wholly on the fallback",
        _ => "is partly native, and partly on the fallback",
    };
    let mut out = format!("{} {summary}.\n", sources.files[0].name);
    explainer.loops(&mut out);
    keys::describe(&explainer, &mut out);
    joins::describe(&explainer, &mut out);
    explainer.fallback(&mut out);
    explainer.definitions(&mut out);
    memory::describe(&explainer, &mut out);
    merging::describe(&explainer, &mut out);
    parallel::describe(&explainer, &mut out);
    skipping::describe(&explainer, &mut out);
    out
}
