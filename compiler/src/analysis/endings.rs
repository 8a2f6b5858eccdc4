//! The one account of how streams end, and of what they are once another has ended or failed.
//!
//! ```text
//! minimum(x), mknumber field(x, 1)      end just when x does
//! take(2, x)                            has ended when x has, and may end sooner
//! 0 fby x                               outlasts x
//! ```
//!
//! Every limit gives "unknown", which is always safe.

use pellucid_runtime::ops::Op;

use super::samples::{FURTHEST, Sample, steps_back};
use super::{Analysis, Dimensions, Type, Types};
use crate::arena::{Map, Set};
use crate::net::{Keying, Kind, Net, NodeId, Rule, ScopeId};
use Outcome::{Eod, Error, Is, NotEod, Unknown};

/// What is known of a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Eod,
    Error,
    Is(bool),
    NotEod,
    Unknown,
}

impl Outcome {
    pub fn is_not_eod(self) -> bool {
        !matches!(self, Eod | Unknown)
    }

    /// Whether a search is over once its test is this.
    pub fn stops_search(self) -> bool {
        matches!(self, Eod | Error | Is(true))
    }
}

/// The net may have more nodes than the analysis has seen.
#[derive(Clone, Copy)]
pub struct Endings<'a> {
    pub net: &'a Net,
    pub types: &'a Types,
    pub dimensions: &'a Dimensions,
}

impl Analysis<'_> {
    pub fn endings(&self) -> Endings<'_> {
        Endings {
            net: self.net,
            types: &self.types,
            dimensions: &self.dimensions,
        }
    }
}

/// Whether the times visit a stream in order, so that a sample has ended once the stream has.
fn is_sampling(net: &Net, times: NodeId) -> bool {
    matches!(
        net.kind(times),
        Kind::Members(..) | Kind::Admitted { .. } | Kind::Search(_)
    )
}

/// Whether the operator may give an `eod` that was put away in an operand.
fn may_unpack(op: Op) -> bool {
    op.unpacks() || matches!(op, Op::Unpack | Op::Filled | Op::Absorb | Op::SplitResult)
}

impl Endings<'_> {
    /// What a value is, where `given` says what some others are.
    pub fn outcome(self, at: Sample, given: &dyn Fn(&Sample) -> Option<Outcome>) -> Outcome {
        self.outcome_when(When::Now, at, given)
    }

    fn outcome_when(
        self,
        when: When,
        at: Sample,
        given: &dyn Fn(&Sample) -> Option<Outcome>,
    ) -> Outcome {
        let known = Map::default();
        Evaluator {
            endings: self,
            given,
            when,
            known,
        }
        .value(at)
    }

    /// What a stream is from some time on, given that inputs and files end.
    pub fn eventually(self, node: NodeId) -> Outcome {
        let given =
            |at: &Sample| (at.is_input(self.net) || self.net.reads_file(at.node)).then_some(Eod);
        self.outcome_when(When::Late, Sample::of(node), &given)
    }

    /// What a value is when `end` is `eod`. Only an input is sure to stay so.
    pub fn at_end(self, at: &Sample, end: &Sample) -> Outcome {
        self.at_end_when(When::Now, at, end)
    }

    /// Whether a search for the test is over when `end` is `eod`. Unless the stream may be empty,
    /// that is after time 0.
    pub fn stops_at_end(self, test: &Sample, end: &Sample, may_be_empty: bool) -> bool {
        let stops = |when| self.at_end_when(when, test, end).stops_search();
        stops(When::AfterStart) && (!may_be_empty || stops(When::Start))
    }

    fn at_end_when(self, when: When, at: &Sample, end: &Sample) -> Outcome {
        let has_ended = |offset| offset == 0 || offset > 0 && end.is_input(self.net);
        let given = |at: &Sample| {
            at.is_stream_of(end)
                .then(|| if has_ended(at.offset) { Eod } else { Unknown })
        };
        self.outcome_when(when, at.clone(), &given)
    }

    /// Whether `at` is `eod` whenever `end` is.
    pub fn passes_end(self, at: &Sample, end: &Sample) -> bool {
        self.at_end(at, end) == Eod
    }

    /// Whether `at` is `eod` when `end` first is, and not before.
    pub fn ends_with(self, at: &Sample, end: &Sample) -> bool {
        self.passes_end(at, end) && self.outlasts(at, end)
    }

    /// Whether a node is `value asa iseod stream`, where the value lags behind the stream, and so
    /// has not yet ended. Unless `even_if_empty`, the stream is taken to have a first value.
    pub fn is_taken_in_time(self, node: NodeId, even_if_empty: bool) -> bool {
        let Some([value, test]) = self.net.as_soon_as(node) else {
            return false;
        };
        let later = Sample {
            offset: 1,
            ..Sample::of(value)
        };
        let outlasts = |[stream]: [NodeId; 1]| {
            self.outlasts_below(node, &later, &Sample::of(stream), even_if_empty.into())
        };
        self.net.applied(test, Op::IsEod).is_some_and(outlasts)
    }

    /// Whether `at` can be `eod` only if `end` is, now or earlier.
    pub fn outlasts(self, at: &Sample, end: &Sample) -> bool {
        self.outlasts_below(NodeId(u32::MAX), at, end, 0)
    }

    /// It looks into no summary from `limit` on, so that it cannot go round a cycle of them.
    /// A first value counts as one at the offset `start`.
    fn outlasts_below(self, limit: NodeId, at: &Sample, end: &Sample, start: i64) -> bool {
        let net = self.net;
        let (mut waiting, mut checked) = (vec![at.clone()], Map::<Sample, i64>::default());
        let mut functions = Set::default();
        while let Some(at) = waiting.pop() {
            let stream = at.restart(at.node);
            if checked
                .get(&stream)
                .is_some_and(|&offset| offset >= at.offset)
            {
                continue;
            } else if at.offset > FURTHEST
                || at.is_circular()
                || at.is_stream_of(end) && at.offset > 0
            {
                return false;
            }
            checked.insert(stream, at.offset);
            let kind = net.kind(at.node);
            let operands = || kind.operands().into_iter().map(|operand| at.to(operand, 0));
            let first_of = |node| Sample {
                offset: start,
                ..at.restart(node)
            };
            let is_taken_in_time =
                |even_if_empty| at.node < limit && self.is_taken_in_time(at.node, even_if_empty);
            match *kind {
                _ if at.is_stream_of(end) || !self.types.of_any(at.node).may_be(Type::EOD) => {}
                Kind::Apply(op, _) if may_unpack(op) => return false,
                Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) => waiting.extend(operands()),
                Kind::Report { .. } | Kind::Update(_) => waiting.extend(operands()),
                Kind::Predecessor(key) => waiting.push(at.to(key, 0)),
                Kind::Next(operand) => waiting.push(at.to(operand, 1)),
                Kind::First(_) if is_taken_in_time(true) => {}
                // As for `least`, only an empty stream leaves the summary with no value.
                Kind::First(_) if is_taken_in_time(false) => {
                    waiting.extend(net.as_soon_as(at.node).map(|[value, _]| first_of(value)));
                }
                Kind::First(operand) => waiting.push(first_of(operand)),
                Kind::Fby(first, rest) => waiting.extend([first_of(first), at.to(rest, -1)]),
                Kind::At { stream, time } if at.offset <= 0 && is_sampling(net, time) => {
                    let sample = at.sampled(stream, time);
                    // A search or a window may end, and with it every sample that it takes.
                    let may_end = matches!(net.kind(time), Kind::Search(_)) || net.closes(time);
                    // In another order, only the end of an input is still after all its rows.
                    let is_reordered = matches!(net.rule(time), Some((Rule::Order, _)));
                    if may_end && !end.path.starts_with(&sample.path)
                        || is_reordered && !end.is_input(net)
                    {
                        return false;
                    }
                    waiting.push(sample);
                }
                Kind::At { stream, time } if let Some(steps) = steps_back(net, time) => {
                    waiting.push(at.to(stream, -steps));
                }
                Kind::Call { function, .. } if !self.dimensions.over_streams[function] => {
                    functions.insert(function);
                    let dependencies = net.dependencies(at.node).into_iter();
                    waiting.extend(dependencies.map(|other| at.to(other, 0)));
                }
                // The arguments are checked at each call.
                Kind::Parameter(function, _) if functions.contains(&function) => {}
                _ => return false,
            }
        }
        true
    }
}

/// The times that a question is about.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum When {
    Now,
    /// The present, if it is known to be time 0 of the question's own clock, or known not to be.
    Start,
    AfterStart,
    /// All those from some time on, so that offsets do not matter.
    Late,
    /// Time 0 of an `is current` clause that was entered late.
    InnerStart,
}

struct Evaluator<'a> {
    endings: Endings<'a>,
    given: &'a dyn Fn(&Sample) -> Option<Outcome>,
    when: When,
    known: Map<(Sample, When), Outcome>,
}

impl Evaluator<'_> {
    fn value(&mut self, mut at: Sample) -> Outcome {
        at.offset *= i64::from(!matches!(self.when, When::Late | When::InnerStart));
        let (given, key) = (
            (self.given)(&at).filter(|_| self.when != When::InnerStart),
            (at.clone(), self.when),
        );
        if let Some(outcome) = given.or(self.known.get(&key).copied()) {
            return outcome;
        }
        let by_type = match self.endings.types.of_any(at.node).may_be(Type::EOD) {
            true => Unknown,
            false => NotEod,
        };
        // This is all that a cycle learns on coming back here.
        self.known.insert(key.clone(), by_type);
        let outcome = (at.offset.abs() <= FURTHEST).then(|| self.by_definition(&at));
        let outcome = outcome
            .filter(|&outcome| outcome != Unknown)
            .unwrap_or(by_type);
        self.known.insert(key, outcome);
        outcome
    }

    fn value_when(&mut self, when: When, at: Sample) -> Outcome {
        let outer = std::mem::replace(&mut self.when, when);
        let outcome = self.value(at);
        self.when = outer;
        outcome
    }

    /// For a node that is not pointwise.
    fn at_inner_start(&mut self, at: &Sample) -> Outcome {
        let net = self.endings.net;
        match (net.kind(at.node), net.whenever(at.node)) {
            (&(Kind::First(first) | Kind::Fby(first, _)), _) => self.value(at.to(first, 0)),
            (&Kind::Current(_, frozen), _) => self.value_when(When::Late, at.to(frozen, 0)),
            (_, Some([stream, test])) => match self.value(at.to(test, 0)) {
                Is(true) => self.value(at.to(stream, 0)),
                _ => Unknown,
            },
            _ => Unknown,
        }
    }

    fn by_definition(&mut self, at: &Sample) -> Outcome {
        let (net, types) = (self.endings.net, self.endings.types);
        let only_eod = |outcome| if outcome == Eod { Eod } else { Unknown };
        let is_present = at.offset == 0 && at.path.is_empty();
        match *net.kind(at.node) {
            Kind::Constant(_) => match net.constant(at.node) {
                Some(value) if !value.is_eod() => value.as_bool().map_or(NotEod, Is),
                _ => Eod,
            },
            Kind::Index => NotEod,
            Kind::Apply(op, ref operands) => self.of_operator(at, op, operands),
            Kind::Connect(op, left, right) => {
                match [left, right].map(|side| self.value(at.to(side, 0))) {
                    sides if sides.contains(&Is(op == Op::Or)) => Is(op == Op::Or),
                    [Is(_), only] | [only, Is(_)] => only,
                    [left, right] if left == right => left,
                    _ => Unknown,
                }
            }
            Kind::If(test, yes, no) => match self.value(at.to(test, 0)) {
                Is(truth) => self.value(at.to(if truth { yes } else { no }, 0)),
                fault @ (Eod | Error) => fault,
                _ if !types.of_any(test).is_within(Type::BOOLEAN | Type::EOD) => Unknown,
                tested => match [yes, no].map(|branch| self.value(at.to(branch, 0))) {
                    [yes, no] if yes == no && (yes == Eod || tested == NotEod) => yes,
                    _ => Unknown,
                },
            },
            _ if self.when == When::InnerStart => self.at_inner_start(at),
            Kind::Nest(_, subject)
                if self.when == When::Late && !self.endings.dimensions.may_vary(subject) =>
            {
                self.value_when(When::InnerStart, at.to(subject, 0))
            }
            Kind::Report { value, .. } => self.value(at.to(value, 0)),
            Kind::Update(ref update) => only_eod(self.value(at.to(update.place, 0))),
            Kind::Predecessor(key)
            | Kind::Keyed {
                keying: Keying::Per,
                key,
                ..
            } => only_eod(self.value(at.to(key, 0))),
            Kind::Next(operand) => self.value(at.to(operand, 1)),
            Kind::Fby(_, rest) if at.offset > 0 || self.when == When::Late => {
                self.value(at.to(rest, -1))
            }
            Kind::Fby(first, _) if is_present && self.when == When::Start => {
                self.value(at.to(first, 0))
            }
            Kind::Fby(_, rest) if is_present && self.when == When::AfterStart => {
                self.value(at.to(rest, -1))
            }
            Kind::Fby(first, rest) if at.offset == 0 => match *net.kind(first) {
                Kind::First(start) if self.value(at.to(start, 0)) == Eod => {
                    only_eod(self.value(at.to(rest, -1)))
                }
                _ => Unknown,
            },
            Kind::At { stream, time } if at.offset == 0 && is_sampling(net, time) => {
                let sample = at.sampled(stream, time);
                // The sample of an end that is taken at the same times fails when they do.
                let may_fail = self.when == When::Late && types.of_any(time).may_be(Type::ERROR);
                match *net.kind(time) {
                    _ if may_fail || sample.is_circular() => Unknown,
                    Kind::Search(test) if self.when == When::Late => {
                        only_eod(self.value(at.to(test, 0)))
                    }
                    _ => only_eod(self.value(sample)),
                }
            }
            Kind::Call {
                function,
                ref arguments,
                ..
            } if net.scopes[function].results.len() == 1 => {
                let endings = self.endings;
                let mut own =
                    (0..arguments.len()).filter(|&index| endings.passes_on(function, index));
                if own.any(|index| self.value(at.to(arguments[index], 0)) == Eod) {
                    Eod
                } else {
                    Unknown
                }
            }
            _ => Unknown,
        }
    }

    /// Whether a delay starts as a list, loses an item at each time, and stays once it is empty.
    fn runs_out(&self, is_empty: NodeId, list: NodeId) -> bool {
        let net = self.endings.net;
        let Kind::Fby(first, step) = *net.kind(list) else {
            return false;
        };
        let shrinks = matches!(*net.kind(step), Kind::If(test, same, rest)
            if [test, same] == [is_empty, list] && net.applied(rest, Op::Tail) == Some([list]));
        shrinks && self.endings.types.of_any(first).is_within(Type::LIST)
    }

    fn of_operator(&mut self, at: &Sample, op: Op, operands: &[NodeId]) -> Outcome {
        let (net, types) = (self.endings.net, self.endings.types);
        let all: Vec<Outcome> = operands
            .iter()
            .map(|&one| self.value(at.to(one, 0)))
            .collect();
        let is_outgrown = || {
            let is_bound = |bound| {
                types.of_any(bound).is_within(Type::NUMBER)
                    && !self.endings.dimensions.may_vary(bound)
            };
            self.when == When::Late
                && *net.kind(operands[0]) == Kind::Index
                && is_bound(operands[1])
        };
        match (op, &all[..]) {
            (Op::IsEod, [Eod]) | (Op::IsError, [Error]) | (Op::Admits, [Eod]) => Is(true),
            (Op::IsEod, [only]) if only.is_not_eod() => Is(false),
            (Op::IsEod | Op::Pack, _) => NotEod,
            (Op::IsError, [Is(_)]) | (Op::Admits, [Error]) => Is(false),
            (Op::Admits, &[Is(truth)]) => Is(truth),
            (Op::Not, &[Is(truth)]) => Is(!truth),
            (Op::IsNull, _) if self.when == When::Late && self.runs_out(at.node, operands[0]) => {
                Is(true)
            }
            (Op::Less | Op::AtMost, _) if is_outgrown() => Is(false),
            (Op::Greater | Op::AtLeast, _) if is_outgrown() => Is(true),
            _ if !op.propagates_faults() && op != Op::IsError => Unknown,
            _ if all.contains(&Eod) => Eod,
            _ if all.contains(&Unknown) => Unknown,
            _ if all.contains(&Error) => Error,
            _ if may_unpack(op) || matches!(op, Op::Load | Op::Head) => Unknown,
            _ => NotEod,
        }
    }
}

impl Endings<'_> {
    /// Whether the `eod` of a parameter is a function's result, if the function gives one.
    fn passes_on(self, function: ScopeId, index: usize) -> bool {
        let (result, parameter) = (
            self.net.scopes[function].results[0],
            Kind::Parameter(function, index),
        );
        let mut passing = Set::default();
        let mut parts = self
            .net
            .reached([result], |node| match self.net.kind(node) {
                Kind::Call { arguments, .. } => arguments.clone(),
                kind => kind.pointwise_operands(),
            });
        // An operand comes before its user, unless the two are on a cycle.
        parts.sort();
        for node in parts {
            let passes = |part: &NodeId| passing.contains(part);
            let is_passing = match self.net.kind(node) {
                Kind::Apply(op, operands) => op.propagates_faults() && operands.iter().any(passes),
                Kind::If(test, yes, no) => {
                    let is_sound = self
                        .types
                        .of_any(*test)
                        .is_within(Type::BOOLEAN | Type::EOD);
                    passes(test) || is_sound && passes(yes) && passes(no)
                }
                Kind::Call {
                    function: own,
                    arguments,
                    ..
                } => *own == function && passes(&arguments[index]),
                kind => *kind == parameter,
            };
            passing.extend(is_passing.then_some(node));
        }
        passing.contains(&result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{net_after, variable};

    fn ask<T>(definition: &str, question: impl Fn(Endings, &Sample, &Sample) -> T) -> T {
        let net = net_after(
            "constants",
            &format!("[% v, x %] where v = {definition}; end"),
        );
        let analysis = Analysis::of(&net, None);
        let input = net
            .inputs()
            .into_iter()
            .find(|input| input.0 == "x")
            .unwrap()
            .1;
        question(
            analysis.endings(),
            &Sample::of(variable(&net, "v")),
            &Sample::of(input),
        )
    }

    fn ends_with_input(definition: &str) -> bool {
        ask(definition, |endings, stream, input| {
            endings.ends_with(stream, input)
        })
    }

    #[test]
    fn operators_and_running_results_end_with_their_input() {
        assert!(ends_with_input("mknumber field(x, 1) + index"));
        assert!(ends_with_input("x fby if next x < v then next x else v fi"));
        assert!(ends_with_input("x - (x fby x)"));
    }

    #[test]
    fn streams_that_end_sooner_or_later_do_not() {
        assert!(!ends_with_input("0 fby v + x"));
        assert!(!ends_with_input("if x > 0 then x else eod fi"));
        assert!(!ends_with_input("if index > 3 then 0 else x fi"));
        assert!(!ends_with_input("x wvr x > 0"));
        assert!(!ends_with_input("x + y"));
    }

    #[test]
    fn no_offset_is_so_great_that_it_is_taken_for_none() {
        for count in [1, 7, 8, 9, 15, 16, 17, 40] {
            assert!(!ends_with_input(&format!("{}x", "next ".repeat(count))));
            assert!(!ends_with_input(&format!("{}x", "0 fby ".repeat(count))));
        }
    }

    #[test]
    fn a_stream_that_is_cut_short_has_ended_too() {
        assert!(ask("take(2, x)", |endings, stream, input| endings
            .passes_end(stream, input)));
    }

    #[test]
    fn some_streams_are_finite_by_themselves() {
        let eventually = |definition| {
            ask(definition, |endings, stream, _| {
                endings.eventually(stream.node)
            })
        };
        assert_eq!(eventually("once(3) + 1"), Eod);
        assert_eq!(eventually("take(5, index)"), Eod);
        assert_eq!(eventually("elements([1 2])"), Eod);
        assert_eq!(eventually("fields(lines('names'))"), Eod);
        assert_eq!(eventually("1 fby v + 1"), NotEod);
    }
}
