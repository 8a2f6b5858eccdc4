//! Lets `--partial` write the state of a program's summaries, and `--merge` go on from several.
//!
//! ```text
//! s / n asa iseod x
//! becomes
//! found = if exchanging then [% iseod x, s, n %] else s / n fi asa iseod x
//! if exchanging then all[2] / all[3] else found fi               where all = Exchange(rules, found)
//! ```
//!
//! The loop over the rows is the same in every run. That serves if the output takes nothing from the
//! input but such searches and first values, and if every recurrence has a rule for merging.

mod collections;
mod rules;
mod slots;
mod welford;

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::states::{Field, Rule, Vacancy, encode};
use pellucid_runtime::value::Value;

use super::aggregates::{Rows, loops_over_rows};
use super::editor::Editor;
use super::simplify;
use crate::analysis::{Analysis, Outcome, Reach, Reaches, Sample, Type};
use crate::arena::{Arena, Map, Set};
use crate::net::{Kind, Merging, Net, NodeId, ROOT, ScopeId, Unmergeable};
use rules::Kept;

struct Survey<'a> {
    analysis: &'a Analysis<'a>,
    reaches: Reaches,
    input: NodeId,
    /// Whether a node depends on the input in any way.
    reads: Arena<NodeId, bool>,
}

/// A search through the rows, taken apart.
struct Search {
    node: NodeId,
    /// The items that remain, if its rows are the steps of a `for`, and otherwise the input.
    rows: NodeId,
    delays: Vec<NodeId>,
    /// What its value takes from the last row, and `index`.
    taken: Vec<NodeId>,
    /// The pointwise nodes between those, the delays, and its value.
    result: Set<NodeId>,
}

impl Survey<'_> {
    fn blame(&self, node: NodeId) -> Unmergeable {
        Unmergeable::State(self.analysis.net.nodes[node].span.reported())
    }

    /// Whether a node is `first` of a function of one row, and is `eod` only if there is none.
    fn is_first_value(&self, node: NodeId) -> bool {
        matches!(*self.analysis.net.kind(node), Kind::First(stream)
            if self.reaches[stream] == Reach::ROW && !self.analysis.types[node].may_be(Type::OWN_END))
    }

    /// What a stream is made of at its own times and at others, down to what does not vary.
    fn varying_parts(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        self.analysis
            .net
            .reached(roots, |node| match self.analysis.varies(node) {
                true => self.analysis.net.dependencies(node),
                false => Vec::new(),
            })
    }

    /// Whether a function reads a stream that it is not given.
    fn looks_outside(&self, function: ScopeId) -> bool {
        let parts = self.varying_parts(self.analysis.net.scopes[function].results.clone());
        let dimensions = &self.analysis.dimensions;
        (parts.into_iter()).any(|part| dimensions[part].home == ROOT && self.analysis.varies(part))
    }

    fn is_search(&self, node: NodeId) -> bool {
        let roots = self.analysis.net.as_soon_as(node);
        self.analysis.dimensions[node].home == ROOT
            && roots.is_some_and(|roots| self.varying_parts(roots).contains(&self.input))
    }

    /// All that the output needs, down to the searches and the first values.
    fn outside(&self) -> Result<Vec<NodeId>, Unmergeable> {
        let net = self.analysis.net;
        let mut parts = net.reached([net.output], |node| {
            match !self.reads[node] || self.is_search(node) || self.is_first_value(node) {
                true => Vec::new(),
                false => net.dependencies(node),
            }
        });
        parts.sort();
        if !parts.contains(&self.input) {
            return Ok(parts);
        }
        let carries = |&node: &NodeId| self.reaches[node] == Reach::State(node);
        Err((parts.into_iter().find(carries))
            .map_or(Unmergeable::NoSummary, |node| self.blame(node)))
    }

    fn search(&self, node: NodeId, outside: &[NodeId]) -> Result<Search, Unmergeable> {
        let (analysis, net) = (self.analysis, self.analysis.net);
        let roots = net.as_soon_as(node).ok_or(self.blame(node))?;
        let (all, loops) = (
            self.varying_parts(roots),
            loops_over_rows(net, &self.reaches),
        );
        let mut clocks = loops.into_iter().filter(|items| all.contains(items));
        let on_clock = |rows: NodeId| {
            let is_plain = |part| analysis.varies(part) && self.reaches[part] == self.reaches[rows];
            let within = |part| match is_plain(part) || !self.reads[part] && !analysis.varies(part)
            {
                true => Vec::new(),
                false if self.is_first_value(part) => Vec::new(),
                false => net.kind(part).operands(),
            };
            let mut parts = net.reached(roots, within);
            parts.retain(|&part| !within(part).is_empty());
            parts.sort();
            let is_other = |&part: &NodeId| match *net.kind(part) {
                _ if outside.contains(&part) || analysis.dimensions[part].space != 0 => true,
                Kind::Fby(..) => false,
                Kind::Call { function, .. } => {
                    analysis.dimensions.over_streams[function] || self.looks_outside(function)
                }
                ref kind => !kind.is_pointwise(),
            };
            let reads_apart =
                |&part: &NodeId| part != rows && net.kind(part).operands().contains(&self.input);
            let apart = parts
                .iter()
                .copied()
                .filter(|_| rows != self.input)
                .find(reads_apart);
            if let Some(other) = parts.iter().copied().rfind(is_other).or(apart) {
                return Err(self.blame(other));
            }
            let is_delay = |part: &NodeId| matches!(net.kind(*part), Kind::Fby(..));
            let is_result = |part: &NodeId| parts.contains(part) && !is_delay(part);
            let mut value = net.reached([roots[0]], |part| match is_result(&part) {
                true => net.kind(part).operands(),
                false => Vec::new(),
            });
            value.sort();
            let is_taken = |&part: &NodeId| is_plain(part) || *net.kind(part) == Kind::Index;
            Ok(Search {
                node,
                rows,
                delays: parts.iter().copied().filter(is_delay).collect(),
                taken: value.iter().copied().filter(is_taken).collect(),
                result: value.into_iter().filter(is_result).collect(),
            })
        };
        let [test, input] = [roots[1], self.input].map(Sample::of);
        if analysis.endings().at_end(&test, &input) == Outcome::Eod {
            return Err(self.blame(node));
        }
        on_clock(self.input)
            .or_else(|other| clocks.find_map(|items| on_clock(items).ok()).ok_or(other))
    }

    /// The values that a search hands over, with their rules. It may add flags to the net.
    fn kept(&self, search: &Search, net: &mut Net) -> Result<Vec<Kept>, Unmergeable> {
        // Rows that are faults are first taken as they come, and then, if that fails, as rare.
        let attempt = |are_sound| {
            let mut rows = Rows::new(
                self.analysis,
                &self.reaches,
                self.reaches[search.rows],
                are_sound,
            );
            rows.editor = Editor::new(net.clone());
            rows.editor.span = net.nodes[search.node].span;
            let kept = rules::of_search(self, &mut rows, search)?;
            Ok((kept, rows.editor.net))
        };
        let kept;
        (kept, *net) = attempt(false)
            .or_else(|_: NodeId| attempt(true))
            .map_err(|node| {
                self.blame(
                    self.analysis
                        .net
                        .nodes
                        .get(node)
                        .map_or(search.node, |_| node),
                )
            })?;
        Ok(kept)
    }
}

fn packed(editor: &mut Editor, items: impl DoubleEndedIterator<Item = NodeId>) -> NodeId {
    let nil = editor.constant(Value::NIL);
    items.rfold(nil, |rest, item| editor.apply(Op::Pack, [item, rest]))
}

/// A search's value, from what stands for its state.
fn result(
    editor: &mut Editor,
    search: &Search,
    node: NodeId,
    merged: &mut Map<NodeId, NodeId>,
) -> NodeId {
    if let Some(&copy) = merged.get(&node) {
        return copy;
    } else if !search.result.contains(&node) {
        return node;
    }
    let copy = editor.net.add_placeholder(editor.net.nodes[node].span);
    merged.insert(node, copy);
    let kind =
        (editor.net.kind(node).clone()).map_operands(|part| result(editor, search, part, merged));
    editor.define(copy, kind);
    copy
}

fn exchanging(survey: &Survey) -> Result<Net, Unmergeable> {
    let (old, outside) = (survey.analysis.net, survey.outside()?);
    let searches = outside.iter().filter(|&&node| survey.is_search(node));
    let searches: Vec<Search> = searches
        .map(|&node| survey.search(node, &outside))
        .collect::<Result<_, _>>()?;
    let span = old.nodes[searches.first().ok_or(Unmergeable::NoSummary)?.node].span;
    let mut net = old.clone();
    let mut kept: Vec<Vec<Kept>> =
        (searches.iter().map(|one| survey.kept(one, &mut net))).collect::<Result<_, _>>()?;
    let mut editor = Editor::new(net);
    editor.span = span;
    let is_replaced = |&node: &NodeId| survey.is_first_value(node) || survey.is_search(node);
    for &node in &outside {
        if old.kind(node).operands().iter().any(is_replaced) {
            editor.forget(node);
        }
    }
    let is_exchanging = editor.apply(Op::IsExchanging, []);

    let mut found = Vec::new();
    for (search, kept) in searches.iter().zip(&kept) {
        editor.span = old.nodes[search.node].span;
        let [value, test] = old
            .as_soon_as(search.node)
            .ok_or(survey.blame(search.node))?;
        let state = packed(&mut editor, kept.iter().map(|one| one.handed));
        let either = editor.choose(is_exchanging, state, value);
        let selected = editor.whenever(either, test);
        found.push(editor.add(Kind::First(selected)));
    }
    // First values count as one more search, which has no state and always meets the end.
    let in_results = searches.iter().flat_map(|search| {
        let value = old.as_soon_as(search.node).map(|roots| roots[0]);
        (search
            .result
            .iter()
            .flat_map(|&node| old.kind(node).operands()))
        .chain(value)
    });
    let mut firsts = Vec::from_iter(in_results.chain(outside.iter().copied()));
    firsts.retain(|&node| survey.is_first_value(node));
    firsts.sort();
    firsts.dedup();
    let mut all = found.clone();
    if !firsts.is_empty() {
        let yes = Kept::new(editor.boolean(true), Rule::Last, Vacancy::Never);
        let own = firsts
            .iter()
            .map(|&node| Kept::new(node, Rule::First, Vacancy::IfEod));
        kept.insert(0, [yes].into_iter().chain(own).collect());
        all.insert(0, packed(&mut editor, kept[0].iter().map(|one| one.handed)));
    }

    let fields = |kept: &Vec<Kept>| Vec::from_iter(kept.iter().map(|one| one.field.clone()));
    let rules: Vec<Vec<Field>> = kept.iter().map(fields).collect();
    let (encoded, all) = (
        editor.constant(encode(&rules)),
        packed(&mut editor, all.into_iter()),
    );
    let all = editor.apply(Op::Exchange, [encoded, all]);
    let mut merged = Vec::from_iter((1..).zip(&kept).map(|(position, kept)| {
        let own = editor.with_integer(Op::Component, all, position);
        let parts = (1..).zip(kept).skip(1);
        Map::from_iter(
            parts.map(|(at, one)| (one.node, editor.with_integer(Op::Component, own, at))),
        )
    }));
    let first_values = if firsts.is_empty() {
        Map::default()
    } else {
        merged.remove(0)
    };
    let mut replaced = Map::default();
    for node in firsts {
        replaced.insert(
            node,
            editor.choose(is_exchanging, first_values[&node], node),
        );
    }
    for ((search, found), mut merged) in searches.iter().zip(found).zip(merged) {
        merged.extend(&first_values);
        let [value, _] = old
            .as_soon_as(search.node)
            .ok_or(survey.blame(search.node))?;
        let value = result(&mut editor, search, value, &mut merged);
        let either = editor.choose(is_exchanging, value, found);
        replaced.insert(search.node, editor.after(found, either));
    }

    let mut net = editor.net;
    let new = |node: NodeId| replaced.get(&node).copied().unwrap_or(node);
    for &node in outside.iter().filter(|node| !replaced.contains_key(node)) {
        net.nodes[node].kind = match old.kind(node).clone().map_operands(new) {
            Kind::Apply(Op::Unpack, pair) if pair != old.kind(node).operands() => {
                Kind::Apply(Op::Component, pair)
            }
            kind => kind,
        };
    }
    net.output = new(net.output);
    (net.scopes.values_mut().flat_map(|scope| &mut scope.results))
        .for_each(|node| *node = new(*node));
    (net.variables.iter_mut()).for_each(|variable| variable.node = new(variable.node));
    net.sharing.merging = Ok(Merging {
        rules: encode(&rules).as_string().unwrap_or_default().into(),
        places: kept
            .iter()
            .flatten()
            .flat_map(|one| one.places.clone())
            .collect(),
        rounded: kept
            .iter()
            .flatten()
            .flat_map(|one| one.rounded.clone())
            .collect(),
    });
    Ok(simplify::copy(&net))
}

/// What rules merging out, whatever the state is.
fn obstacle(net: &Net, mode: Option<InputMode>) -> Option<Unmergeable> {
    let has_effect = |&node: &NodeId| match net.kind(node) {
        Kind::Filter { .. } => !net.reads_file(node),
        kind => matches!(kind, Kind::Apply(Op::Write | Op::Close, _)),
    };
    match (net.inputs().len(), net.nodes.ids().find(has_effect)) {
        (2.., _) => Some(Unmergeable::SeveralInputs),
        (0, _) => Some(Unmergeable::NoSummary),
        (_, Some(node)) => Some(Unmergeable::Effect(net.nodes[node].span.reported())),
        _ if mode == Some(InputMode::Chars) => Some(Unmergeable::Characters),
        _ => (net.nodes.ids().all(|node| net.as_soon_as(node).is_none()))
            .then_some(Unmergeable::NoSummary),
    }
}

pub fn let_states_merge(mut net: Net, mode: Option<InputMode>) -> Net {
    let changed = obstacle(&net, mode).map_or(Ok(()), Err).and_then(|()| {
        let (analysis, input, users) = (Analysis::of(&net, mode), net.inputs()[0].1, net.users());
        let calls = |node| {
            let is_caller = |&call: &NodeId| {
                matches!(net.kind(call), Kind::Call { .. })
                    && net.dependencies(call).contains(&node)
            };
            let is_result = net
                .scopes
                .values()
                .any(|scope| scope.results.contains(&node));
            Vec::from_iter(
                is_result
                    .then(|| net.nodes.ids().filter(is_caller))
                    .into_iter()
                    .flatten(),
            )
        };
        let mut reads = net.nodes.table(false);
        for node in net.reached([input], |node| [users[node].clone(), calls(node)].concat()) {
            reads[node] = true;
        }
        exchanging(&Survey {
            analysis: &analysis,
            reaches: Reaches::of(&net, &analysis.dimensions),
            input,
            reads,
        })
    });
    changed.unwrap_or_else(|obstacle| {
        net.sharing.merging = Err(obstacle);
        net
    })
}
