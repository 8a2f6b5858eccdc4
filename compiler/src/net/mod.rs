//! The net: first-order equations over streams, with no names and no clauses but those that
//! freeze time. Functions are inlined, except where recursion or size forbids.
//!
//! A node has a value in each context: a time, a frozen time for each enclosing `is current`
//! clause, a key for each enclosing `per` or `by`, an activation of each enclosing function, and a
//! point in space.

mod build;
mod detours;
mod files;
mod history;
mod infix;
mod inlining;
mod records;
mod sharing;

use std::fmt::Write as _;

use pellucid_runtime::image::{InputMode, Literal, Motion};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::arena::{Arena, Map, Set, id};
use crate::source::Span;

pub use build::{DEEPEST_SCOPE, build};
pub use records::{Aggregate, Update, Write, Writing};
pub use sharing::{Cut, Lane, Merging, Obstacle, Shards, Sharing, Unmergeable, Workers};

id!(NodeId, "n");
id!(ConstantId, "k");
id!(
    /// The program, an `is current` clause, a `per` or `by`, or a function that is not inlined.
    ScopeId,
    "s"
);

pub const ROOT: ScopeId = ScopeId(pellucid_runtime::image::ROOT);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Keying {
    /// A value for each time of the key.
    Per,
    /// A value for each distinct key.
    By,
}

/// How an operand makes a history of the times around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rule {
    /// `when`: the times at which it is true, and every time from its end on.
    Condition,
    /// `for`: each time once for each item of a list, and once if there is none. `Op::Remaining` of
    /// the list's own sample is the items from the present one on, and a `when` drops the rest.
    Items,
    /// `along`: the times in the order of an `Op::Timed`, and then every time from its end on.
    Order,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Constant(ConstantId),
    Input(String),
    Index,
    /// Demands its operands in order, and stops at the first `eod`.
    Apply(Op, Vec<NodeId>),
    /// `and` or `or`, which skips its right operand when the left decides.
    Connect(Op, NodeId, NodeId),
    If(NodeId, NodeId, NodeId),
    First(NodeId),
    Next(NodeId),
    /// The left operand never varies in time.
    Fby(NodeId, NodeId),
    /// The times at which the operand is true.
    Search(NodeId),
    /// `stream` at the time that `time` gives. With `Search` this is `wvr`; with a count, `upon`.
    At {
        stream: NodeId,
        time: NodeId,
    },
    /// The subject of a clause, with the present time frozen.
    Nest(ScopeId, NodeId),
    /// The operand at the time that its clause froze.
    Current(ScopeId, NodeId),
    Call {
        function: ScopeId,
        component: usize,
        arguments: Vec<NodeId>,
    },
    Parameter(ScopeId, usize),
    /// `subject per key` or `subject by key`. The scope has one activation for each key.
    Keyed {
        keying: Keying,
        scope: ScopeId,
        key: NodeId,
        subject: NodeId,
    },
    /// The times at which the operand is the scope's present key, and then every time from the
    /// operand's end on. `At` with these times is a sample.
    Members(ScopeId, NodeId),
    /// The times of a history that has no key. `depth` counts the sub-histories around it. The
    /// rewrites leave none of these.
    Admitted {
        rule: Rule,
        condition: NodeId,
        depth: u32,
    },
    /// The next time at which the operand has its present value, or has ended.
    Successor(NodeId),
    /// The last earlier time at which the operand had its present value, or else the present time.
    /// It is `error` where the operand is, and `eod` from the operand's end on.
    Predecessor(NodeId),
    /// The value itself. If it is an `error`, that is reported as a bad row, once for each time.
    /// `site` keeps two alike from being merged.
    Report {
        value: NodeId,
        site: u32,
    },
    /// Reports each `error` of a list, last first, once for each time. Its value is `true`.
    ReportAll(NodeId),
    Update(Box<Update>),
    Aggregate(Box<Aggregate>),
    /// The command, the feed and the options. `site` keeps two alike from being merged.
    Filter {
        operands: [NodeId; 3],
        scope: ScopeId,
        site: u32,
    },
    Space(Motion, u32, NodeId),
    Cby(u32, NodeId, NodeId),
    /// The operand itself, printed under this name as it is computed.
    Trace(String, NodeId),
    /// The operand itself. After simplification this remains only where a name equals itself.
    Alias(NodeId),
}

impl Kind {
    pub fn operands(&self) -> Vec<NodeId> {
        let mut operands = Vec::new();
        self.clone().map_operands(|operand| {
            operands.push(operand);
            operand
        });
        operands
    }

    pub fn map_operands(mut self, mut change: impl FnMut(NodeId) -> NodeId) -> Kind {
        let operands: Vec<&mut NodeId> = match &mut self {
            Kind::Constant(_) | Kind::Input(_) | Kind::Index | Kind::Parameter(..) => Vec::new(),
            Kind::First(a)
            | Kind::Next(a)
            | Kind::Search(a)
            | Kind::Alias(a)
            | Kind::Trace(_, a) => vec![a],
            Kind::Nest(_, a) | Kind::Current(_, a) | Kind::Space(_, _, a) => vec![a],
            Kind::Connect(_, a, b) | Kind::Fby(a, b) | Kind::Cby(_, a, b) => vec![a, b],
            Kind::Members(_, a) | Kind::Successor(a) | Kind::Predecessor(a) => vec![a],
            Kind::ReportAll(a) => vec![a],
            Kind::Admitted { condition: a, .. } | Kind::Report { value: a, .. } => vec![a],
            Kind::Keyed { key, subject, .. } => vec![key, subject],
            Kind::At { stream, time } => vec![time, stream],
            Kind::If(a, b, c) => vec![a, b, c],
            Kind::Update(update) => update.operands_mut(),
            Kind::Aggregate(aggregate) => aggregate.operands_mut(),
            Kind::Apply(_, all) | Kind::Call { arguments: all, .. } => all.iter_mut().collect(),
            Kind::Filter { operands, .. } => operands.iter_mut().collect(),
        };
        operands
            .into_iter()
            .for_each(|operand| *operand = change(*operand));
        self
    }

    /// Whether it is an operator or a conditional, which takes its operands at its own time.
    pub fn is_pointwise(&self) -> bool {
        matches!(
            self,
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Update(_)
        )
    }

    /// What a conditional chooses between.
    pub fn branches(&self) -> Vec<NodeId> {
        match *self {
            Kind::If(_, yes, no) => vec![yes, no],
            _ => Vec::new(),
        }
    }

    /// Its operands if it is pointwise, and otherwise none.
    pub fn pointwise_operands(&self) -> Vec<NodeId> {
        if self.is_pointwise() {
            self.operands()
        } else {
            Vec::new()
        }
    }

    /// Whether it goes through the times of a key or a condition, from 0 on, to find its value.
    pub fn scans_rows(&self) -> bool {
        matches!(
            self,
            Kind::Keyed { .. }
                | Kind::Members(..)
                | Kind::Admitted { .. }
                | Kind::Successor(_)
                | Kind::Predecessor(_)
        )
    }

    /// Whether its value is at hand without computing anything.
    pub fn is_leaf(&self) -> bool {
        matches!(
            self,
            Kind::Constant(_) | Kind::Input(_) | Kind::Index | Kind::Parameter(..)
        )
    }
}

#[derive(Clone, Debug)]
pub struct Node {
    pub kind: Kind,
    pub span: Span,
}

/// What a `by` does about a key whose value is `eod`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gaps {
    /// Nothing: that is its value at that time.
    End,
    /// It leaves the key out.
    Skip,
    /// The same, and its subject is a list or a table whose items that are `eod` are to be `"null"`.
    Fill,
}

/// What ends a key's sub-history before the end of all the rows. Such a key is an `Op::Timed` of
/// the key proper, the clock, and how far that may move while the key has no row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closing {
    /// `every`: there is one key, and its clock may not move at all.
    Window,
    Session,
}

#[derive(Clone, Debug)]
pub struct Scope {
    pub parent: Option<ScopeId>,
    pub depth: u32,
    pub span: Span,
    /// A function's name. Clauses have none.
    pub name: Option<String>,
    /// For a `per` or `by`, how many sub-histories lie around it.
    pub keyed: Option<u32>,
    pub closing: Option<Closing>,
    pub gaps: Gaps,
    pub parameters: usize,
    /// A function's value, or the components of its tuple.
    pub results: Vec<NodeId>,
}

/// A variable of the source, in one instance of its clause.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub span: Span,
    pub node: NodeId,
}

#[derive(Clone, Default)]
pub struct Constants {
    values: Arena<ConstantId, Value>,
    numbers: Map<Literal, ConstantId>,
}

impl Constants {
    /// The number of a constant, unless the value has no literal form.
    pub fn intern(&mut self, value: Value) -> Option<ConstantId> {
        Some(
            *self
                .numbers
                .entry(Literal::of(&value)?)
                .or_insert_with(|| self.values.push(value)),
        )
    }

    pub fn all(&self) -> &Arena<ConstantId, Value> {
        &self.values
    }
}

#[derive(Clone)]
pub struct Net {
    pub nodes: Arena<NodeId, Node>,
    pub scopes: Arena<ScopeId, Scope>,
    pub constants: Constants,
    pub variables: Vec<Variable>,
    /// With record input, what each number that `Op::Column` is given stands for.
    pub columns: Vec<pellucid_runtime::image::Column>,
    /// With lines or fields as input, a line that holds none of these cannot matter, unless there are none.
    pub needles: Vec<Vec<u8>>,
    /// With typed columns as input, what must not be false of a row for it to matter.
    pub condition: Option<pellucid_runtime::formats::condition::Condition>,
    /// Whether `"null"` is a missing value, which any cell may be.
    pub missing: bool,
    pub usage: pellucid_runtime::image::Usage,

    pub sharing: Sharing,
    pub output: NodeId,
}

impl Net {
    pub fn add(&mut self, kind: Kind, span: Span) -> NodeId {
        self.nodes.push(Node { kind, span })
    }

    /// Adds a constant. A value with no literal form gives `error`.
    pub fn add_constant(&mut self, value: Value, span: Span) -> NodeId {
        let constant = self.constants.intern(value);
        self.add(
            constant.map_or(Kind::Apply(Op::Fail, Vec::new()), Kind::Constant),
            span,
        )
    }

    /// Adds a node whose kind is to be set later, so that others can refer to it meanwhile.
    pub fn add_placeholder(&mut self, span: Span) -> NodeId {
        self.add(Kind::Alias(NodeId(self.nodes.len() as u32)), span)
    }

    pub fn kind(&self, node: NodeId) -> &Kind {
        &self.nodes[node].kind
    }

    pub fn constant(&self, node: NodeId) -> Option<&Value> {
        match self.kind(node) {
            Kind::Constant(id) => Some(&self.constants.values[*id]),
            _ => None,
        }
    }

    /// The operands of a node, if it applies this operator.
    pub fn applied<const N: usize>(&self, node: NodeId, op: Op) -> Option<[NodeId; N]> {
        match self.kind(node) {
            Kind::Apply(own, operands) if *own == op => operands[..].try_into().ok(),
            _ => None,
        }
    }

    /// The list that a node asks for the end of, by `isnull` or by `eq nil`.
    pub fn tested_for_nil(&self, test: NodeId) -> Option<NodeId> {
        let is_nil = |node| (self.constant(node)).is_some_and(|it| it.equals(&Value::NIL));
        match self.applied(test, Op::Equal) {
            Some([list, nil]) => is_nil(nil).then_some(list),
            None => self.applied(test, Op::IsNull).map(|[list]| list),
        }
    }

    /// For a sample, the stream from outside the sub-history and the times that it is taken at.
    pub fn sampled(&self, node: NodeId) -> Option<[NodeId; 2]> {
        let Kind::At { stream, time } = *self.kind(node) else {
            return None;
        };
        matches!(self.kind(time), Kind::Members(..) | Kind::Admitted { .. })
            .then_some([stream, time])
    }

    /// The rule and its operand, if the node is the times of a history that has no key.
    pub fn rule(&self, times: NodeId) -> Option<(Rule, NodeId)> {
        match *self.kind(times) {
            Kind::Admitted {
                rule, condition, ..
            } => Some((rule, condition)),
            _ => None,
        }
    }

    /// Whether the node is a window's or a session's times, which end every sample when it closes.
    pub fn closes(&self, times: NodeId) -> bool {
        matches!(*self.kind(times), Kind::Members(scope, _) if self.scopes[scope].closing.is_some())
    }

    /// Each sample that is taken at these times, with its stream.
    pub fn samples_at(&self, times: NodeId) -> Vec<(NodeId, NodeId)> {
        let sample = |(id, node): (NodeId, &Node)| match node.kind {
            Kind::At { stream, time } if time == times => Some((id, stream)),
            _ => None,
        };
        self.nodes.iter().filter_map(sample).collect()
    }

    /// The items that are put before a list where it is written out, and the rest of it.
    pub fn written_out(&self, list: NodeId) -> (Vec<NodeId>, NodeId) {
        self.chained(list, Op::Cons)
    }

    /// The same for any operator that puts an item before a list. It stops at a cycle.
    pub fn chained(&self, mut list: NodeId, op: Op) -> (Vec<NodeId>, NodeId) {
        let mut items = Vec::new();
        while let Some([head, tail]) = self
            .applied(list, op)
            .filter(|_| items.len() < self.nodes.len())
        {
            items.push(head);
            list = tail;
        }
        (items, list)
    }

    /// The operators that may run, with those that are applied at each point of a ferd.
    pub fn operators(&self) -> impl Iterator<Item = Op> {
        let lifted = |node| {
            let [_, number] = self.applied(node, Op::Each)?;
            Op::ALL
                .get(usize::try_from(self.integer(number)?).ok()?)
                .copied()
        };
        let own = self.nodes.values().filter_map(|node| match node.kind {
            Kind::Apply(op, _) => Some(op),
            _ => None,
        });
        own.chain(self.nodes.ids().filter_map(lifted))
    }

    pub fn integer(&self, node: NodeId) -> Option<i64> {
        self.constant(node)?.as_int()
    }

    /// The scope that encloses `scope` at this depth.
    pub fn enclosing(&self, mut scope: ScopeId, depth: u32) -> ScopeId {
        while let Some(parent) = self.scopes[scope]
            .parent
            .filter(|_| self.scopes[scope].depth > depth)
        {
            scope = parent;
        }
        scope
    }

    /// A node's operands, and for a call the result of its function.
    pub fn dependencies(&self, node: NodeId) -> Vec<NodeId> {
        let mut all = self.kind(node).operands();
        if let Kind::Call {
            function,
            component,
            ..
        } = self.kind(node)
        {
            all.push(self.scopes[*function].results[*component]);
        }
        all
    }

    /// The roots and all that `parts` leads to from them, each once.
    pub fn reached<Parts: IntoIterator<Item = NodeId>>(
        &self,
        roots: impl IntoIterator<Item = NodeId>,
        mut parts: impl FnMut(NodeId) -> Parts,
    ) -> Vec<NodeId> {
        let (mut seen, mut found) = (Set::default(), Vec::new());
        let mut waiting = Vec::from_iter(roots);
        while let Some(node) = waiting.pop() {
            if seen.insert(node) {
                found.push(node);
                waiting.extend(parts(node));
            }
        }
        found
    }

    /// For each node, those that it is an operand of.
    pub fn users(&self) -> Arena<NodeId, Vec<NodeId>> {
        let mut users = self.nodes.table(Vec::new());
        for (user, node) in self.nodes.iter() {
            for operand in node.kind.operands() {
                users[operand].push(user);
            }
        }
        users
    }

    /// For `stream wvr test`: the stream and the test.
    pub fn whenever(&self, node: NodeId) -> Option<[NodeId; 2]> {
        let Kind::At { stream, time } = *self.kind(node) else {
            return None;
        };
        match *self.kind(time) {
            Kind::Search(test) => Some([stream, test]),
            _ => None,
        }
    }

    /// The same for `stream asa test`.
    pub fn as_soon_as(&self, node: NodeId) -> Option<[NodeId; 2]> {
        match *self.kind(node) {
            Kind::First(selection) => self.whenever(selection),
            _ => None,
        }
    }

    /// For a node that takes one value of a fused search: the search, and that value's stream.
    pub fn unpacked(&self, node: NodeId) -> Option<[NodeId; 2]> {
        let Kind::Apply(Op::Unpack, operands) = self.kind(node) else {
            return None;
        };
        let selected = match *self.kind(operands[0]) {
            Kind::First(selected) => selected,
            _ => operands[0],
        };
        let Kind::At { stream, time } = *self.kind(selected) else {
            return None;
        };
        let pack =
            (1..self.integer(operands[1])?).fold(stream, |pack, _| self.kind(pack).operands()[1]);
        Some([time, self.kind(pack).operands()[0]])
    }

    /// Whether the node is the contents of a file, for which no command is run.
    pub fn reads_file(&self, node: NodeId) -> bool {
        self.has_option(node, b'f')
    }

    /// The same net, with its constants numbered as they are in a table, or else after those.
    pub fn with_constants_after(mut self, first: &Constants) -> Net {
        let old = std::mem::replace(&mut self.constants, first.clone());
        for node in self.nodes.values_mut() {
            if let Kind::Constant(id) = &mut node.kind {
                let number = self.constants.intern(old.all()[*id].clone());
                *id = number.expect("a constant is a literal");
            }
        }
        self
    }

    /// How many times each node is an operand, a function's result or the output.
    pub fn uses(&self) -> Arena<NodeId, u32> {
        let mut uses = self.nodes.table(0);
        let results = self
            .scopes
            .values()
            .flat_map(|scope| scope.results.iter().copied());
        let operands = self.nodes.values().flat_map(|node| node.kind.operands());
        operands
            .chain(results)
            .chain([self.output])
            .for_each(|node| uses[node] += 1);
        uses
    }

    /// The input variables and their nodes, in the order in which they first appear.
    pub fn inputs(&self) -> Vec<(&str, NodeId)> {
        let named = self.nodes.iter().filter_map(|(id, node)| match &node.kind {
            Kind::Input(name) => Some((name.as_str(), id)),
            _ => None,
        });
        let mut inputs: Vec<_> = named.collect();
        inputs.sort_by_key(|&(_, id)| self.nodes[id].span);
        inputs
    }

    /// The only input, if it is of lines or records.
    pub fn row_input(&self, mode: Option<InputMode>) -> Option<NodeId> {
        match self.inputs()[..] {
            [(_, input)] if mode.is_some_and(InputMode::has_rows) => Some(input),
            _ => None,
        }
    }

    /// For each node, the first variable that it is the value of.
    pub fn names(&self) -> Arena<NodeId, Option<&Variable>> {
        let mut names = self.nodes.table(None);
        for variable in self.variables.iter().rev() {
            names[variable.node] = Some(variable);
        }
        names
    }

    /// One line for each node, ending with what `note` says of it.
    pub fn show(&self, note: impl Fn(NodeId) -> String) -> String {
        let mut out = format!("output = {:?}\n", self.output);
        for (id, scope) in self
            .scopes
            .iter()
            .filter(|(_, scope)| !scope.results.is_empty())
        {
            let name = scope.name.as_deref().unwrap_or_default();
            let _ = writeln!(out, "function {id:?} {name} = {:?}", scope.results);
        }
        let names = self.names();
        for (id, node) in self.nodes.iter() {
            let kind = self
                .constant(id)
                .map_or_else(|| format!("{:?}", node.kind), |value| format!("{value:?}"));
            let name = names[id]
                .map(|variable| format!(" {}", variable.name))
                .unwrap_or_default();
            let line = format!("{:<48} {}", format!("{id:?}{name} = {kind}"), note(id));
            let _ = writeln!(out, "{}", line.trim_end());
        }
        out
    }
}
