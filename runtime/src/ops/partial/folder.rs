//! A worker's summaries of its block so far. Generated code does the usual cases of [`Folder::add`].

use std::mem::offset_of;

use super::{Addend, Fold, Folding, Partial, Shape};
use crate::ops::sums::two_sum;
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
    /// Each member of a set, after a key that also says which set that is.
    members: Vec<[Value; 2]>,
    member_index: KeyIndex,
    /// Room for one for each field.
    subtotals: Vec<Subtotal>,
    partial: Partial,
}

/// The exact sum of some addends of one total.
#[derive(Clone, Copy, Default)]
struct Subtotal {
    whole: i64,
    /// The rounded sum of the reals, and what that has lost.
    reals: Option<(f64, f64)>,
}

impl Subtotal {
    /// Gives nothing, and stays as it is, if it cannot hold the sum exactly.
    #[inline(always)]
    fn take(&mut self, addend: Addend) -> Option<()> {
        if addend.tag == tag::INT.into() {
            self.whole = self.whole.checked_add(addend.bits as i64)?;
            return Some(());
        }
        let (high, low) = self.reals.unwrap_or_default();
        let (high, lost) = two_sum(high, f64::from_bits(addend.bits));
        let (low, lost) = two_sum(low, lost);
        (lost == 0.0).then(|| self.reals = Some((high, low)))
    }

    #[inline(always)]
    fn each_term(self, mut take: impl FnMut(Value)) {
        if self.whole != 0 {
            take(Value::int(self.whole));
        }
        if let Some((high, low)) = self.reals {
            take(Value::real(high));
            if low != 0.0 {
                take(Value::real(low));
            }
        }
    }
}

impl Folder {
    pub const PROBE: usize = offset_of!(Folder, probe);
    pub const RECORDS: usize = offset_of!(Folder, records);
    pub const NEXT_ADDEND: usize = offset_of!(Folder, next_addend);
    pub const LAST_ADDEND: usize = offset_of!(Folder, last_addend);

    /// Starts a block, in the buffers of an earlier one.
    pub(crate) fn begin(&mut self, folding: &'static Folding, mut partial: Partial) {
        partial.folding = Some(folding);
        partial.values.clear();
        partial.members.clear();
        partial.text.clear();
        partial.words.clear();
        // Another core has read these. Writing them all at once takes their lines back together.
        partial.addends[..partial.added].fill(Addend::default());
        self.keys.clear();
        self.member_index.clear();
        self.partial = partial;
        if folding.shape == Shape::Delays {
            self.add_key(&Value::int(0));
        }
        self.show_keys();
        self.show_addends(0);
    }

    fn show_keys(&mut self) {
        self.probe = self.keys.probe();
        self.records = self.partial.values.as_mut_ptr() as usize;
    }

    #[inline(always)]
    fn show_addends(&mut self, added: usize) {
        let room = self.partial.addends[added..].as_mut_ptr_range();
        (self.next_addend, self.last_addend) = (room.start as usize, room.end as usize);
    }

    #[inline(always)]
    fn added(&self) -> usize {
        (self.next_addend - self.partial.addends.as_ptr() as usize) / size_of::<Addend>()
    }

    #[inline]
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
        let records = &self.partial.values;
        let number = self.keys.find(key, |number| &records[number * row.len()]);
        let start = 1 + row.len() * number.unwrap_or_else(|| self.add_key(key));
        let mut fields = (start..).zip(self.partial.folds()).zip(values);
        fields.try_for_each(|((at, folded), value)| self.fold(folded.fold, at, value))
    }

    /// The same for the field at one position among all the records.
    pub(crate) fn add_to_field(&mut self, at: usize, value: &Value) -> Option<()> {
        let folded = self.partial.folds()[at % self.partial.width() - 1];
        self.fold(folded.fold, at, value)
    }

    #[inline(always)]
    fn fold(&mut self, fold: Fold, at: usize, value: &Value) -> Option<()> {
        let field = (self.partial.values.get_mut(at)).filter(|_| !value.is_fault())?;
        match fold {
            Fold::Count => *field = Value::int(field.as_int()? + i64::from(value.as_bool()?)),
            _ if value.tag() == tag::NIL => {}
            Fold::Sum | Fold::Total => self.push(Addend::new(at, value)?),
            _ if fold.has_members() => self.add_member(at, value),
            // Even the only value of an extreme must have an order.
            _ if field.tag() == tag::NIL => {
                *field = fold.prefers(value, value).map(|_| value.clone())?
            }
            _ if fold.prefers(value, field)? => *field = value.clone(),
            _ => {}
        }
        Some(())
    }

    fn add_key(&mut self, key: &Value) -> usize {
        let starts = self
            .partial
            .folds()
            .iter()
            .map(|folded| folded.fold.start());
        self.partial
            .values
            .extend([key.clone()].into_iter().chain(starts));
        self.keys.add(key);
        self.show_keys();
        self.keys.count() - 1
    }

    fn add_member(&mut self, at: usize, member: &Value) {
        let key = Value::joined_key(&[&Value::int(at as i64), member]);
        match self
            .member_index
            .find(&key, |number| &self.members[number][0])
        {
            Some(number) => self.partial.members[number].1 += 1,
            None => {
                self.member_index.add(&key);
                self.members.push([key, member.clone()]);
                self.partial.members.push((at, 1));
            }
        }
    }

    /// Replaces the addends of each total by the few that have the same exact sum, so that the
    /// main thread does not have to add them all.
    fn condense_totals(&mut self) {
        let partial = &mut self.partial;
        let (folds, width) = (partial.folds(), partial.width() as u32);
        let count = |fold| folds.iter().filter(|folded| folded.fold == fold).count();
        let (totals, has_sums) = (count(Fold::Total), count(Fold::Sum) > 0);
        if totals == 0 || partial.added <= 2 * totals * self.keys.count() {
            return;
        }
        let is_total = |at: u32| !has_sums || folds[(at % width) as usize - 1].fold == Fold::Total;
        let mut subtotals = std::mem::take(&mut self.subtotals);
        subtotals.resize(partial.values.len(), Subtotal::default());
        let mut kept = 0;
        for at in 0..partial.added {
            let addend = partial.addends[at];
            if !is_total(addend.sum) || subtotals[addend.sum as usize].take(addend).is_none() {
                partial.addends[kept] = addend;
                kept += 1;
            }
        }
        self.show_addends(kept);
        for (at, subtotal) in subtotals.drain(..).enumerate() {
            subtotal.each_term(|term| {
                Addend::new(at, &term)
                    .into_iter()
                    .for_each(|addend| self.push(addend))
            });
        }
        self.subtotals = subtotals;
    }

    /// The block's summaries, unless some value cannot cross to another thread.
    pub(crate) fn finish(&mut self) -> Option<Partial> {
        self.partial.added = self.added();
        self.condense_totals();
        self.partial.added = self.added();
        let mut partial = std::mem::take(&mut self.partial);
        self.keys.hand_over(&mut partial.digests);
        let Partial {
            values: records,
            text,
            words,
            ..
        } = &mut partial;
        records.extend(self.members.drain(..).map(|[_, member]| member));
        fn bytes(value: &Value) -> Option<&[u8]> {
            match value.tag() {
                tag::WORD => value.as_word(),
                _ => value.as_string(),
            }
        }
        for (at, value) in records.iter().enumerate() {
            match bytes(value) {
                Some(_) if value.is_verbatim() => return None,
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
