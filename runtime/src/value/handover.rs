//! The records of groups as bytes, for the threads that their keys are split among.

use super::packed::Packer;
use super::{Shares, Value};
use crate::stop;

/// One thread's records, and how many of all the records come before each.
#[derive(Clone, Default)]
pub(crate) struct Share {
    pub bytes: Vec<u8>,
    pub numbers: Vec<usize>,
}

impl Packer {
    /// The records of each of so many threads, unless some cannot cross.
    pub(crate) fn pack_records(&mut self, groups: &Value, threads: usize) -> Option<Vec<Share>> {
        let (shares, width) = (Shares::new(threads), groups.groups_width());
        // What many records share is copied for each.
        let (mut all, most) = (
            vec![Share::default(); threads],
            4 * stop::taken() + (1 << 24),
        );
        for (number, record) in (1..groups.groups_spare_place()).step_by(width).enumerate() {
            let share = &mut all[shares.of(&groups.groups_field(record))];
            for place in record..record + width {
                self.pack(&mut share.bytes, &groups.groups_field(place))?;
            }
            share.numbers.push(number);
            (share.bytes.len() <= most).then_some(())?;
        }
        Some(all)
    }

    /// Groups like `like` with one thread's records.
    pub(crate) fn unpack_records(&self, mut bytes: &[u8], like: &Value) -> Value {
        let (mut groups, mut record) = (like.groups_emptied(), Vec::new());
        while let Some(field) = self.unpack(&mut bytes) {
            record.push(field);
            if record.len() == like.groups_width() {
                groups = groups.groups_with_record(&record);
                record.clear();
            }
        }
        groups
    }
}
