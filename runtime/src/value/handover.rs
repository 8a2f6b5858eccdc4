//! The records of groups as bytes, for the threads that their keys are split among.

use super::packed::Packer;
use super::{Shares, Value};
use crate::stop;

impl Packer {
    /// The records of each of so many threads, unless some cannot cross. If they `are_numbered`, each
    /// gets one more field, which says how many come before it.
    pub(crate) fn pack_records(
        &mut self,
        groups: &Value,
        threads: usize,
        are_numbered: bool,
    ) -> Option<Vec<Vec<u8>>> {
        let (shares, width) = (Shares::new(threads), groups.groups_width());
        // What many records share is copied for each.
        let (mut all, most) = (vec![Vec::new(); threads], 4 * stop::taken() + (1 << 24));
        for (number, record) in (0..).zip((1..groups.groups_spare_place()).step_by(width)) {
            let bytes = &mut all[shares.of(&groups.groups_field(record))];
            let fields = (record..record + width).map(|place| groups.groups_field(place));
            for field in fields.chain(are_numbered.then_some(Value::int(number))) {
                self.pack(bytes, &field)?;
            }
            (bytes.len() <= most).then_some(())?;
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
