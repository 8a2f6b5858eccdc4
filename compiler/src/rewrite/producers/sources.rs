//! The lists whose size and items can be had without them.
//!
//! | list | its size | the item that has `n - 1` after it |
//! |---|---|---|
//! | `range(a, b)` | `b - a + 1`, or 0 | `b - n + 1` |
//! | `[% a, b %]` | 2, once they are known to be sound | the one that `n` picks |
//! | `explode(s)` | `length s` | a byte of `s` |
//! | records of a loaded file | their count | a handle |
//! | a call | that which a loop like the function counts | see `recursion` |
//! | `if`, `first`, `is current` and `once` of these | the same of their sizes | |

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::recursion::Recursion;
use crate::analysis::{Analysis, Type};
use crate::arena::Arena;
use crate::net::{Kind, Net, NodeId};
use crate::rewrite::editor::Editor;

/// A longer list that is written out is built, since choosing among its items would take longer.
const MOST_WRITTEN: usize = 32;
/// How many conditionals deep a list is looked for.
const DEEPEST: u32 = 8;

/// How the items are made, from values of the list's own time.
#[derive(Clone)]
pub enum Items {
    None,
    Written(Vec<NodeId>),
    /// The integers up to this one.
    Range(NodeId),
    /// The bytes of a string.
    Bytes(NodeId),
    /// The records of a handle, and their number.
    Records(NodeId, NodeId),
    Recursion(Box<Recursion>),
    Choice(NodeId, Box<[Items; 2]>),
}

pub struct Source {
    /// The length of the list, or its `eod` or `error`.
    pub size: NodeId,
    pub items: Items,
    /// The list and each that it is chosen from, with its size.
    pub sizes: Vec<(NodeId, NodeId)>,
}

/// Where a walk has got to.
pub struct Position<'a> {
    /// How many items are left, with the present one.
    pub count: NodeId,
    /// How the walk sees a value of the list's time.
    pub of_row: &'a dyn Fn(&mut Editor, NodeId) -> NodeId,
    /// Whether this is the first step of its list, and whether it is the last, unless the walk
    /// has one list only.
    pub row: Option<[NodeId; 2]>,
}

/// One step of a walk that has items left.
pub struct Made {
    pub item: NodeId,
    /// The next value of each delay that it has.
    pub states: Vec<NodeId>,
}

impl Made {
    fn plain(item: NodeId) -> Made {
        Made {
            item,
            states: Vec::new(),
        }
    }
}

/// Whether a node asks only what the size of this list tells.
pub fn only_measures(net: &Net, user: NodeId, list: NodeId) -> bool {
    let is_nil = |node| (net.constant(node)).is_some_and(|value| value.equals(&Value::NIL));
    match *net.kind(user) {
        Kind::Apply(Op::Length | Op::IsNull | Op::IsEod | Op::IsError, _) => true,
        Kind::Apply(Op::Equal | Op::Unequal, ref pair) => pair[0] == list && is_nil(pair[1]),
        _ => false,
    }
}

/// `value`, unless `checked` is `eod` or `error`. Then the list itself says which it is.
fn unless_faulty(editor: &mut Editor, checked: NodeId, list: NodeId, value: NodeId) -> NodeId {
    let failed = editor.apply(Op::IsError, [checked]);
    let is_faulty = editor.apply(Op::Admits, [failed]);
    // No other measure of the list is merged with this, which would then be made from the size.
    let copy = editor.net.nodes[list].clone();
    let list = editor.net.add(copy.kind, copy.span);
    let fault = editor.apply(Op::Length, [list]);
    editor.choose(is_faulty, fault, value)
}

impl Items {
    /// Whether each item can be made from its position alone.
    pub fn is_indexed(&self) -> bool {
        match self {
            Items::Recursion(_) => false,
            Items::Choice(_, both) => both.iter().all(Items::is_indexed),
            _ => true,
        }
    }

    /// Whether each step of a walk would give an item. A function that passes over some of its input
    /// does so faster than the loop of a `for` would.
    pub fn is_steady(&self) -> bool {
        !matches!(self, Items::Recursion(recursion) if recursion.skips())
    }

    /// Whether there is nothing but constants, whose list costs nothing.
    fn is_fixed(&self, net: &Net) -> bool {
        match self {
            Items::None => true,
            Items::Written(items) => items.iter().all(|&item| net.constant(item).is_some()),
            Items::Choice(_, both) => both.iter().all(|one| one.is_fixed(net)),
            _ => false,
        }
    }

    fn values(&mut self) -> Vec<&mut NodeId> {
        match self {
            Items::None => Vec::new(),
            Items::Written(items) => items.iter_mut().collect(),
            Items::Range(only) | Items::Bytes(only) => vec![only],
            Items::Records(handle, size) => vec![handle, size],
            Items::Recursion(recursion) => recursion.values(),
            Items::Choice(test, both) => {
                (both.iter_mut().flat_map(Items::values).chain([test])).collect()
            }
        }
    }

    pub fn at(&self, analysis: &Analysis, editor: &mut Editor, position: &Position) -> Made {
        let &Position { count, of_row, .. } = position;
        let from_end = |editor: &mut Editor, last| {
            let last = of_row(editor, last);
            let later = editor.with_integer(Op::Subtract, count, 1);
            editor.apply(Op::Subtract, [last, later])
        };
        Made::plain(match *self {
            Items::None => count,
            Items::Written(ref items) => {
                let items = Vec::from_iter(items.iter().rev().map(|&item| of_row(editor, item)));
                pick(editor, count, &items, 0)
            }
            Items::Range(last) => from_end(editor, last),
            Items::Bytes(text) => {
                let length = editor.apply(Op::Length, [text]);
                let (text, at) = (of_row(editor, text), from_end(editor, length));
                editor.apply(Op::Substr, [text, at, at])
            }
            Items::Records(handle, size) => {
                let (handle, at) = (of_row(editor, handle), from_end(editor, size));
                editor.apply(Op::Pick, [handle, at])
            }
            Items::Recursion(ref recursion) => return recursion.step(analysis, editor, position),
            Items::Choice(test, ref both) => {
                let test = of_row(editor, test);
                let [yes, no] = [0, 1].map(|side| both[side].at(analysis, editor, position).item);
                editor.choose(test, yes, no)
            }
        })
    }
}

/// The item that `count` picks. The items are last first, and `skipped` come before them.
fn pick(editor: &mut Editor, count: NodeId, items: &[NodeId], skipped: usize) -> NodeId {
    if let [only] = *items {
        return only;
    }
    let half = items.len() / 2;
    let is_low = editor.with_integer(Op::AtMost, count, (skipped + half) as i64);
    let low = pick(editor, count, &items[..half], skipped);
    let high = pick(editor, count, &items[half..], skipped + half);
    editor.choose(is_low, low, high)
}

/// What is known where a list is looked for.
#[derive(Clone, Copy, Default)]
struct Context {
    depth: u32,
    /// Whether `"null"` has no items there.
    takes_null: bool,
    /// Whether the list is walked at one time only, so that keeping it would save nothing.
    is_once: bool,
}

pub struct Finder<'a> {
    pub analysis: &'a Analysis<'a>,
    pub users: Arena<NodeId, Vec<NodeId>>,
}

impl<'a> Finder<'a> {
    pub fn new(analysis: &'a Analysis<'a>) -> Finder<'a> {
        let users = analysis.net.users();
        Finder { analysis, users }
    }

    /// The source of a list, if nothing but `walkers` wants more of it than its size.
    pub fn source(&self, editor: &mut Editor, list: NodeId, walkers: &[NodeId]) -> Option<Source> {
        let source = self.within(editor, list, walkers, Context::default())?;
        (!source.items.is_fixed(&editor.net)).then_some(source)
    }

    fn within(
        &self,
        editor: &mut Editor,
        list: NodeId,
        walkers: &[NodeId],
        context: Context,
    ) -> Option<Source> {
        let (analysis, net) = (self.analysis, self.analysis.net);
        if let Some(value) = net.constant(list) {
            return constant(editor, list, value, context);
        }
        let is_known = |&user: &NodeId| walkers.contains(&user) || only_measures(net, user, list);
        let is_private = analysis.uses[list] as usize == self.users[list].len()
            && self.users[list].iter().all(is_known);
        (is_private && context.depth < DEEPEST && analysis.dimensions[list].space == 0)
            .then_some(())?;
        let context = Context {
            depth: context.depth + 1,
            ..context
        };
        let mut source = match self.made(editor, list, context) {
            Some((size, items)) => Source {
                size,
                items,
                sizes: Vec::new(),
            },
            None => self.passed_on(editor, list, context)?,
        };
        // A test of what may be `"null"` tells that from a list.
        let is_measured = self.users[list].iter().any(|user| !walkers.contains(user));
        let is_list = analysis.types[list].is_within(Type::LIST | Type::FAULT);
        (is_list || !is_measured).then_some(())?;
        source.sizes.push((list, source.size));
        Some(source)
    }

    /// The size and the items of a node that makes a list.
    fn made(&self, editor: &mut Editor, list: NodeId, context: Context) -> Option<(NodeId, Items)> {
        let (analysis, net) = (self.analysis, self.analysis.net);
        let is_new = context.is_once || analysis.varies(list);
        Some(match *net.kind(list) {
            Kind::Apply(Op::Range, ref ends) => {
                let (is_empty, zero) = (
                    editor.apply(Op::Greater, [ends[0], ends[1]]),
                    editor.integer(0),
                );
                let span = editor.apply(Op::Subtract, [ends[1], ends[0]]);
                let size = editor.with_integer(Op::Add, span, 1);
                (editor.choose(is_empty, zero, size), Items::Range(ends[1]))
            }
            Kind::Apply(Op::Explode, ref text) => {
                // This fails just as `explode` does, but for what has a length and is no string.
                let is_text = editor.apply(Op::IsString, [text[0]]);
                let (length, other) = (
                    editor.apply(Op::Length, [text[0]]),
                    editor.apply(Op::Fail, []),
                );
                let size = editor.choose(is_text, length, other);
                (
                    unless_faulty(editor, size, list, size),
                    Items::Bytes(text[0]),
                )
            }
            Kind::Apply(Op::Handles, ref handle) if is_new => {
                let size = editor.apply(Op::CountRecords, [handle[0]]);
                (size, Items::Records(handle[0], size))
            }
            Kind::Apply(Op::Cons, _) if is_new => {
                let (mut items, rest) = net.written_out(list);
                let rest = constant(
                    editor,
                    rest,
                    net.constant(rest).filter(|it| it.is_list())?,
                    context,
                )?;
                let checked = items.clone();
                items.extend(rest.items.clone().values().into_iter().map(|item| *item));
                (items.len() <= MOST_WRITTEN).then_some(())?;
                let size = editor.integer(items.len() as i64);
                let varying = checked
                    .into_iter()
                    .filter(|&item| net.constant(item).is_none_or(Value::is_fault));
                let size =
                    varying.rfold(size, |size, item| unless_faulty(editor, item, list, size));
                (size, Items::Written(items))
            }
            Kind::Call { .. } if is_new => {
                let recursion = Recursion::of(analysis, list)?;
                let count = recursion.count(analysis, editor, list)?;
                (
                    unless_faulty(editor, count, list, count),
                    Items::Recursion(recursion.into()),
                )
            }
            _ => return None,
        })
    }

    /// The source of a node that hands on the list of another.
    fn passed_on(&self, editor: &mut Editor, list: NodeId, context: Context) -> Option<Source> {
        let kind = self.analysis.net.kind(list).clone();
        let mut inner = |node, context| self.within(editor, node, &[list], context);
        match kind {
            Kind::Apply(Op::Items, ref operand) => inner(
                operand[0],
                Context {
                    takes_null: true,
                    ..context
                },
            ),
            Kind::First(operand) | Kind::Current(_, operand) => {
                let mut source = inner(operand, context)?;
                for value in source.items.values().into_iter().chain([&mut source.size]) {
                    if editor.net.constant(*value).is_none() {
                        *value = editor.add(kind.clone().map_operands(|_| *value));
                    }
                }
                Some(source)
            }
            Kind::Fby(first, rest) => {
                let rest = inner(rest, context).filter(|it| matches!(it.items, Items::None))?;
                let mut source = inner(
                    first,
                    Context {
                        is_once: true,
                        ..context
                    },
                )?;
                source.size = editor.add(Kind::Fby(source.size, rest.size));
                source.sizes.extend(rest.sizes);
                Some(source)
            }
            Kind::If(test, yes, no) if yes == no => {
                let mut source = inner(yes, context)?;
                source.size = editor.choose(test, source.size, source.size);
                Some(source)
            }
            Kind::If(test, yes, no) => {
                let [yes, no] = [inner(yes, context)?, inner(no, context)?];
                let items = match [yes.items, no.items] {
                    [Items::None, only] | [only, Items::None] => only,
                    both if both.iter().all(Items::is_indexed) => Items::Choice(test, both.into()),
                    _ => return None,
                };
                Some(Source {
                    size: editor.choose(test, yes.size, no.size),
                    items,
                    sizes: [yes.sizes, no.sizes].concat(),
                })
            }
            _ => None,
        }
    }
}

fn constant(editor: &mut Editor, node: NodeId, value: &Value, context: Context) -> Option<Source> {
    let (size, items) = match value.as_list() {
        _ if value.is_eod() => (node, Items::None),
        Some(items) if (1..=MOST_WRITTEN).contains(&items.len()) => {
            let items = Vec::from_iter(items.map(|item| editor.constant(item.clone())));
            (editor.integer(items.len() as i64), Items::Written(items))
        }
        Some(items) if items.len() == 0 => (editor.integer(0), Items::None),
        None if value.is_null() && context.takes_null => (editor.integer(0), Items::None),
        _ => return None,
    };
    let sizes = Vec::new();
    Some(Source { size, items, sizes })
}
