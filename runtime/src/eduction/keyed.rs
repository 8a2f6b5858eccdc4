//! The evaluators that scan a key from time 0 on: `per` and `by` on the fallback, the times of one
//! key, and a row's neighbours among the rows of its key.
//!
//! `per` and `by` give each key a frame, whose time is the key's number. The frame's first single
//! says whose it is: the cell's number, above the point in space.

use std::cell::RefCell;
use std::rc::Rc;

use super::{At, Engine, Frame, Point, Stream};
use crate::image::{Cell, CellId, Evaluator, Mark};
use crate::value::Value;

/// What a scan has found so far. How far it has got is its stream's progress.
pub struct Scan {
    /// For each key, its number, or the time of its latest row.
    keys: Value,
    /// The first time at which the key is `eod`.
    end: Option<i64>,
    groups: Vec<Group>,
    /// For `per`: each row's group and place in it, or its `error`.
    rows: Vec<Result<(usize, usize), Value>>,
}

#[derive(Default)]
struct Group {
    times: Vec<i64>,
    frame: Option<Frame>,
}

pub type SharedScan = Rc<RefCell<Scan>>;

impl Default for Scan {
    fn default() -> Scan {
        Scan {
            keys: Value::empty_table(),
            end: None,
            groups: Vec::new(),
            rows: Vec::new(),
        }
    }
}

impl Scan {
    pub fn frames(&self) -> impl Iterator<Item = Frame> {
        self.groups.iter().filter_map(|group| group.frame)
    }

    fn get(&self, key: &Value) -> Option<i64> {
        self.keys.table_get(key)?.as_int()
    }

    fn set(&mut self, key: &Value, number: i64) {
        self.keys = self.keys.take().table_with(key, Value::int(number));
    }

    /// Adds a row to the group of its key, and gives the group and the row's place in it.
    fn join(&mut self, key: &Value, time: i64) -> (usize, usize) {
        let number = self
            .get(key)
            .map_or(self.groups.len(), |number| number as usize);
        if number == self.groups.len() {
            self.set(key, number as i64);
            self.groups.push(Group::default());
        }
        self.groups[number].times.push(time);
        (number, self.groups[number].times.len() - 1)
    }
}

/// One cell's scan, in one frame.
struct Scanner<'a> {
    engine: &'a Engine,
    cell: &'a Cell,
    at: At,
    scan: SharedScan,
}

impl<'a> Scanner<'a> {
    fn new(engine: &'a Engine, cell: &'a Cell, at: At) -> Scanner<'a> {
        let scan = engine.stream(cell, &at).scan();
        Scanner {
            engine,
            cell,
            at,
            scan,
        }
    }

    fn stream(&self) -> &Stream {
        self.engine.stream(self.cell, &self.at)
    }

    /// Scans until something is `found` or the key ends. It fails if the demand is suspended.
    fn until<T>(&self, found: impl Fn(&Scan) -> Option<T>) -> Result<Option<T>, Value> {
        let (Evaluator::Keyed { key, .. } | Evaluator::Neighbour { key, .. }) = self.cell.evaluator
        else {
            unreachable!("only these scan");
        };
        loop {
            let (result, end) = (found(&self.scan.borrow()), self.scan.borrow().end);
            if result.is_some() || end.is_some() {
                return Ok(result);
            }
            // The key may demand earlier values of this very cell, so the scan is not borrowed.
            let time = self.stream().progress.get();
            match self.engine.operand(key, At { time, ..self.at }) {
                key if !key.is_present() => return Err(key),
                key if key.is_eod() => self.scan.borrow_mut().end = Some(time),
                key => self.note(key, time),
            }
            self.stream().progress.set(time + 1);
        }
    }

    fn note(&self, key: Value, time: i64) {
        let scan = &mut *self.scan.borrow_mut();
        match self.cell.evaluator {
            Evaluator::Neighbour { later, .. } if key.is_error() => {
                self.keep(time, if later { Value::int(time + 1) } else { key });
            }
            Evaluator::Neighbour { later, .. } => {
                let before = scan.get(&key);
                scan.set(&key, time);
                match before {
                    _ if !later => self.keep(time, Value::int(before.unwrap_or(time))),
                    Some(before) => self.keep(before, Value::int(time)),
                    None => {}
                }
            }
            _ => {
                let row = if key.is_error() {
                    Err(key)
                } else {
                    Ok(scan.join(&key, time))
                };
                let is_per = matches!(self.cell.evaluator, Evaluator::Keyed { each_row: true, .. });
                scan.rows.extend(is_per.then_some(row));
            }
        }
    }

    /// Puts a neighbour in the warehouse before its demand, unless that time has retired.
    fn keep(&self, time: i64, neighbour: Value) {
        if self.stream().is_full_at(time, self.engine.crowded) {
            self.engine.retire(self.at.frame);
        }
        if time >= self.stream().times().start {
            self.stream().set(time, neighbour);
        }
    }

    fn neighbour(&self, later: bool) -> Result<Value, Value> {
        let time = self.at.time;
        let found = self.until(|_| Some(self.stream().get(time)).filter(Value::is_present))?;
        Ok(match (found, self.scan.borrow().end) {
            (Some(neighbour), _) => neighbour,
            (None, Some(end)) if later => Value::int(end.max(time + 1)),
            _ => Value::EOD,
        })
    }

    /// The value of `per` or `by`.
    fn keyed(&self, id: CellId) -> Result<Value, Value> {
        let Evaluator::Keyed {
            scope,
            each_row,
            subject,
            ..
        } = self.cell.evaluator
        else {
            unreachable!("the cell is keyed");
        };
        let wanted = self.at.time as usize;
        let row = self.until(|scan| match each_row {
            true => scan.rows.get(wanted).cloned(),
            false => (wanted < scan.groups.len()).then_some(Ok((wanted, 0))),
        })?;
        let (group, place) = row.unwrap_or(Err(Value::EOD))?;
        let frame = *self.scan.borrow_mut().groups[group]
            .frame
            .get_or_insert_with(|| {
                let frame = self.engine.enter(scope, self.at.frame, group as i64);
                frame
                    .single(0)
                    .set(Value::int(i64::from(id) << 32 | i64::from(self.at.point)));
                frame
            });
        Ok(self.engine.operand(
            subject,
            At {
                frame,
                time: place as i64,
                ..self.at
            },
        ))
    }

    /// The outer time of a group's row, where every time from the end on counts as one.
    fn member(&self, group: usize, place: usize) -> Result<Value, Value> {
        let found = self.until(|scan| scan.groups[group].times.get(place).copied())?;
        let scan = self.scan.borrow();
        let past_end = || scan.end.unwrap_or(0) + (place - scan.groups[group].times.len()) as i64;
        Ok(Value::int(found.unwrap_or_else(past_end)))
    }
}

/// The value of a `Keyed` or `Neighbour` cell.
#[inline(never)]
pub(super) fn scanned(engine: &Engine, id: CellId, at: At) -> Value {
    let scanner = Scanner::new(engine, engine.cell(id), at);
    let (Ok(value) | Err(value)) = match scanner.cell.evaluator {
        Evaluator::Neighbour { later, .. } => scanner.neighbour(later),
        _ => scanner.keyed(id),
    };
    value
}

/// The value of a `Members` cell, in a key's frame.
#[inline(never)]
pub(super) fn member(engine: &Engine, at: At) -> Value {
    let owner = at
        .frame
        .single(0)
        .get()
        .as_int()
        .expect("a key's frame says whose it is");
    let cell = engine.cell((owner >> 32) as CellId);
    let outer = engine.narrow(
        cell,
        At {
            point: owner as Point,
            ..at
        },
    );
    let scanner = Scanner::new(engine, cell, outer);
    let (Ok(time) | Err(time)) = scanner.member(at.frame.time() as usize, at.time as usize);
    time
}

/// Reports an `error`, or a list of them from last to first, unless the mark shows that this time
/// has been reported. Two loops may pass the same bad row.
#[cold]
pub fn report(engine: &Engine, errors: &Value, mark: Mark, frame: Frame, time: i64) {
    let frame = frame.find(mark.scope);
    if errors.is_eod() || frame.single(mark.slot).get().as_int() >= Some(time) {
        return;
    }
    if engine.speculation.is_active() {
        // A step that runs ahead must show nothing, so it gives up.
        let has_any = errors.as_list().is_none_or(|errors| errors.len() > 0);
        return engine.fuel.update(|fuel| if has_any { -1 } else { fuel });
    }
    frame.single(mark.slot).set(Value::int(time));
    let errors: Vec<&Value> = errors.as_list().map_or(vec![errors], Iterator::collect);
    for fault in errors.into_iter().rev().filter_map(Value::as_fault) {
        engine.io.output.report_row(fault);
    }
}
