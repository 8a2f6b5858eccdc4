//! Points in the space of ferds. A point has a coordinate in every dimension, almost all of them
//! 0, and is known by its number among the points met so far.

use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::Engine;
use crate::image::Motion;
use crate::ops::first_fault;
use crate::value::Value;

pub type Point = u32;

pub const ORIGIN: Point = 0;

pub struct Space {
    /// The coordinates of each point, without trailing zeros.
    points: Vec<Box<[i64]>>,
    numbers: HashMap<Box<[i64]>, Point, RandomState>,
    scratch: Vec<i64>,
}

impl Space {
    pub fn new() -> Space {
        let mut space = Space {
            points: Vec::new(),
            numbers: HashMap::default(),
            scratch: Vec::new(),
        };
        space.number();
        space
    }

    /// The point whose coordinates are in `scratch`.
    fn number(&mut self) -> Point {
        while self.scratch.pop_if(|last| *last == 0).is_some() {}
        if let Some(&point) = self.numbers.get(&self.scratch[..]) {
            return point;
        }
        let point = self.points.len() as Point;
        self.points.push(self.scratch[..].into());
        self.numbers.insert(self.scratch[..].into(), point);
        point
    }

    fn changed(&mut self, point: Point, change: impl FnOnce(&mut Vec<i64>)) -> Point {
        self.scratch.clear();
        self.scratch.extend_from_slice(&self.points[point as usize]);
        change(&mut self.scratch);
        self.number()
    }

    pub fn coordinate(&self, point: Point, dimension: u32) -> i64 {
        self.points[point as usize]
            .get(dimension as usize)
            .map_or(0, |&at| at)
    }

    /// What a value is at a point, if it is a dense ferd.
    pub fn select(&self, mut value: Value, point: Point) -> Value {
        let mut coordinates = self.points[point as usize].iter();
        while value.as_dense().is_some() {
            value = value.slice_of_ferd(coordinates.next().map_or(0, |&at| at as usize));
        }
        value
    }

    /// The point with 0 in every dimension that is not in `mask`.
    #[inline(never)]
    pub fn project(&mut self, point: Point, mask: u64) -> Point {
        let ignored = |dimension: usize| mask >> dimension.min(63) & 1 == 0;
        let mut coordinates = self.points[point as usize].iter().enumerate();
        if !coordinates.any(|(dimension, &at)| at != 0 && ignored(dimension)) {
            return point;
        }
        self.changed(point, |all| {
            (0..all.len())
                .filter(|&dimension| ignored(dimension))
                .for_each(|d| all[d] = 0);
        })
    }

    /// The point and the time that a ferd operator looks at.
    #[inline(never)]
    pub fn moved(
        &mut self,
        point: Point,
        mut time: i64,
        motion: Motion,
        dimension: u32,
    ) -> (Point, i64) {
        let dimension = dimension as usize;
        let point = self.changed(point, |all| {
            all.resize(all.len().max(dimension + 1), 0);
            match motion {
                Motion::Initial => all.insert(dimension, 0),
                Motion::Element => all.insert(dimension, time),
                Motion::Rest => all[dimension] += 1,
                Motion::Back => all[dimension] -= 1,
                Motion::Remove => drop(all.remove(dimension)),
                Motion::All => time = all.remove(dimension),
            }
        });
        (point, time)
    }
}

impl Engine {
    /// The values in a box at the origin, as nested lists with dimension 0 outermost.
    pub(super) fn window(&self, shape: &[u32], value_at: impl Fn(Point) -> Value) -> Value {
        let mut values = Vec::new();
        let mut coordinates = vec![0; shape.len()];
        for _ in 0..shape.iter().product() {
            let point = self
                .space
                .borrow_mut()
                .changed(ORIGIN, |all| all.extend(&coordinates));
            match value_at(point) {
                value if value.is_eod() => return value,
                value => values.push(value),
            }
            for (at, &size) in coordinates.iter_mut().zip(shape).rev() {
                *at = (*at + 1) % i64::from(size);
                if *at != 0 {
                    break;
                }
            }
        }
        if let Some(error) = values.iter().find(|value| value.is_error()) {
            return first_fault(&[error]);
        }
        for &size in shape.iter().rev() {
            let rows = values.chunks(size as usize);
            values = rows.map(|row| Value::list(row.iter().cloned())).collect();
        }
        values.swap_remove(0)
    }
}
