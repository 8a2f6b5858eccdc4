//! Lays out the warehouse: a cell for each node that is kept, a slot for it in its scope's frames,
//! and the list of its readers, from which the runtime works out what may retire.

use std::collections::BTreeMap;

use pellucid_runtime::image::{
    Cell, CellId, Evaluator, Image, Mark, Order, Origin, Reader, Scope, SourceLine, SourcePlace,
};
use pellucid_runtime::value::Site;

use crate::analysis::{Analysis, Reach, Reaches};
use crate::arena::{Arena, Id, Map, Set};
use crate::net::{Kind, NodeId, ROOT, ScopeId};
use crate::source::{Sources, Span};

/// An input keeps up to this many first values for `first`, rather than all until it is demanded.
const MOST_KEPT: i64 = 64;
/// How much of a long line an executable carries on each side of a place.
const CONTEXT: usize = 100;

/// What a time is counted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Base {
    /// Time 0, while this cell is being computed.
    Start(Option<CellId>),
    /// The time at which a scope was entered.
    Scope(ScopeId),
    Origin(Origin),
}

pub const ANYTIME: Base = Base::Origin(Origin::Anytime);

pub type When = (Base, i64);

pub struct Warehouse<'a> {
    analysis: &'a Analysis<'a>,
    /// Which rows each node depends on, if the input is one stream of rows.
    reaches: Option<Reaches>,
    sources: &'a Sources,
    names: Arena<NodeId, Option<&'a crate::net::Variable>>,
    pub cells: Vec<Cell>,
    pub scopes: Arena<ScopeId, Scope>,
    nodes: Vec<NodeId>,
    numbers: Map<NodeId, CellId>,
    reads: Vec<(When, CellId)>,
    entries: Arena<ScopeId, Vec<When>>,
    marks: Map<NodeId, Mark>,
    sites: Map<Span, Site>,
    spans: Vec<Span>,
}

impl<'a> Warehouse<'a> {
    pub fn new(analysis: &'a Analysis, sources: &'a Sources) -> Warehouse<'a> {
        let net = analysis.net;
        let scope = |scope: &crate::net::Scope| Scope {
            depth: scope.depth,
            // A key's frame says whose it is.
            singles: scope.parameters as u32 + u32::from(scope.keyed.is_some()),
            ..Scope::default()
        };
        let (cells, nodes, numbers, reads, sites, spans) = Default::default();
        let (scopes, entries) = (
            net.scopes.values().map(scope).collect(),
            net.scopes.table(Vec::new()),
        );
        let has_rows = net.row_input(analysis.mode).is_some();
        Warehouse {
            analysis,
            reaches: has_rows.then(|| Reaches::of(net, &analysis.dimensions)),
            sources,
            names: net.names(),
            cells,
            scopes,
            nodes,
            numbers,
            reads,
            entries,
            marks: Map::default(),
            sites,
            spans,
        }
    }

    pub fn site(&mut self, node: NodeId) -> Site {
        self.site_at(self.analysis.net.nodes[node].span)
    }

    fn site_at(&mut self, span: Span) -> Site {
        *self.sites.entry(span).or_insert_with(|| {
            self.spans.push(span);
            self.spans.len() as Site - 1
        })
    }

    /// Whether the node has a value for each time in one frame. A pointwise function's frame
    /// serves one time only.
    pub fn is_timed_stream(&self, node: NodeId) -> bool {
        let (dimensions, rank) = (&self.analysis.dimensions, self.analysis.dimensions[node]);
        rank.time
            && (self.analysis.net.scopes[rank.home].name.is_none()
                || dimensions.over_streams[rank.home])
    }

    /// The node's cell, and whether it is new and so still needs its evaluator.
    pub fn cell(&mut self, node: NodeId) -> (CellId, bool) {
        if let Some(&cell) = self.numbers.get(&node) {
            return (cell, false);
        }
        let (id, rank, kind) = (
            self.cells.len() as CellId,
            self.analysis.dimensions[node],
            self.analysis.net.kind(node),
        );
        let stream = self.is_timed_stream(node) || rank.space != 0;
        let name = match kind {
            Kind::Input(name) | Kind::Trace(name, _) => name.clone(),
            _ => self.names[node]
                .map(|variable| variable.name.clone())
                .unwrap_or_default(),
        };
        let site = self.site_at(
            self.names[node].map_or(self.analysis.net.nodes[node].span, |variable| variable.span),
        );
        let site = if matches!(kind, Kind::Filter { .. }) {
            self.site(node)
        } else {
            site
        };
        let scope = &mut self.scopes[rank.home];
        let count = if stream {
            &mut scope.streams
        } else {
            &mut scope.singles
        };
        *count += 1;
        self.cells.push(Cell {
            name,
            site,
            scope: rank.home.0,
            slot: *count - 1,
            stream,
            timed: rank.time,
            space: rank.space,
            evaluator: Evaluator::Code(0),
            order: Order::AsDemanded,
            restartable: false,
            catch_up: None,
            traced: matches!(kind, Kind::Trace(..)),
            follows_rows: self
                .reaches
                .as_ref()
                .is_some_and(|all| all[node] == Reach::ROW)
                && rank.home == ROOT
                && !kind.is_leaf(),
        });
        scope
            .filters
            .extend(matches!(kind, Kind::Filter { .. }).then_some(id));
        self.nodes.push(node);
        self.numbers.insert(node, id);
        (id, true)
    }

    /// What the time is counted from while this cell is computed.
    pub fn base_within(&self, id: CellId) -> Base {
        let cell = &self.cells[id as usize];
        match (cell.timed, self.is_timed_stream(self.nodes[id as usize])) {
            (false, _) => Base::Start(Some(id)),
            (true, false) => Base::Scope(ScopeId(cell.scope)),
            (true, true) => Base::Origin(Origin::Cell(id)),
        }
    }

    pub fn read(&mut self, when: When, cell: CellId) {
        match (
            self.cells[cell as usize].stream,
            self.cells[cell as usize].timed,
        ) {
            (true, true) => self.reads.push((when, cell)),
            (true, false) => self.reads.push(((ANYTIME, 0), cell)),
            (false, _) => {}
        }
    }

    /// Where a node that reports bad rows notes how far it has got, whichever routine runs it.
    pub fn mark(&mut self, node: NodeId) -> Mark {
        *self.marks.entry(node).or_insert_with(|| {
            let home = self.analysis.dimensions[node].home;
            self.scopes[home].singles += 1;
            Mark {
                scope: home.0,
                slot: self.scopes[home].singles - 1,
            }
        })
    }

    pub fn feed(&mut self, filter: CellId, feed: CellId) {
        self.read((Base::Origin(Origin::Progress(filter)), 0), feed);
    }

    pub fn enter(&mut self, when: When, scope: ScopeId) {
        if !self.entries[scope].contains(&when) {
            self.entries[scope].push(when);
        }
    }

    /// The origins, in the frame of `cell`, that a time leads back to.
    fn trace(&mut self, when: When, cell: CellId, found: &mut BTreeMap<(CellId, Origin), i64>) {
        let home = self.cells[cell as usize].scope;
        let (mut waiting, mut seen) = (vec![when], Set::default());
        while let Some((base, offset)) = waiting.pop() {
            let is_beside = |other: CellId| {
                self.cells[other as usize].scope == home && self.cells[other as usize].space == 0
            };
            let origin = match base {
                _ if seen.len() > 1000 => Origin::Anytime,
                Base::Scope(scope) if scope.0 == home => Origin::Frame,
                Base::Scope(scope) => {
                    let outer = self.entries[scope]
                        .iter()
                        .map(|&(base, more)| (base, offset + more));
                    waiting.extend(outer.filter(|&when| seen.insert(when)));
                    continue;
                }
                Base::Start(owner) => {
                    let owner = owner.filter(|&owner| is_beside(owner));
                    if let Evaluator::Input { kept, .. } = &mut self.cells[cell as usize].evaluator
                        && offset < MOST_KEPT
                    {
                        *kept = (*kept).max(offset.max(0) as u32 + 1);
                        continue;
                    }
                    owner.map_or(Origin::Anytime, Origin::Cell)
                }
                Base::Origin(origin @ Origin::Cursor { .. }) if home == ROOT.0 => origin,
                Base::Origin(
                    origin @ (Origin::Cell(other)
                    | Origin::Progress(other)
                    | Origin::Position(other)),
                ) if is_beside(other) => origin,
                Base::Origin(_) => Origin::Anytime,
            };
            let offset = if origin == Origin::Anytime { 0 } else { offset };
            found
                .entry((cell, origin))
                .and_modify(|least| *least = offset.min(*least))
                .or_insert(offset);
        }
    }

    /// Moves the layout into the image, and gives the node of each cell.
    pub fn finish(mut self, image: &mut Image) -> Vec<NodeId> {
        let (mut found, mut traced) = (BTreeMap::new(), Set::default());
        for read in std::mem::take(&mut self.reads)
            .into_iter()
            .filter(|&read| traced.insert(read))
        {
            self.trace(read.0, read.1, &mut found);
        }
        for ((cell, origin), offset) in found {
            let scope = ScopeId::new(self.cells[cell as usize].scope as usize);
            self.scopes[scope].readers.push(Reader {
                origin,
                cell,
                offset,
            });
        }
        self.describe_places(image);
        (image.cells, image.scopes) = (self.cells, self.scopes.values().cloned().collect());
        self.nodes
    }

    fn describe_places(&self, image: &mut Image) {
        image.files = self
            .sources
            .files
            .iter()
            .map(|file| file.name.clone())
            .collect();
        let mut lines = Map::default();
        for &span in &self.spans {
            let (index, range) = self.sources.locate(span.reported());
            let (file, at) = (&self.sources.files[index], range.start);
            let (number, mut shown) = (file.line_at(at), file.line(file.line_at(at)));
            if shown.len() > 4 * CONTEXT {
                let piece = at - (at - shown.start) % (2 * CONTEXT);
                let start = file
                    .text
                    .floor_char_boundary(piece.saturating_sub(CONTEXT).max(shown.start));
                shown = start
                    ..file
                        .text
                        .ceil_char_boundary(shown.end.min(piece + 3 * CONTEXT));
            }
            let line = *lines.entry((index, shown.clone())).or_insert_with(|| {
                let text = file.text[shown.clone()].trim_end().into();
                image.lines.push(SourceLine {
                    file: index as u32,
                    number: number as u32 + 1,
                    text,
                });
                image.lines.len() as u32 - 1
            });
            image.places.push(SourcePlace {
                line,
                column: (at - shown.start) as u32,
            });
        }
    }
}
