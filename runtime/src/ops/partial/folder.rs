//! A worker's summaries of its block so far. Generated code does the usual cases of [`Folder::add`].

use std::mem::offset_of;

use super::{Addend, Fold, Partial};
use crate::value::{KeyIndex, Probe, Value, tag};

/// A slice may be read this far past its end.
const PADDING: usize = 64;
const LEAST_ROOM: usize = 256;

#[derive(Default)]
#[repr(C)]
pub struct Folder {
    probe: Probe,
    /// The addresses of the first record, of the next addend, and of the end of the room for those.
    records: usize,
    next_addend: usize,
    last_addend: usize,
    keys: KeyIndex,
    partial: Partial,
}

impl Folder {
    pub const PROBE: usize = offset_of!(Folder, probe);
    pub const RECORDS: usize = offset_of!(Folder, records);
    pub const NEXT_ADDEND: usize = offset_of!(Folder, next_addend);
    pub const LAST_ADDEND: usize = offset_of!(Folder, last_addend);

    /// Starts a block, in the buffers of an earlier one.
    pub(crate) fn begin(&mut self, folds: &'static [Fold], mut partial: Partial) {
        partial.folds = folds;
        partial.records.clear();
        partial.text.clear();
        partial.words.clear();
        // Another core has read these. Writing them all at once takes their lines back together.
        partial.addends[..partial.added].fill(Addend::default());
        self.keys.clear();
        self.partial = partial;
        self.show_keys();
        self.show_addends(0);
    }

    fn show_keys(&mut self) {
        self.probe = self.keys.probe();
        self.records = self.partial.records.as_mut_ptr() as usize;
    }

    fn show_addends(&mut self, added: usize) {
        let room = self.partial.addends[added..].as_mut_ptr_range();
        (self.next_addend, self.last_addend) = (room.start as usize, room.end as usize);
    }

    fn added(&self) -> usize {
        (self.next_addend - self.partial.addends.as_ptr() as usize) / size_of::<Addend>()
    }

    fn push(&mut self, addend: Addend) {
        let (added, addends) = (self.added(), &mut self.partial.addends);
        if added == addends.len() {
            addends.resize(LEAST_ROOM.max(2 * added), Addend::default());
        }
        addends[added] = addend;
        self.show_addends(added + 1);
    }

    /// Takes a key and a value for each fold, and gives nothing if they are unusual. Slices must
    /// last until the block is finished.
    pub(crate) fn add(&mut self, row: &[&Value]) -> Option<()> {
        let (&key, values) = row.split_first().filter(|row| !row.0.is_fault())?;
        let records = &self.partial.records;
        let number = self.keys.find(key, |number| &records[number * row.len()]);
        let start = 1 + row.len() * number.unwrap_or_else(|| self.add_key(key, values));
        let mut fields = (start..).zip(self.partial.folds).zip(values);
        fields.try_for_each(|((at, &fold), value)| self.fold(fold, at, value))
    }

    /// The same for the field at one position among all the records.
    pub(crate) fn add_to_field(&mut self, at: usize, value: &Value) -> Option<()> {
        let folds = self.partial.folds;
        self.fold(folds[at % (1 + folds.len()) - 1], at, value)
    }

    #[inline(always)]
    fn fold(&mut self, fold: Fold, at: usize, value: &Value) -> Option<()> {
        let field = (self.partial.records.get_mut(at)).filter(|_| !value.is_fault())?;
        match fold {
            Fold::Count => *field = Value::int(field.as_int()? + i64::from(value.as_bool()?)),
            Fold::Sum => match value.as_small_number() {
                Some((_, bits)) => self.push(Addend {
                    sum: at as u32,
                    tag: value.tag().into(),
                    bits,
                }),
                None => (value.as_bool() == Some(false)).then_some(())?,
            },
            Fold::First => {}
            _ if fold == Fold::Last || fold.prefers(value, field)? => *field = value.clone(),
            _ => {}
        }
        Some(())
    }

    fn add_key(&mut self, key: &Value, values: &[&Value]) -> usize {
        let Partial { folds, records, .. } = &mut self.partial;
        records.push(key.clone());
        for (fold, &value) in folds.iter().zip(values) {
            records.push(match fold {
                Fold::Count | Fold::Sum => Value::int(0),
                _ => value.clone(),
            });
        }
        self.keys.add(key);
        self.show_keys();
        self.keys.count() - 1
    }

    /// The block's summaries, unless some value cannot cross to another thread.
    pub(crate) fn finish(&mut self) -> Option<Partial> {
        self.partial.added = self.added();
        let mut partial = std::mem::take(&mut self.partial);
        let Partial {
            records,
            text,
            words,
            ..
        } = &mut partial;
        fn bytes(value: &Value) -> Option<&[u8]> {
            match value.tag() {
                tag::WORD => value.as_word(),
                _ => value.as_string(),
            }
        }
        for (at, value) in records.iter().enumerate() {
            match bytes(value) {
                Some(bytes) => text.extend_from_slice(bytes),
                None if value.is_fault() => return None,
                None => _ = value.immediate()?,
            }
            words.extend((value.tag() == tag::WORD).then_some(at));
        }
        text.extend([0; PADDING]);
        let mut rest = &text[..];
        for value in records {
            if let Some(length) = bytes(value).map(<[u8]>::len) {
                // SAFETY: the text is padded, and stays as it is for as long as the records do.
                *value = unsafe { Value::slice(rest.split_off(..length)?) };
            }
        }
        Some(partial)
    }
}
