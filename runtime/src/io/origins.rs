//! Remembers where in its files each value of an input came from.
//!
//! Values mostly follow each other line by line, so only the start of each such run is kept.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::value::{FilePlace, Origin};

#[derive(Default)]
pub struct Origins {
    /// The first time of each run, and the origin of its value.
    runs: VecDeque<(i64, Origin)>,
    /// Those of the first few values, which never retire.
    first: Vec<Option<Origin>>,
}

impl Origins {
    /// Notes the origin of the value at `time`, which is later than all that have been noted.
    pub fn note(&mut self, time: i64, file: &Rc<str>, place: FilePlace) {
        let follows = |(start, origin): &(i64, Origin)| {
            Rc::ptr_eq(&origin.file, file) && origin.place.after((time - start) as u64) == place
        };
        if !self.runs.back().is_some_and(follows) {
            self.runs.push_back((
                time,
                Origin {
                    file: file.clone(),
                    place,
                },
            ));
        }
    }

    pub fn at(&self, time: i64) -> Option<Origin> {
        if let Some(origin) = self.first.get(time as usize) {
            return origin.clone();
        }
        let run = self
            .runs
            .partition_point(|run| run.0 <= time)
            .checked_sub(1)?;
        let (start, Origin { file, place }) = &self.runs[run];
        Some(Origin {
            file: file.clone(),
            place: place.after((time - start) as u64),
        })
    }

    /// Keeps the origin at `time` for ever, as those at all earlier times have been.
    pub fn keep_first(&mut self, time: i64) {
        self.first.push(self.at(time));
    }

    /// Forgets the runs that end before `time`.
    pub fn retire(&mut self, time: i64) {
        while self.runs.get(1).is_some_and(|next| next.0 <= time) {
            self.runs.pop_front();
        }
    }
}
