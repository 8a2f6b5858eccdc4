//! Writes programs that nest every kind of history, each together with its meaning.

use std::rc::Rc;

use fastrand::Rng;

use super::lists::{FAILING, Form, LISTS};
use super::model::{self, Row, picked};

type Meaning<T> = Rc<dyn Fn(&[Row]) -> T>;

pub struct Written<T> {
    pub text: String,
    pub meaning: Meaning<T>,
    /// Whether `every` gives all its values.
    is_results: bool,
}

/// A finite stream of natural numbers.
pub type Stream = Written<Vec<i64>>;
/// A stream that has a value for each row, and ends with them.
type Column = Stream;

fn written<T>(text: String, meaning: impl Fn(&[Row]) -> T + 'static) -> Written<T> {
    Written {
        text,
        meaning: Rc::new(meaning),
        is_results: false,
    }
}

impl<T> Written<T> {
    fn on(&self, rows: &[Row]) -> T {
        (self.meaning)(rows)
    }

    fn results(self, is_results: bool) -> Self {
        Written { is_results, ..self }
    }
}

fn mapped(text: String, column: Column, change: impl Fn(i64) -> i64 + 'static) -> Column {
    written(text, move |rows| {
        column.on(rows).into_iter().map(&change).collect()
    })
}

fn running(values: Vec<i64>, step: impl Fn(i64, i64) -> i64) -> Vec<i64> {
    let states = values.into_iter().scan(0, |state, value| {
        *state = step(*state, value);
        Some(*state)
    });
    states.collect()
}

/// The values of a column on each group of rows, each at the place of its row.
fn in_place(column: &Column, rows: &[Row], groups: Vec<Vec<usize>>) -> Vec<i64> {
    let mut values = vec![0; rows.len()];
    for group in groups {
        for (&at, value) in group.iter().zip(column.on(&picked(rows, &group))) {
            values[at] = value;
        }
    }
    values
}

/// The first value of a stream on each group of rows, or all its values.
fn on_each(stream: &Stream, rows: &[Row], groups: Vec<Vec<usize>>, all: bool) -> Vec<i64> {
    let count = if all { usize::MAX } else { 1 };
    let values = |group: Vec<usize>| stream.on(&picked(rows, &group)).into_iter().take(count);
    groups.into_iter().flat_map(values).collect()
}

#[derive(Clone)]
pub struct Scope {
    names: Vec<String>,
    /// The item of the innermost `over`. The variables before it hold their values, and never end.
    item: Option<usize>,
}

impl Scope {
    pub fn of_input() -> Scope {
        Scope {
            names: ["$1", "$2", "$3"].map(String::from).into(),
            item: None,
        }
    }

    fn with_name(&self) -> (Scope, String) {
        let (mut inner, name) = (self.clone(), format!("v{}", self.names.len()));
        inner.names.push(name.clone());
        (inner, name)
    }

    fn variable(&self, at: usize) -> Column {
        let text = match self.item {
            Some(item) if at < item => format!("({} + 0 * {})", self.names[at], self.names[item]),
            _ => format!("(+{})", self.names[at]),
        };
        written(text, move |rows| rows.iter().map(|row| row[at]).collect())
    }
}

pub struct Writer(pub Rng);

impl Writer {
    fn column(&mut self, scope: &Scope, depth: u32) -> Column {
        if depth == 0 || self.0.u8(..3) == 0 {
            let count = scope.names.len();
            return scope.variable(self.0.usize(..count + 2).min(count - 1));
        }
        let x = self.column(scope, depth - 1);
        let text = x.text.clone();
        match self.0.u8(..11) {
            0 => written(format!("sums({text})"), move |rows| {
                running(x.on(rows), |sum, value| sum + value)
            }),
            1 => written(format!("({text} + index)"), move |rows| {
                (0..)
                    .zip(x.on(rows))
                    .map(|(at, value)| at + value)
                    .collect()
            }),
            2 => written(format!("({text} + (0 fby {text}))"), move |rows| {
                let values = x.on(rows);
                let before = [0].iter().chain(&values);
                values.iter().zip(before).map(|(a, b)| a + b).collect()
            }),
            3 => {
                let text = format!("({text} + if iseod next {text} then 0 else next {text} fi)");
                written(text, move |rows| {
                    let values = x.on(rows);
                    let after = values.iter().skip(1).chain(&[0]);
                    values.iter().zip(after).map(|(a, b)| a + b).collect()
                })
            }
            4 => {
                let whole = self.sum(scope, depth - 1);
                written(format!("({text} + {})", whole.text), move |rows| {
                    let whole = whole.on(rows);
                    x.on(rows).into_iter().map(|own| own + whole).collect()
                })
            }
            5 => {
                let key = self.key(scope);
                written(format!("({text} per {})", key.text), move |rows| {
                    in_place(&x, rows, model::groups(&key.on(rows)))
                })
            }
            6 | 7 => {
                // A bad row would be an `error` here, so this clock never falls.
                let (key, gap, time) = (self.key(scope), self.0.i64(0..6), scope.variable(0));
                let text = format!(
                    "({text} per {} idle {gap} on maximum({}))",
                    key.text, time.text
                );
                written(text, move |rows| {
                    let times = running(time.on(rows), i64::max);
                    in_place(&x, rows, model::sessions(&key.on(rows), &times, gap))
                })
            }
            8 => {
                let list = self.list(scope, depth - 1);
                let text = match list.text.contains("null") {
                    true => format!("(count(x) over x in {})", list.text),
                    false => format!("(length ({}))", list.text),
                };
                written(text, move |rows| {
                    list.on(rows)
                        .iter()
                        .map(|items| items.len() as i64)
                        .collect()
                })
            }
            _ => self.over(scope, depth - 1),
        }
    }

    fn over(&mut self, scope: &Scope, depth: u32) -> Column {
        let (list, (mut inner, item)) = (self.list(scope, depth), scope.with_name());
        inner.item = Some(scope.names.len());
        let subject = match self.0.bool() {
            true => self.sum(&inner, depth),
            false => {
                let stream = self.column(&inner, depth);
                let text = format!("(sum(({} over {item} in {})))", stream.text, list.text);
                let sum = written(String::new(), move |rows| stream.on(rows).iter().sum());
                return each_row(text, list, sum);
            }
        };
        let text = format!("({} over {item} in {})", subject.text, list.text);
        each_row(text, list, subject)
    }

    fn key(&mut self, scope: &Scope) -> Column {
        let (depth, keys) = (u32::from(self.0.u8(..6) == 0), self.0.i64(2..5));
        let x = self.column(scope, depth);
        mapped(format!("({} mod {keys})", x.text), x, move |n| n % keys)
    }

    fn list(&mut self, scope: &Scope, depth: u32) -> Written<Vec<Vec<i64>>> {
        self.list_among(LISTS, scope, depth)
    }

    fn list_among(&mut self, forms: &[Form], scope: &Scope, depth: u32) -> Written<Vec<Vec<i64>>> {
        let x = self.column(scope, depth.min(1));
        let (form, items) = forms[self.0.usize(..forms.len())];
        written(form.replace('#', &x.text), move |rows| {
            x.on(rows).into_iter().map(items).collect()
        })
    }

    /// A summary that has a value even if there are no rows.
    fn sum(&mut self, scope: &Scope, depth: u32) -> Written<i64> {
        let x = self.stream(scope, depth);
        match self.0.u8(..5) {
            0 | 1 => written(format!("total({})", x.text), move |rows| {
                x.on(rows).iter().sum()
            }),
            2 => written(format!("count({})", x.text), move |rows| {
                x.on(rows).len() as i64
            }),
            3 => {
                let other = self.sum(scope, 0);
                let text = format!("(count({}) + {})", x.text, other.text);
                written(text, move |rows| x.on(rows).len() as i64 + other.on(rows))
            }
            _ => {
                let step = format!("s = 0 fby (3 * s + {}) mod 1009", x.text);
                let text = format!("(s asa iseod {} where {step}; end)", x.text);
                written(text, move |rows| {
                    (x.on(rows).iter()).fold(0, |state, value| (3 * state + value) % 1009)
                })
            }
        }
    }

    /// An expression of which only the first value counts.
    fn result(&mut self, scope: &Scope, depth: u32) -> Stream {
        match self.0.u8(..6) {
            0 => {
                let x = self.stream(scope, depth);
                written(format!("first {}", x.text), move |rows| x.on(rows))
            }
            1 => {
                let x = self.stream(scope, depth);
                written(format!("greatest({})", x.text), move |rows| {
                    x.on(rows).into_iter().max().into_iter().collect()
                })
            }
            _ => {
                let sum = self.sum(scope, depth);
                written(sum.text.clone(), move |rows| vec![sum.on(rows)])
            }
        }
    }

    pub fn stream(&mut self, scope: &Scope, depth: u32) -> Stream {
        let Some(less) = depth.checked_sub(1) else {
            return self.column(scope, 0);
        };
        let (time, gap) = (scope.variable(0), self.0.i64(0..6));
        match self.0.u8(..16) {
            0 | 1 => self.column(scope, depth),
            2 => {
                let (x, key) = (self.stream(scope, less), self.key(scope));
                let (text, is_results) =
                    (format!("({} when {} > 0)", x.text, key.text), x.is_results);
                let chosen = move |rows: &[Row]| {
                    let keys = key.on(rows);
                    x.on(&picked(
                        rows,
                        &Vec::from_iter((0..rows.len()).filter(|&at| keys[at] > 0)),
                    ))
                };
                written(text, chosen).results(is_results)
            }
            3..=5 => {
                let forms = if self.0.u8(..4) == 0 { FAILING } else { LISTS };
                let (list, (inner, item)) =
                    (self.list_among(forms, scope, less), scope.with_name());
                let x = self.stream(&inner, less);
                let (text, is_results) = (
                    format!("({} for {item} in {})", x.text, list.text),
                    x.is_results,
                );
                let expanded = move |rows: &[Row]| {
                    let pairs = rows.iter().zip(list.on(rows));
                    x.on(&Vec::from_iter(
                        pairs.flat_map(|(row, items)| model::with_items(row, &items)),
                    ))
                };
                written(text, expanded).results(is_results)
            }
            6 => {
                let (x, key) = (self.result(scope, less), self.key(scope));
                let text = format!("({} by {})", x.text, key.text);
                written(text, move |rows| {
                    on_each(&x, rows, model::groups(&key.on(rows)), false)
                })
                .results(true)
            }
            7 | 8 => {
                let (x, key) = (self.result(scope, less), self.key(scope));
                let text = format!("({} by {} idle {gap} on {})", x.text, key.text, time.text);
                let sessions =
                    move |rows: &[Row]| model::sessions(&key.on(rows), &time.on(rows), gap);
                written(text, move |rows| on_each(&x, rows, sessions(rows), false)).results(true)
            }
            9..=11 => {
                let x = match self.0.bool() {
                    true => self.result(scope, less),
                    false => self.stream(scope, less),
                };
                let window = mapped(format!("{} div {}", time.text, gap + 2), time, move |t| {
                    t / (gap + 2)
                });
                written(format!("({} every {})", x.text, window.text), move |rows| {
                    on_each(&x, rows, model::windows(&window.on(rows)), x.is_results)
                })
            }
            12 => {
                let x = self.stream(scope, less);
                let (order, late) = match self.0.bool() {
                    true => (format!("{} late {gap}", time.text), gap),
                    false => (time.text.clone(), i64::MAX),
                };
                let (text, is_results) = (format!("({} along {order})", x.text), x.is_results);
                written(text, move |rows| {
                    x.on(&picked(rows, &model::ordered(&time.on(rows), late)))
                })
                .results(is_results)
            }
            15 => {
                let list = self.list(scope, less);
                let text = format!("(+scatter(x over x in {}))", list.text);
                let text = match list.text.contains("null") {
                    true => text,
                    false => format!("(+scatter({}))", list.text),
                };
                written(text, move |rows| list.on(rows).concat())
            }
            13 => {
                let x = self.stream(scope, less);
                let greatest = move |mut values: Vec<i64>| {
                    values.sort_by(|a, b| b.cmp(a));
                    values.into_iter().take(2).collect()
                };
                written(format!("top(2, {})", x.text), move |rows| {
                    greatest(x.on(rows))
                })
                .results(true)
            }
            _ => {
                let (value, (inner, name)) = (self.column(scope, less), scope.with_name());
                let x = self.stream(&inner, depth);
                let (own, is_results) = (value.text.clone(), x.is_results);
                written(
                    format!("({} where {name} = {own}; end)", x.text),
                    move |rows| {
                        let pairs = rows.iter().zip(value.on(rows));
                        x.on(&Vec::from_iter(
                            pairs.flat_map(|(row, value)| model::with_items(row, &[value])),
                        ))
                    },
                )
                .results(is_results)
            }
        }
    }
}

/// The value of a summary on the items of each row's list.
fn each_row(text: String, list: Written<Vec<Vec<i64>>>, summary: Written<i64>) -> Column {
    written(text, move |rows| {
        let pairs = rows.iter().zip(list.on(rows));
        let result = |(row, items): (&Row, Vec<i64>)| summary.on(&model::with_items(row, &items));
        pairs.map(result).collect()
    })
}
