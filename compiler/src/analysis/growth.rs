//! How large values can get, from the way that size flows through the net.
//!
//! Each node has two sizes: that of the largest number or string in its value, and that of the
//! whole value written out. An operator passes a size on, or makes a larger one. A cycle through
//! an operator of the second kind is a value that grows:
//!
//! ```text
//! sum  = 0 fby sum + x          stays small
//! seen = nil fby x :: seen      accumulates, at a constant cost for each step
//! s    = 'a' fby toupper(s) ^ x is copied as it grows
//! s    = 'a' fby s ^ s          doubles
//! ```

use pellucid_runtime::ops::{Cost, Op, Takes, Yields};
use petgraph::graph::DiGraph;

use super::{Type, Types, arguments};
use crate::arena::{Arena, Id, Map};
use crate::net::{Kind, Net, NodeId};

/// A value that may be this many times as large as what it was made from counts as unbounded.
const GREATEST_FACTOR: u32 = 1024;
/// The highest constant power that counts as a product.
pub const HIGHEST_POWER: i64 = 8;

/// What an operator does to a growing value that comes back to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feedback {
    /// No such value comes back, or the operator does not look through it.
    #[default]
    None,
    /// The value grows by a little each time, so the operator's total work is quadratic.
    Copies,
    /// The value grows by a multiple of itself.
    Doubles,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Size {
    /// How many times as large as an input, or as a value that is fed back, it may be.
    factor: u32,
    /// Whether it may grow with time or with the depth of a recursion.
    pub grows: bool,
    /// Whether it may grow exponentially. A list can do so in little memory, by sharing its parts.
    doubles: bool,
}

impl Size {
    pub fn is_amplified(self) -> bool {
        self.factor > GREATEST_FACTOR
    }

    /// Whether writing the value out could take far longer than building it did.
    pub fn is_explosive(self) -> bool {
        self.doubles || self.is_amplified()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Measure {
    Atom,
    Whole,
}

/// A node and a measure, as a number.
type Vertex = usize;

fn vertex(node: NodeId, measure: Measure) -> Vertex {
    2 * node.index() + measure as usize
}

/// How a size follows from those of its sources.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    Greatest,
    /// One more bit than the greatest, which adds up only where two sources are fed back.
    Carry,
    Sum,
    /// A small multiple of the sum, or so many times the first, whichever is more.
    Multiple(u32),
}

type Flow = (Rule, Vec<Vertex>);

const NO_FLOW: Flow = (Rule::Greatest, Vec::new());

fn is_container(takes: Takes) -> bool {
    matches!(takes, Takes::List | Takes::Table | Takes::Anything)
}

fn yields_container(op: Op) -> bool {
    matches!(
        op.describe().yields,
        Yields::List | Yields::Cursor | Yields::Table | Yields::Anything
    )
}

/// The operands that an operator gives a part or a rearrangement of, if that is all it does.
fn selected_from(op: Op) -> Option<&'static [usize]> {
    use Op::*;
    match op {
        Mod => Some(&[1]),
        Absorb | Exchange | Resume | Renewed | Inherited => Some(&[1]),
        Rejoin | Deal => Some(&[2]),
        Promise | Exact | Shed | Backlog | Regrouped | Page => Some(&[0]),
        Filled | Excerpt | Rounded => Some(&[0]),
        Items | Remaining | InTime | Duration | Timed => Some(&[0]),
        Get => Some(&[0, 2]),
        Listed | Handles | Built | Pick | Cell | Keyed | Matching | Ordered | AsOf => Some(&[0]),
        Index | Only | Without | Typed | Capture | ExtractAll => Some(&[0]),
        Div | Negate | Plus | Abs | Floor | MkNumber | MkWord | MkString => Some(&[0]),
        Substr | Trim | ToLower | ToUpper | Fields | Split | Extract => Some(&[0]),
        Column | ColumnAt | Record | Prepared | Numeric | Orderable | FromJson => Some(&[0]),
        Field | FieldBy | NthField | NthSplit | FieldCursor | FirstField | LaterFields => {
            Some(&[0])
        }
        PartCursor | LaterParts | ItemCursor | FirstItem | LaterItems => Some(&[0]),
        Head | Tail | Nth | Reverse | Sort | Table | Entries | Remove => Some(&[0]),
        Upper | Lower | Translate | Explode | Characters | CsvFields | Member => Some(&[0]),
        ToVector | ToList | Sound | Item | Ranked | SortVector | Greatest | Percentile => {
            Some(&[0])
        }
        Component | Each | Initial | Rest | Spread | Limit | Origin | Window => Some(&[0]),
        NumberOr | SortBy => Some(&[0, 1]),
        _ => None,
    }
}

fn flow_through(net: &Net, op: Op, operands: &[NodeId], measure: Measure) -> Flow {
    let description = op.describe();
    let all = |measure| operands.iter().map(|&one| vertex(one, measure)).collect();
    let is_constant = |&operand: &NodeId| net.integer(operand).is_some();
    match op {
        // The rewrite that makes groups has seen to it that no field explodes.
        Op::Load | Op::LoadCount | Op::Lost => NO_FLOW,
        Op::Substr if operands[1..].iter().all(is_constant) => NO_FLOW,
        // These keep a given number of items.
        Op::Last | Op::Prune | Op::Contend | Op::ContendWithGaps if measure == Measure::Whole => {
            (Rule::Greatest, all(Measure::Atom))
        }
        _ if let Some(positions) = selected_from(op) => {
            let selected = positions.iter().map(|&at| vertex(operands[at], measure));
            (Rule::Greatest, selected.collect())
        }
        Op::Add | Op::Subtract | Op::Accumulate | Op::Settled => (Rule::Carry, all(measure)),
        Op::Multiply | Op::Concat => (Rule::Sum, all(measure)),
        Op::Power => {
            let times = net.integer(operands[1]).unwrap_or(HIGHEST_POWER);
            let base = vertex(operands[0], measure);
            (
                Rule::Sum,
                vec![base; times.clamp(1, HIGHEST_POWER) as usize],
            )
        }
        _ if yields_container(op) && measure == Measure::Atom => (Rule::Greatest, all(measure)),
        _ if yields_container(op) => (Rule::Sum, all(measure)),
        // A length or a position.
        _ if description.yields == Yields::Integer
            && !description.takes.contains(&Takes::Number) =>
        {
            NO_FLOW
        }
        _ => {
            let times = copies(net, op, operands).unwrap_or(1);
            (Rule::Multiple(times), all(Measure::Whole))
        }
    }
}

/// How many times as large as its first operand an operator may make a string by repeating
/// something, unless that is known only as the program runs.
pub fn copies(net: &Net, op: Op, operands: &[NodeId]) -> Option<u32> {
    let times = match op.repeats() {
        Some(repeated) => net
            .constant(operands[repeated])?
            .as_string()
            .map_or(0, <[u8]>::len) as i64,
        None if op == Op::Repeat => net.integer(operands[1])?,
        None => 1,
    };
    Some(times.clamp(1, u32::MAX.into()) as u32)
}

fn flow(
    net: &Net,
    types: &Types,
    given: &Map<NodeId, Vec<NodeId>>,
    node: NodeId,
    measure: Measure,
) -> Flow {
    let containers = Type::LIST | Type::TABLE;
    let of_fixed_size = Type::REAL | Type::BOOLEAN | Type::BYTE | Type::FAULT;
    let passed_on = match net.kind(node) {
        _ if types[node].is_within(of_fixed_size) => return NO_FLOW,
        _ if measure == Measure::Whole && !types[node].may_be(containers) => {
            return (Rule::Greatest, vec![vertex(node, Measure::Atom)]);
        }
        _ if let Some([_, stream]) = net.unpacked(node) => vec![stream],
        _ if let Some(step) = net.unless_offered(node) => vec![step],
        Kind::Update(update) if measure == Measure::Whole => {
            return (
                Rule::Sum,
                [update.records, update.key]
                    .map(|one| vertex(one, measure))
                    .into(),
            );
        }
        Kind::Apply(op, operands) => return flow_through(net, *op, operands, measure),
        Kind::Search(_) | Kind::Filter { .. } => Vec::new(),
        &Kind::If(_, yes, no) => vec![yes, no],
        &Kind::At { stream, .. } => vec![stream],
        &Kind::Call {
            function,
            component,
            ..
        } => vec![net.scopes[function].results[component]],
        Kind::Parameter(..) => given[&node].clone(),
        kind => kind.operands(),
    };
    let sources = passed_on.into_iter().map(|one| vertex(one, measure));
    (Rule::Greatest, sources.collect())
}

/// Whether an operator takes time in proportion to the size of this operand.
fn scans(op: Op, position: usize) -> bool {
    let description = op.describe();
    let only_points_at = is_container(description.takes[position])
        && yields_container(op)
        && description.cost <= Cost::Light;
    // A string grows in place at its end.
    !(only_points_at || op == Op::Concat && position == 0)
}

pub struct Growth {
    sizes: Vec<Size>,
    /// For each vertex, how fast the cycles that it lies on make it grow.
    rates: Vec<Feedback>,
    feedback: Arena<NodeId, Feedback>,
}

impl Growth {
    pub fn of(net: &Net, types: &Types) -> Growth {
        let given = arguments(net);
        let measures = |node| [Measure::Atom, Measure::Whole].map(|measure| (node, measure));
        let flows: Vec<Flow> = (net.nodes.ids().flat_map(measures))
            .map(|(node, measure)| flow(net, types, &given, node, measure))
            .collect();
        let mut graph = DiGraph::<(), ()>::new();
        flows.iter().for_each(|_| _ = graph.add_node(()));
        for (user, (_, sources)) in flows.iter().enumerate() {
            graph.extend_with_edges(sources.iter().map(|&source| (user as u32, source as u32)));
        }
        let mut growth = Growth {
            sizes: vec![Size::default(); flows.len()],
            rates: vec![Feedback::None; flows.len()],
            feedback: net.nodes.table(Feedback::None),
        };
        let mut component_of = vec![usize::MAX; flows.len()];
        // Each component comes after those that flow into it.
        for (id, component) in petgraph::algo::kosaraju_scc(&graph).iter().enumerate() {
            let members: Vec<Vertex> = component.iter().map(|member| member.index()).collect();
            members.iter().for_each(|&member| component_of[member] = id);
            growth.measure(net, &flows, &members, |source| component_of[source] == id);
        }
        growth
    }

    /// Gives one size to all the members of a strongly connected component.
    fn measure(
        &mut self,
        net: &Net,
        flows: &[Flow],
        members: &[Vertex],
        is_member: impl Fn(Vertex) -> bool,
    ) {
        let (mut size, mut rate, mut is_cycle) = (Size::default(), Feedback::None, false);
        for &member in members {
            let (rule, ref sources) = flows[member];
            let fed_back = sources.iter().filter(|&&source| is_member(source)).count();
            is_cycle |= fed_back > 0;
            rate = rate.max(match (rule, fed_back) {
                (Rule::Sum, 1) | (Rule::Carry, 2..) => Feedback::Copies,
                (Rule::Sum, 2..) | (Rule::Multiple(_), 1..) => Feedback::Doubles,
                _ => Feedback::None,
            });
            let given = || sources.iter().map(|&source| self.sizes[source]);
            let factors = given().map(|size| size.factor);
            size.factor = match rule {
                Rule::Greatest | Rule::Carry => factors.max().unwrap_or(0),
                Rule::Sum => factors.fold(0, u32::saturating_add),
                Rule::Multiple(times) => {
                    let repeated = given().next().map_or(0, |first| first.factor);
                    let sum = factors.fold(0, u32::saturating_add);
                    sum.saturating_mul(4).max(repeated.saturating_mul(times))
                }
            };
            size.grows |= given().any(|size| size.grows);
            size.doubles |= given().any(|size| size.doubles);
        }
        size.factor = if is_cycle { 1 } else { size.factor.max(1) };
        size.grows |= rate != Feedback::None;
        size.doubles |= rate == Feedback::Doubles;
        for &member in members {
            (self.sizes[member], self.rates[member]) = (size, rate);
            let node = NodeId::new(member / 2);
            let comes_back = |operand: NodeId| {
                let mut sources = flows[member].1.iter();
                sources.any(|&source| source / 2 == operand.index() && is_member(source))
            };
            if let Kind::Apply(op, operands) = net.kind(node)
                && (0..operands.len()).any(|at| scans(*op, at) && comes_back(operands[at]))
            {
                self.feedback[node] = self.feedback[node].max(rate);
            }
        }
    }

    /// The size of the largest number or string in the node's value.
    pub fn atom(&self, node: NodeId) -> Size {
        self.sizes[vertex(node, Measure::Atom)]
    }

    pub fn whole(&self, node: NodeId) -> Size {
        self.sizes[vertex(node, Measure::Whole)]
    }

    pub fn feedback(&self, node: NodeId) -> Feedback {
        self.feedback[node]
    }

    /// Whether the node's value is fed back to it with something added.
    pub fn accumulates(&self, node: NodeId) -> bool {
        let rate = |measure| self.rates[vertex(node, measure)];
        rate(Measure::Atom).max(rate(Measure::Whole)) != Feedback::None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{net_of, variable};

    /// Whether `s` accumulates, and the worst feedback in the program.
    fn growth(definition: &str) -> (bool, Feedback) {
        let net = net_of(&format!("s where s = {definition}; end"));
        let growth = Growth::of(&net, &Types::of(&net, None));
        let worst = net.nodes.ids().map(|node| growth.feedback(node)).max();
        (growth.accumulates(variable(&net, "s")), worst.unwrap())
    }

    #[test]
    fn sums_and_remainders_stay_small() {
        assert_eq!(growth("0 fby s + x"), (false, Feedback::None));
        assert_eq!(growth("0 fby (s * 31 + x) mod 97"), (false, Feedback::None));
        assert_eq!(growth("0.5 fby s * s"), (false, Feedback::None));
    }

    #[test]
    fn adding_to_a_collection_copies_nothing() {
        assert_eq!(growth("nil fby x :: s"), (true, Feedback::None));
        assert_eq!(growth("'' fby s ^ x"), (true, Feedback::None));
        let counts = "table(nil) fby put(s, x, get(s, x, 0) + 1)";
        assert_eq!(growth(counts), (true, Feedback::None));
    }

    #[test]
    fn copying_and_doubling_are_told_apart() {
        assert_eq!(growth("1 fby s * x"), (true, Feedback::Copies));
        assert_eq!(growth("nil fby s <> [% x %]"), (true, Feedback::Copies));
        assert_eq!(growth("'a' fby s ^ ' ' ^ s"), (true, Feedback::Doubles));
        assert_eq!(growth("x fby text([% s %])"), (true, Feedback::Doubles));
    }

    #[test]
    fn a_list_that_holds_itself_twice_is_explosive() {
        let net = net_of("s where s = nil fby [% s, s %]; end");
        let growth = Growth::of(&net, &Types::of(&net, None));
        assert!(growth.whole(variable(&net, "s")).is_explosive());
    }
}
