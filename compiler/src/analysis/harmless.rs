//! The one walk that says whether a value may be computed before it is demanded.
//!
//! It takes a [`Point`], which is a node at a time, and gives the greatest work of any operator
//! that computing it could reach, or nothing if that is not proved harmless. The caller's
//! [`Situation`] says what is at hand and what it will bear. The rules for all else are here:
//!
//! | a point | is harmless |
//! |---|---|
//! | a constant, `index` | always |
//! | an input | only if it is at hand, which is to say that it has been read |
//! | an operator, a conditional, a call | if the caller bears its work by `effects`, and its operands are |
//! | `next`, `first`, `fby` | if its operands are, at the times that it takes them |
//! | a nested loop | if `loops` shows that it ends, the caller bears its work, and what it freezes is harmless |
//! | on a cycle | if the cycle leads into the past, and the caller bears recurrences |
//! | anything else, or beyond a limit | never |

use super::{Analysis, Work};
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};

/// One question looks at a node at no more times than this, which makes it linear.
const MOST_TIMES: usize = 32;

/// What an offset in time is counted from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Since {
    Now,
    Start,
}

/// A node at a time. A caller that has several clocks, or paths of samples, tells them apart by `C`.
#[derive(Clone, Debug, PartialEq)]
pub struct Point<C = ()> {
    pub node: NodeId,
    pub clock: C,
    pub since: Since,
    pub offset: i64,
}

impl<C: Clone> Point<C> {
    pub fn now(node: NodeId, clock: C, offset: i64) -> Point<C> {
        Point {
            node,
            clock,
            since: Since::Now,
            offset,
        }
    }

    /// Another node, so many steps later on the same clock.
    pub fn to(&self, node: NodeId, steps: i64) -> Point<C> {
        Point {
            node,
            offset: self.offset + steps,
            ..self.clone()
        }
    }

    /// Another node, at time 0 of the same clock.
    pub fn start(&self, node: NodeId) -> Point<C> {
        Point {
            since: Since::Start,
            ..Point::now(node, self.clock.clone(), 0)
        }
    }

    pub fn is_start(&self) -> bool {
        (self.since, self.offset) == (Since::Start, 0)
    }
}

/// What a caller knows of a point.
pub enum Knowledge<C = ()> {
    /// It has been computed, or will be in any case.
    AtHand,
    /// It cannot be computed here.
    OutOfReach,
    /// It is harmless if these are.
    Needs(Vec<Point<C>>),
    /// The rules decide.
    Nothing,
}

pub trait Situation<C = ()> {
    /// Whether state may be computed from its earlier values, back to time 0. Whatever is at hand
    /// at one time must then be so at all earlier ones.
    const BEARS_RECURRENCES: bool = false;

    fn knows(&mut self, at: &Point<C>) -> Knowledge<C>;

    /// The work of an operator, a conditional or a call, as `Effects` has it, if that can be borne.
    fn bears(&self, at: &Point<C>) -> Option<Work>;
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    /// The walk is inside it.
    Open,
    Closed(Option<Work>),
}

struct Visit<C> {
    at: Point<C>,
    question: u32,
    verdict: Verdict,
}

/// It remembers its verdicts, so the situation must stay the same but for what it is told to forget.
pub struct Harmless<'n, C = ()> {
    net: &'n Net,
    visits: Map<NodeId, Vec<Visit<C>>>,
    /// The number of the present question.
    question: u32,
    /// How many more points may be computed.
    budget: usize,
    /// Whether the present question has taken a recurrence to be harmless while judging it.
    has_assumed: bool,
}

impl<'n, C: Clone + PartialEq> Harmless<'n, C> {
    pub fn new(net: &'n Net) -> Self {
        Harmless::within(net, usize::MAX)
    }

    /// One that admits at most so many operators, over all its questions.
    pub fn within(net: &'n Net, budget: usize) -> Self {
        Harmless {
            net,
            visits: Map::default(),
            question: 0,
            budget,
            has_assumed: false,
        }
    }

    pub fn work(&mut self, situation: &mut impl Situation<C>, at: Point<C>) -> Option<Work> {
        self.question += 1;
        let work = self.visit(situation, at);
        if std::mem::take(&mut self.has_assumed) && work.is_none() {
            // Some verdicts may rest on the assumption that has just failed.
            self.visits.clear();
        }
        work
    }

    pub fn forget(&mut self, nodes: &[NodeId]) {
        nodes.iter().for_each(|node| _ = self.visits.remove(node));
    }

    fn visit<S: Situation<C>>(&mut self, situation: &mut S, at: Point<C>) -> Option<Work> {
        if let Some(known) = self.recall(&at, S::BEARS_RECURRENCES) {
            return known;
        }
        let (own, needs) = match (situation.knows(&at), self.net.kind(at.node)) {
            (Knowledge::OutOfReach, _) => return None,
            (Knowledge::AtHand, _) | (_, Kind::Constant(_) | Kind::Index) => {
                return Some(Work::Scalar);
            }
            (Knowledge::Needs(others), _) => (Work::Scalar, others),
            (Knowledge::Nothing, _) => self.by_rule(situation, &at)?,
        };
        let node = at.node;
        let place = self.open(at)?;
        let add = |work: Work, need| Some(work.max(self.visit(situation, need)?));
        let work = needs.into_iter().try_fold(own, add);
        self.visits.get_mut(&node)?[place].verdict = Verdict::Closed(work);
        work
    }

    /// The work of a point itself, and the points that it is computed from.
    fn by_rule<S: Situation<C>>(
        &self,
        situation: &S,
        at: &Point<C>,
    ) -> Option<(Work, Vec<Point<C>>)> {
        let needs = match *self.net.kind(at.node) {
            Kind::Alias(same) => vec![at.to(same, 0)],
            Kind::Next(stream) => vec![at.to(stream, 1)],
            Kind::First(stream) => vec![at.start(stream)],
            Kind::Fby(first, _) if at.is_start() => vec![at.start(first)],
            Kind::Fby(_, rest) if at.offset > 0 && !S::BEARS_RECURRENCES => vec![at.to(rest, -1)],
            Kind::Fby(first, rest) => vec![at.to(rest, -1), at.start(first)],
            Kind::Nest(scope, _) => {
                let work = situation.bears(at)?;
                let frozen = self.net.nodes.values().filter_map(|node| match node.kind {
                    Kind::Current(own, stream) if own == scope => Some(at.to(stream, 0)),
                    _ => None,
                });
                return Some((work, frozen.collect()));
            }
            ref kind if kind.is_pointwise() || matches!(kind, Kind::Call { .. }) => {
                let operands = kind.operands().into_iter().map(|part| at.to(part, 0));
                return Some((situation.bears(at)?, operands.collect()));
            }
            _ => return None,
        };
        Some((Work::Scalar, needs))
    }

    /// The verdict on a point, if an earlier visit decides it.
    fn recall(&mut self, at: &Point<C>, bears_recurrences: bool) -> Option<Option<Work>> {
        let visits = self.visits.get(&at.node)?.iter();
        let alike =
            visits.filter(|visit| (&visit.at.clock, visit.at.since) == (&at.clock, at.since));
        for visit in alike {
            let is_later = bears_recurrences && visit.at.offset > at.offset;
            match (visit.verdict, visit.at.offset == at.offset) {
                (Verdict::Open, true) => return Some(None),
                (Verdict::Closed(work), true) => return Some(work),
                (Verdict::Closed(Some(work)), _) if is_later => return Some(Some(work)),
                // A recurrence walks over all the times before it.
                (Verdict::Open, _) if is_later => {
                    self.has_assumed = true;
                    return Some(Some(Work::Bulk));
                }
                _ => {}
            }
        }
        None
    }

    /// Begins a visit, unless a limit forbids that. Gives its place among those of its node.
    fn open(&mut self, at: Point<C>) -> Option<usize> {
        self.budget = self.budget.checked_sub(1)?;
        let (question, visits) = (self.question, self.visits.entry(at.node).or_default());
        let place = match visits.len() {
            MOST_TIMES => visits.iter().position(|old| old.question != question)?,
            count => count,
        };
        let verdict = Verdict::Open;
        let visit = Visit {
            at,
            question,
            verdict,
        };
        match visits.get_mut(place) {
            Some(old) => *old = visit,
            None => visits.push(visit),
        }
        Some(place)
    }
}

/// A stream at all its times, where input and some searches cost nothing.
struct WholeStream<'a> {
    analysis: &'a Analysis<'a>,
    is_made_anyway: &'a dyn Fn(NodeId) -> bool,
}

impl Situation for WholeStream<'_> {
    const BEARS_RECURRENCES: bool = true;

    fn knows(&mut self, at: &Point) -> Knowledge {
        match *self.analysis.net.kind(at.node) {
            Kind::Input(_) => Knowledge::AtHand,
            Kind::At { stream, time } if (self.is_made_anyway)(time) => {
                Knowledge::Needs(vec![Point::now(stream, (), 1)])
            }
            _ => Knowledge::Nothing,
        }
    }

    fn bears(&self, at: &Point) -> Option<Work> {
        self.analysis.effects.repeated_work(at.node)
    }
}

impl Analysis<'_> {
    /// Whether computing a stream does no harm beyond reading input, and making some searches.
    pub fn is_harmless_stream(
        &self,
        stream: NodeId,
        is_made_anyway: &dyn Fn(NodeId) -> bool,
    ) -> bool {
        let mut situation = WholeStream {
            analysis: self,
            is_made_anyway,
        };
        Harmless::new(self.net)
            .work(&mut situation, Point::now(stream, (), 1))
            .is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::Analysis;
    use crate::testing::{net_of, variable};

    /// The input has been read up to the present.
    struct InStep<'a, const RECURS: bool>(&'a Analysis<'a>);

    impl<const RECURS: bool> Situation for InStep<'_, RECURS> {
        const BEARS_RECURRENCES: bool = RECURS;

        fn knows(&mut self, at: &Point) -> Knowledge {
            match self.0.net.kind(at.node) {
                Kind::Input(_) if at.offset <= 0 => Knowledge::AtHand,
                _ => Knowledge::Nothing,
            }
        }

        fn bears(&self, at: &Point) -> Option<Work> {
            self.0.effects.work_anywhere(at.node)
        }
    }

    /// Whether each variable is harmless, when one walk is asked of them in turn.
    fn verdicts<const RECURS: bool>(names: &[&str], definitions: &str) -> Vec<bool> {
        let net = net_of(&format!(
            "[% {}, x %] where {definitions} end",
            names.join(", ")
        ));
        let (analysis, mut walk) = (Analysis::of(&net, None), Harmless::new(&net));
        let verdict = |name: &&str| {
            let at = Point::now(variable(&net, name), (), 0);
            walk.work(&mut InStep::<RECURS>(&analysis), at).is_some()
        };
        names.iter().map(verdict).collect()
    }

    fn is_harmless<const RECURS: bool>(definition: &str) -> bool {
        verdicts::<RECURS>(&["v"], &format!("v = {definition};"))[0]
    }

    #[test]
    fn input_is_harmless_only_where_it_has_been_read() {
        assert!(is_harmless::<false>("x + first x + (0 fby next x)"));
        assert!(!is_harmless::<false>("x + next x"));
        assert!(!is_harmless::<false>("next x fby x"));
    }

    #[test]
    fn searches_and_unbounded_operators_are_not_harmless() {
        assert!(!is_harmless::<true>("x wvr x > 0"));
        assert!(!is_harmless::<true>("2 ** x"));
    }

    #[test]
    fn a_cycle_must_lead_into_the_past_and_be_borne() {
        assert!(is_harmless::<true>("0 fby v + x + first v"));
        assert!(!is_harmless::<false>("0 fby v + x"));
        assert!(!is_harmless::<true>("0 fby next v + x"));
        assert!(!is_harmless::<true>("if index > 9 then 0 else next v fi"));
        assert!(!is_harmless::<true>("next (2 ** x fby v + 1)"));
    }

    #[test]
    fn a_verdict_does_not_outlast_the_assumption_that_it_rests_on() {
        let definitions = "a = b + 2 ** x; b = 0 fby a;";
        assert_eq!(verdicts::<true>(&["a", "b"], definitions), [false; 2]);
    }

    #[test]
    fn a_shared_value_is_visited_once() {
        let steps = (1..=80).map(|n| format!("v{n} = v{0} eq 0 or v{0} eq 1;", n - 1));
        let definitions = format!("v0 = x; {}", steps.collect::<String>());
        assert_eq!(verdicts::<false>(&["v80"], &definitions), [true]);
    }

    #[test]
    fn a_node_that_is_wanted_at_too_many_times_is_unknown() {
        let sum_of = |count: usize| {
            let delays = (1..count).map(|n| format!("d{n} = 0 fby d{};", n - 1));
            let terms = Vec::from_iter((0..count).map(|n| format!("d{n}"))).join(" + ");
            let definitions = format!("v = {terms}; d0 = abs x; {}", delays.collect::<String>());
            verdicts::<false>(&["v"], &definitions)[0]
        };
        assert!(sum_of(MOST_TIMES));
        assert!(!sum_of(MOST_TIMES + 1));
    }
}
