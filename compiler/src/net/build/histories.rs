//! Builds the operators that run their subject on another history.
//!
//! ```text
//! e when p               e, with samples at Admitted(Condition, p)
//! e along t late s       e, with samples at Admitted(Order, Timed(true, t, s))
//! e for x in l           (e when left ne nil), with samples at Admitted(Items, l)
//!                          where left = Remaining(l), and x = hd left
//! _scatter(l)            x for x in l, where a list that is `error` has that as its one item
//! e over x in l          Collect(e, left) in a clause that freezes all that is outside
//! e by k idle g on t     e by Timed(k, t, g)
//! e every w              e by Timed(true, w, 0)
//! ```

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::{Builder, Built, DEEPEST_SCOPE, Env, EnvId};
use crate::arena::Map;
use crate::diagnostic::Diagnostic;
use crate::net::history::Sampling;
use crate::net::{Closing, Gaps, Keying, Kind, NodeId, Rule, ScopeId, Variable};
use crate::source::Span;
use crate::syntax::is_list_of_results;
use crate::syntax::tree::{self, BindingId, ExprId, Infix};

/// Where an operator stands.
#[derive(Clone, Copy)]
struct Place {
    env: EnvId,
    span: Span,
}

impl Builder<'_> {
    /// `subject op chooser`.
    pub(super) fn sub_history(
        &mut self,
        op: Infix,
        subject: ExprId,
        chooser: ExprId,
        env: EnvId,
        span: Span,
    ) -> Built<Vec<NodeId>> {
        let place = Place { env, span };
        let inner = match op {
            Infix::Over(item) => return self.over(subject, item, chooser, place),
            Infix::Every => return self.every(subject, chooser, place),
            Infix::Per | Infix::By => return self.per_or_by(op, subject, chooser, place),
            Infix::For(item) => {
                let list = self.single(chooser, env)?;
                let (inner, value) = self.each_item(list, place)?;
                self.name_item(inner, item, value);
                inner
            }
            Infix::Along => {
                let order = match self.tree.joined_by(chooser, Infix::Late) {
                    Some([clock, late]) => self.timed(None, clock, Ok(late), place)?,
                    None => self.timed(None, chooser, Err(Value::NIL), place)?,
                };
                self.admitted(Rule::Order, order, place)?.0
            }
            _ => {
                let condition = self.single(chooser, env)?;
                self.admitted(Rule::Condition, condition, place)?.0
            }
        };
        self.expr(subject, inner)
    }

    fn apply<const N: usize>(&mut self, op: Op, operands: [NodeId; N], span: Span) -> NodeId {
        self.add(Kind::Apply(op, operands.into()), span)
    }

    fn depth_at(&self, place: Place) -> u32 {
        self.histories.depth(self.envs[place.env].history)
    }

    /// An instance that is on another history than the one around it.
    fn enter(&mut self, scope: ScopeId, sampling: Sampling, place: Place) -> Built<EnvId> {
        if self.depth_at(place) == DEEPEST_SCOPE {
            let label = format!("the limit is {DEEPEST_SCOPE} levels of `per`, `by` and `when`");
            let title = "sub-histories are nested too deeply";
            return Err(Diagnostic::error(title, place.span, label));
        }
        let Env {
            history, caller, ..
        } = self.envs[place.env];
        Ok(self.envs.push(Env {
            parent: Some(place.env),
            body: None,
            scope,
            history: self.histories.sampled(history, sampling),
            caller,
            nodes: Map::default(),
        }))
    }

    /// The instance for a history that has no key, and its times.
    fn admitted(&mut self, rule: Rule, condition: NodeId, place: Place) -> Built<(EnvId, NodeId)> {
        let times = Kind::Admitted {
            rule,
            condition,
            depth: self.depth_at(place),
        };
        let times = self.add(times, place.span);
        let inner = self.enter(self.envs[place.env].scope, Sampling::At(times), place)?;
        Ok((inner, times))
    }

    /// The instance that has a time for each item of a list, and that item.
    fn each_item(&mut self, list: NodeId, place: Place) -> Built<(EnvId, NodeId)> {
        let lists = self.apply(Op::Items, [list], place.span);
        self.walk(lists, false, place)
    }

    pub(super) fn scatter(&mut self, lists: ExprId, env: EnvId, span: Span) -> Built<NodeId> {
        let lists = self.single(lists, env)?;
        Ok(self.walk(lists, true, Place { env, span })?.1)
    }

    /// With `keeps_errors`, a list that is `error` is an item and not a bad row.
    fn walk(&mut self, stream: NodeId, keeps_errors: bool, place: Place) -> Built<(EnvId, NodeId)> {
        let span = place.span;
        let (env, time) = self.admitted(Rule::Items, stream, place)?;
        let sample = self.add(Kind::At { stream, time }, span);
        let stream = self.apply(Op::Remaining, [sample], span);
        let nil = self.net.add_constant(Value::NIL, span);
        let mut has_item = self.apply(Op::Unequal, [stream, nil], span);
        if keeps_errors {
            let is_bad = self.apply(Op::IsError, [stream], span);
            let is_listed = self.apply(Op::Admits, [has_item], span);
            has_item = self.add(Kind::If(is_bad, is_bad, is_listed), span);
        }
        // What takes the items from outside the loop is at this depth too, and is moved first.
        let times = Kind::Admitted {
            rule: Rule::Condition,
            condition: has_item,
            depth: self.depth_at(place),
        };
        let time = self.add(times, span);
        let inner = self.enter(
            self.envs[env].scope,
            Sampling::At(time),
            Place { env, span },
        )?;
        let left = self.add(Kind::At { stream, time }, span);
        Ok((inner, self.apply(Op::Head, [left], span)))
    }

    fn name_item(&mut self, env: EnvId, item: BindingId, value: NodeId) {
        let tree::Binding { name, span } = &self.tree.bindings[item];
        let node = self.traced(name, value, *span);
        self.envs[env].nodes.insert(item, node);
        self.net.variables.push(Variable {
            name: name.clone(),
            span: *span,
            node,
        });
    }

    fn over(
        &mut self,
        subject: ExprId,
        item: BindingId,
        list: ExprId,
        place: Place,
    ) -> Built<Vec<NodeId>> {
        let (list, span) = (self.single(list, place.env)?, place.span);
        let list = self.apply(Op::Items, [list], span);
        let scope = self.scope(self.envs[place.env].scope, span)?;
        let inner = self.enter(scope, Sampling::Frozen(scope), place)?;

        let [nil, end] = [Value::NIL, Value::EOD].map(|value| self.net.add_constant(value, span));
        let left = self.net.add_placeholder(span);
        let is_over = self.apply(Op::Equal, [left, nil], span);
        let [head, tail] = [Op::Head, Op::Tail].map(|op| self.apply(op, [left], span));
        // The loop is never entered with `eod` or `error`. Saying so shows that it ends.
        let failed = self.apply(Op::IsError, [list], span);
        let is_faulty = self.apply(Op::Admits, [failed], span);
        let sound = self.add(Kind::If(is_faulty, nil, list), span);
        let whole = self.add(Kind::Current(scope, sound), span);
        self.net.nodes[left].kind = Kind::Fby(whole, self.add(Kind::If(is_over, left, tail), span));
        let value = self.add(Kind::If(is_over, end, head), span);
        self.name_item(inner, item, value);

        // As a test, this passes on the `eod` or `error` of the list.
        let is_empty = self.apply(Op::Equal, [list, nil], span);
        let (subjects, extent) = (self.expr(subject, inner)?, self.tree.exprs[subject].extent);
        let result = |subject| {
            let collected = self.apply(Op::Collect, [subject, is_over], extent);
            let first = self.add(Kind::First(collected), span);
            let result = self.add(Kind::Nest(scope, first), span);
            self.add(Kind::If(is_empty, result, result), span)
        };
        Ok(subjects.into_iter().map(result).collect())
    }

    /// A key, its clock, and how far that may move or lag, which is written or else is a constant.
    fn timed(
        &mut self,
        key: Option<ExprId>,
        clock: ExprId,
        gap: Result<ExprId, Value>,
        Place { env, span }: Place,
    ) -> Built<NodeId> {
        let key = match key {
            Some(key) => self.single(key, env)?,
            None => self.net.add_constant(Value::boolean(true), span),
        };
        let mut number = |expr: ExprId| {
            let value = self.single(expr, env)?;
            let span = self.tree.exprs[expr]
                .span
                .called_from(self.envs[env].caller);
            Ok((self.apply(Op::Numeric, [value], span), span))
        };
        let (clock, _) = number(clock)?;
        let gap = match gap {
            Ok(gap) => {
                let (gap, span) = number(gap)?;
                let checked = self.apply(Op::Duration, [gap], span);
                self.add(Kind::First(checked), span)
            }
            Err(constant) => self.net.add_constant(constant, span),
        };
        Ok(self.apply(Op::Timed, [key, clock, gap], span))
    }

    /// Whether an expression is a list or a table, with or without a `where` clause.
    fn is_written_out(&self, expr: ExprId) -> bool {
        match self.tree.exprs[expr].kind {
            tree::Kind::List(_) | tree::Kind::Apply(Op::TableOf | Op::Overlay, _) => true,
            tree::Kind::Where(subject, _) => self.is_written_out(subject),
            _ => false,
        }
    }

    /// The scope of a key, and the subject's components on each key's sub-history.
    fn with_key(
        &mut self,
        subject: ExprId,
        (keying, key, closing): (Keying, NodeId, Option<Closing>),
        place: Place,
    ) -> Built<(ScopeId, Vec<NodeId>)> {
        let scope = self.scope(self.envs[place.env].scope, place.span)?;
        self.net.scopes[scope].keyed = Some(self.depth_at(place));
        self.net.scopes[scope].closing = closing;
        self.net.scopes[scope].gaps = match keying {
            Keying::By if self.is_written_out(subject) => Gaps::Fill,
            Keying::By => Gaps::Skip,
            Keying::Per => Gaps::End,
        };
        let times = self.add(Kind::Members(scope, key), place.span);
        let inner = self.enter(scope, Sampling::At(times), place)?;
        Ok((scope, self.expr(subject, inner)?))
    }

    fn keyed(
        &mut self,
        (keying, mut key): (Keying, NodeId),
        (scope, subjects): (ScopeId, Vec<NodeId>),
    ) -> Vec<NodeId> {
        let span = self.net.scopes[scope].span;
        if keying == Keying::By {
            let (value, site) = (key, 0);
            key = self.add(Kind::Report { value, site }, span);
        }
        let keyed = |subject| Kind::Keyed {
            keying,
            scope,
            key,
            subject,
        };
        let kinds = subjects.into_iter().map(keyed);
        kinds.map(|kind| self.add(kind, span)).collect()
    }

    fn per_or_by(
        &mut self,
        op: Infix,
        subject: ExprId,
        chooser: ExprId,
        place: Place,
    ) -> Built<Vec<NodeId>> {
        let keying = match op {
            Infix::Per => Keying::Per,
            _ => Keying::By,
        };
        let (key, closing) = match self.tree.session(chooser) {
            Some([key, gap, clock]) => (
                self.timed(Some(key), clock, Ok(gap), place)?,
                Some(Closing::Session),
            ),
            None => (self.single(chooser, place.env)?, None),
        };
        let inside = self.with_key(subject, (keying, key, closing), place)?;
        Ok(self.keyed((keying, key), inside))
    }

    fn every(&mut self, subject: ExprId, window: ExprId, place: Place) -> Built<Vec<NodeId>> {
        let key = self.timed(None, window, Err(Value::int(0)), place)?;
        let (scope, subjects) =
            self.with_key(subject, (Keying::By, key, Some(Closing::Window)), place)?;
        if !is_list_of_results(self.tree, self.names, subject) {
            return Ok(self.keyed((Keying::By, key), (scope, subjects)));
        }
        let lists = (subjects.into_iter()).map(|subject| self.all_values(subject, place.span));
        let lists = (scope, lists.collect());
        let lists = self.keyed((Keying::By, key), lists).into_iter();
        lists
            .map(|list| Ok(self.each_item(list, place)?.1))
            .collect()
    }

    /// The list of a finite stream's values. It may hold an `error`, which spoils no other.
    fn all_values(&mut self, stream: NodeId, span: Span) -> NodeId {
        let (earlier, nil) = (
            self.net.add_placeholder(span),
            self.net.add_constant(Value::NIL, span),
        );
        self.net.nodes[earlier].kind =
            Kind::Fby(nil, self.apply(Op::Pack, [stream, earlier], span));
        let has_ended = self.apply(Op::IsEod, [stream], span);
        let time = self.add(Kind::Search(has_ended), span);
        let stream = self.apply(Op::Reverse, [earlier], span);
        let found = self.add(Kind::At { stream, time }, span);
        self.add(Kind::First(found), span)
    }
}
