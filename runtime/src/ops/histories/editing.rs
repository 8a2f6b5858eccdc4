//! Changes groups field by field, for the structures that are built in them. Groups keep their old
//! versions as they were, so those structures do too.

use crate::value::Value;

pub(super) struct Editing(pub Value);

impl Editing {
    #[inline(always)]
    pub fn get(&self, place: usize) -> Value {
        self.0.groups_field(place)
    }

    /// A field that holds a place or a count.
    #[inline(always)]
    pub fn number(&self, place: usize) -> usize {
        self.get(place).as_int().expect("the field is an integer") as usize
    }

    #[inline(always)]
    pub fn set(&mut self, place: usize, value: Value) {
        self.0 = self.0.take().groups_with_field(place, value);
    }

    #[inline(always)]
    pub fn set_number(&mut self, place: usize, number: usize) {
        self.set(place, Value::int(number as i64));
    }

    /// Gives a key that has no record the spare one, and says where that is.
    pub fn add(&mut self, key: &Value) -> usize {
        let place = self.0.groups_spare_place();
        self.0 = self.0.take().groups_with_key(key);
        place
    }

    pub fn is_new(&self) -> bool {
        self.0.groups_spare_place() == FIRST_RECORD
    }
}

/// The place of the first record.
pub(super) const FIRST_RECORD: usize = 1;
