//! Values as bytes: for rows that wait for a sort, for what spills, and for files of state.
//!
//! A value is a byte that says its kind, and then its parts. `docs/merging.md` lists the kinds that
//! files have, so their numbers must not change. The others mean something only to the [`Packer`]
//! that wrote them, which keeps the keys that tables share and whatever is not worth a copy.

use std::mem::{ManuallyDrop, MaybeUninit};

use dashu_int::IBig;

use super::{Fault, Lent, Value, row::Cells, tag};

mod kind {
    pub const EOD: u8 = 0;
    pub const FALSE: u8 = 1;
    pub const TRUE: u8 = 2;
    pub const REAL: u8 = 3;
    pub const BIG: u8 = 4;
    pub const STRING: u8 = 5;
    pub const VERBATIM: u8 = 6;
    pub const WORD: u8 = 7;
    pub const LIST: u8 = 8;
    pub const TABLE: u8 = 9;
    pub const VECTOR: u8 = 10;
    pub const GROUPS: u8 = 11;
    pub const ERROR: u8 = 12;
    /// An integer of no bytes. The next eight kinds are those of one to eight.
    pub const INTEGER: u8 = 16;
    pub const LONGEST_INTEGER: u8 = INTEGER + 8;
    /// A table whose keys the packer has.
    pub const SHAPED: u8 = 32;
    pub const HELD: u8 = 33;
    /// The two words of a value that has no count.
    pub const WORDS: u8 = 34;
    pub const ROW: u8 = 35;
    /// The empty string. The kinds after it are the strings of up to 127 bytes.
    pub const SHORT: u8 = 128;
}

/// Packing and unpacking recurse, so a value that is deeper than this is held.
const DEEPEST: usize = 200;
/// A value is held if it would copy more than this of what others hold too.
const MOST_SHARED: usize = 4096;
/// A list of up to so many items is lent without being made.
const MOST_LENT: usize = 24;
const MOST_SHAPES: usize = 32;
/// So many constants are held once and for all, if they are among the first values.
const MOST_CONSTANTS: usize = 8;

#[inline(always)]
pub fn put_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
pub fn take_number(bytes: &mut &[u8]) -> Option<usize> {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = *bytes.split_off_first()?;
        number |= usize::from(byte & 0x7f).checked_shl(shift)?;
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
}

#[inline(always)]
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len());
    out.extend_from_slice(bytes);
}

#[inline(always)]
pub fn take_bytes<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = take_number(bytes)?;
    bytes.split_off(..length)
}

/// The start of a packed value, which can be looked at without making the value.
pub enum Head<'a> {
    Integer(i64),
    Real(f64),
    String(&'a [u8]),
    /// So many items follow.
    List(usize),
    Other(u8),
}

#[inline(always)]
pub fn take_head<'a>(bytes: &mut &'a [u8]) -> Option<Head<'a>> {
    Some(match *bytes.split_off_first()? {
        short @ kind::SHORT.. => Head::String(bytes.split_off(..usize::from(short - kind::SHORT))?),
        own @ kind::INTEGER..=kind::LONGEST_INTEGER => {
            let (length, word) = (u32::from(own - kind::INTEGER), bytes.first_chunk().copied());
            let digits = bytes.split_off(..length as usize)?;
            let zigzag = match word {
                Some(word) => u64::from_le_bytes(word) & !u64::MAX.unbounded_shl(8 * length),
                None => (digits.iter()).rfold(0, |high, &low| high << 8 | u64::from(low)),
            };
            Head::Integer((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
        }
        kind::REAL => Head::Real(f64::from_le_bytes(*bytes.split_off(..8)?.first_chunk()?)),
        kind::STRING => Head::String(take_bytes(bytes)?),
        kind::LIST => Head::List(take_number(bytes)?),
        other => Head::Other(other),
    })
}

/// The kind of a number of one word, its contents, and how many of their bytes count.
#[inline(always)]
fn short_number(is_real: bool, bits: u64) -> (u8, u64, usize) {
    if is_real {
        return (kind::REAL, bits, 8);
    }
    let zigzag = bits << 1 ^ (bits as i64 >> 63) as u64;
    let length = 8 - zigzag.leading_zeros() as usize / 8;
    (kind::INTEGER + length as u8, zigzag, length)
}

/// Packs a number of one word or a plain string, and says whether the value was one.
#[inline(always)]
fn put_atom(out: &mut Vec<u8>, value: &Value) -> bool {
    if let Some((is_real, bits)) = value.as_small_number() {
        let (kind, word, length) = short_number(is_real, bits);
        out.push(kind);
        out.extend_from_slice(&word.to_le_bytes());
        out.truncate(out.len() - (8 - length));
    } else if let Some(text) = value.as_string()
        && text.len() < usize::from(kind::SHORT)
        && !value.is_verbatim()
    {
        out.push(kind::SHORT + text.len() as u8);
        out.extend_from_slice(text);
    } else {
        return false;
    }
    true
}

#[derive(Default)]
pub struct Packer {
    /// For a file, what an `error` is to say. Without this the bytes stay in the process.
    describe: Option<fn(&Fault) -> String>,
    held: Vec<Value>,
    /// The words of the constants, and their positions among those.
    constants: Vec<([u64; 2], usize)>,
    shapes: Vec<Vec<Value>>,
    /// Whether a value has been held for its size or its depth.
    pub holds_bulk: bool,
    /// Whether the values and their own items are copies, whose originals count as no other holder.
    pub takes_copies: bool,
    /// The length that the output may reach within the present shared part.
    limit: Option<usize>,
    /// With this, a portable packer refuses a value that takes more bytes, or has an `error`.
    largest: Option<usize>,
}

impl Packer {
    /// A packer whose bytes mean the same to any process on any machine.
    pub fn portable(describe: fn(&Fault) -> String) -> Packer {
        Packer {
            describe: Some(describe),
            ..Packer::default()
        }
    }

    /// A packer for what must come back on another thread just as it was. It refuses a value of
    /// more bytes than `largest`.
    pub fn for_threads(largest: usize) -> Packer {
        Packer {
            largest: Some(largest),
            ..Packer::portable(|_| String::new())
        }
    }

    /// Appends a value. Only a portable packer can fail: on a handle, a row, or a very deep value.
    #[inline(always)]
    pub fn pack(&mut self, out: &mut Vec<u8>, value: &Value) -> Option<()> {
        match put_atom(out, value) {
            true => Some(()),
            false => self.pack_other(out, value),
        }
    }

    /// Appends some values if each is a number of one word or a short string. It makes room only once.
    #[inline(always)]
    pub(crate) fn pack_short(out: &mut Vec<u8>, values: &[&Value]) -> Option<()> {
        const LONGEST: usize = 64;
        out.reserve(values.len() * (1 + LONGEST));
        let mut end = out.len();
        for value in values {
            // SAFETY: there is room for the kind and the longest contents of each value.
            unsafe {
                let (kind, contents) = (out.as_mut_ptr().add(end), out.as_mut_ptr().add(end + 1));
                let length = if let Some((is_real, bits)) = value.as_small_number() {
                    let (own, word, length) = short_number(is_real, bits);
                    kind.write(own);
                    contents.cast::<[u8; 8]>().write(word.to_le_bytes());
                    length
                } else {
                    let text = value.as_string().filter(|_| !value.is_verbatim())?;
                    match (value.as_short_string(), value.padded()) {
                        (Some((_, bytes)), _) => contents.cast::<[u8; 16]>().write(*bytes),
                        _ if text.len() > LONGEST => return None,
                        (_, Some(bytes)) => contents.cast::<[u8; LONGEST]>().write(*bytes),
                        _ => contents.copy_from_nonoverlapping(text.as_ptr(), text.len()),
                    }
                    kind.write(kind::SHORT + text.len() as u8);
                    text.len()
                };
                end += 1 + length;
            }
        }
        // SAFETY: all the bytes up to there have been written.
        unsafe { out.set_len(end) };
        Some(())
    }

    #[inline(never)]
    fn pack_other(&mut self, out: &mut Vec<u8>, value: &Value) -> Option<()> {
        let start = out.len();
        self.limit = self.largest.map(|largest| start + largest);
        let packed = match value.tag() == tag::CONS && value.is_unique() {
            true => self.list(out, value, 0),
            false => self.whole(out, value, 0),
        };
        packed.or_else(|| {
            out.truncate(start);
            self.holds_bulk = true;
            self.hold(out, value)
        })
    }

    fn hold(&mut self, out: &mut Vec<u8>, value: &Value) -> Option<()> {
        self.describe.is_none().then_some(())?;
        out.push(kind::HELD);
        put_number(out, self.held.len());
        self.held.push(value.owned());
        Some(())
    }

    /// Packs a value that has been held as a constant, and says whether it has.
    #[inline(always)]
    fn put_constant(&self, out: &mut Vec<u8>, value: &Value) -> bool {
        let mut all = self.constants.iter();
        let found = all.find(|constant| constant.0 == [value.meta, value.word]);
        found.is_some_and(|&(_, at)| {
            out.push(kind::HELD);
            put_number(out, at);
            true
        })
    }

    #[inline(always)]
    fn part(&mut self, out: &mut Vec<u8>, value: &Value, depth: usize) -> Option<()> {
        if !put_atom(out, value) && !self.put_constant(out, value) {
            self.whole(out, value, depth + 1)?;
        }
        self.limit
            .is_none_or(|limit| out.len() <= limit)
            .then_some(())
    }

    #[inline]
    fn parts<'a>(
        &mut self,
        out: &mut Vec<u8>,
        kind: u8,
        mut values: impl ExactSizeIterator<Item = &'a Value>,
        depth: usize,
    ) -> Option<()> {
        out.push(kind);
        put_number(out, values.len());
        values.try_for_each(|value| self.part(out, value, depth))
    }

    /// The later cells of a list may be shared where the first is not.
    #[inline(always)]
    fn list(&mut self, out: &mut Vec<u8>, mut list: &Value, depth: usize) -> Option<()> {
        out.push(kind::LIST);
        put_number(out, list.as_list()?.len());
        let outer = self.limit;
        while let Some((head, tail)) = list.as_cons() {
            self.part(out, head, depth)?;
            if tail.count() > 1 + usize::from(self.takes_copies) && self.describe.is_none() {
                self.limit.get_or_insert(out.len() + MOST_SHARED);
            }
            list = tail;
        }
        self.limit = outer;
        Some(())
    }

    /// Packs what is no short atom.
    fn whole(&mut self, out: &mut Vec<u8>, value: &Value, depth: usize) -> Option<()> {
        (depth <= DEEPEST).then_some(())?;
        if self.describe.is_some() {
            return self.contents(out, value, depth);
        }
        let is_shared = value.count() > 1 + usize::from(self.takes_copies && depth <= 1)
            && (depth > 0 || value.as_string().is_none());
        let (start, outer) = (out.len(), self.limit);
        self.limit = outer.or(is_shared.then_some(start + MOST_SHARED));
        self.contents(out, value, depth)?;
        self.limit = outer;
        let may_be_constant = value.tag() == tag::HANDLE
            || value.tag() == tag::CONS && (is_shared || outer.is_some());
        if may_be_constant && depth == 1 && self.constants.len() < MOST_CONSTANTS {
            out.truncate(start);
            self.constants
                .push(([value.meta, value.word], self.held.len()));
            self.hold(out, value)?;
        }
        Some(())
    }

    /// Whether so many bytes or items could be within the present limit.
    fn allows(&self, count: usize) -> bool {
        self.limit.is_none() || count <= self.largest.unwrap_or(MOST_SHARED)
    }

    fn text(&self, out: &mut Vec<u8>, kind: u8, bytes: &[u8]) -> Option<()> {
        self.allows(bytes.len()).then(|| {
            out.push(kind);
            put_bytes(out, bytes);
        })
    }

    fn contents(&mut self, out: &mut Vec<u8>, value: &Value, depth: usize) -> Option<()> {
        match value.tag() {
            tag::EOD => out.push(kind::EOD),
            tag::BOOL => out.push(kind::FALSE + u8::from(value.as_bool()?)),
            tag::STRING if value.is_verbatim() => {
                self.text(out, kind::VERBATIM, value.as_string()?)?
            }
            tag::STRING | tag::SLICE => self.text(out, kind::STRING, value.as_string()?)?,
            tag::WORD => self.text(out, kind::WORD, value.as_word()?)?,
            tag::BIG => self.text(out, kind::BIG, &value.as_big()?.to_le_bytes())?,
            tag::NIL | tag::CONS => self.list(out, value, depth)?,
            tag::TABLE => self.table(out, value, depth)?,
            tag::GROUPS => self.groups(out, value, depth)?,
            tag::ERROR if self.largest.is_some() => return None,
            tag::VECTOR if self.largest.is_some() && !self.allows(value.as_vector()?.size()) => {
                return None;
            }
            tag::VECTOR => match value.as_vector()?.packed() {
                Some(packed) if self.describe.is_none() => {
                    packed.spill();
                    self.hold(out, value)?
                }
                _ => self.parts(out, kind::VECTOR, value.as_vector()?.items().iter(), depth)?,
            },
            _ if let Some(describe) = self.describe => {
                self.text(out, kind::ERROR, describe(value.as_fault()?).as_bytes())?
            }
            tag::ROW | tag::OWNED_ROW => {
                self.parts(out, kind::ROW, value.as_row()?.iter(), depth)?
            }
            _ if value.is_counted() => self.hold(out, value)?,
            _ => {
                out.push(kind::WORDS);
                out.extend(
                    [value.meta, value.word]
                        .map(u64::to_le_bytes)
                        .as_flattened(),
                );
            }
        }
        Some(())
    }

    /// The number of the shape that has these keys, if they are strings and there is room for it.
    fn shape<'a>(&mut self, keys: impl Iterator<Item = &'a Value> + Clone) -> Option<usize> {
        let fits = |shape: &Vec<Value>| {
            let mut known = shape.iter();
            let is_next = |key: &Value| known.next().is_some_and(|own| own.equals(key));
            keys.clone().all(is_next) && known.next().is_none()
        };
        self.shapes.iter().position(fits).or_else(|| {
            let is_name = |key: &Value| key.as_string().is_some() && !key.is_verbatim();
            let is_record = keys.clone().all(is_name) && keys.clone().count() <= MOST_SHARED;
            (is_record && self.describe.is_none() && self.shapes.len() < MOST_SHAPES).then(|| {
                self.shapes.push(keys.cloned().collect());
                self.shapes.len() - 1
            })
        })
    }

    fn table(&mut self, out: &mut Vec<u8>, table: &Value, depth: usize) -> Option<()> {
        let length = table.table_length();
        self.allows(length).then_some(())?;
        table.with_table_pairs(|mut pairs| {
            let shape = self.shape(pairs.clone().map(|pair| pair.0));
            out.push(shape.map_or(kind::TABLE, |_| kind::SHAPED));
            put_number(out, shape.unwrap_or(length));
            pairs.try_for_each(|(key, value)| {
                if shape.is_none() {
                    self.part(out, key, depth)?;
                }
                self.part(out, value, depth)
            })
        })
    }

    /// The width, the number of keys, and the fields of each record, with the spare one first.
    fn groups(&mut self, out: &mut Vec<u8>, groups: &Value, depth: usize) -> Option<()> {
        let (width, spare) = (groups.groups_width(), groups.groups_spare_place());
        out.push(kind::GROUPS);
        put_number(out, width);
        put_number(out, (spare - 1) / width);
        let mut places = (spare..spare + width).chain(1..spare);
        places.try_for_each(|place| self.part(out, &groups.groups_field(place), depth))
    }

    /// Takes a value from the start of the bytes. Those of a file may be anything.
    #[inline(always)]
    pub fn unpack(&self, bytes: &mut &[u8]) -> Option<Value> {
        self.take(bytes, 0)
    }

    /// Lends the value that the bytes start with. Its strings stay there if enough bytes follow.
    #[inline]
    pub fn lend(&self, mut bytes: &[u8], borrower: &dyn Fn(Lent)) -> Option<()> {
        let mut items = bytes;
        let Head::List(count @ 1..=MOST_LENT) = take_head(&mut items)? else {
            borrower(Lent::Whole(&self.borrow(&mut bytes)?));
            return Some(());
        };
        let mut values = ManuallyDrop::new([Value::NIL; MOST_LENT]);
        for value in &mut values[..count] {
            std::mem::forget(std::mem::replace(value, self.borrow(&mut items)?));
        }
        borrower(Lent::List(&values.each_ref()[..count]));
        (values[..count].iter_mut()).for_each(|value| value.take().discard());
        Some(())
    }

    /// Fills some room with values that must not outlast the bytes.
    #[inline(always)]
    pub(crate) fn borrow_all(
        &self,
        room: &mut [MaybeUninit<Value>],
        bytes: &mut &[u8],
    ) -> Option<()> {
        for place in room {
            match **bytes {
                [short @ kind::SHORT..=u8::MAX, ref rest @ ..] if rest.len() >= 128 + 64 => {
                    let text;
                    (text, *bytes) = rest.split_at(usize::from(short - kind::SHORT));
                    // SAFETY: as in `borrow`.
                    place.write(unsafe { Value::slice(text) });
                }
                _ => {
                    let mut rest = *bytes;
                    place.write(self.borrow(&mut rest)?);
                    *bytes = rest;
                }
            }
        }
        Some(())
    }

    /// The result must not outlast the bytes.
    #[inline(always)]
    fn borrow(&self, bytes: &mut &[u8]) -> Option<Value> {
        let mut rest = *bytes;
        match take_head(&mut rest)? {
            Head::String(text) if rest.len() >= 64 => {
                *bytes = rest;
                // SAFETY: the text is padded, and whoever is lent a value must own it to keep it.
                Some(unsafe { Value::slice(text) })
            }
            _ => self.take(bytes, 0),
        }
    }

    #[inline(always)]
    fn take(&self, bytes: &mut &[u8], depth: usize) -> Option<Value> {
        match take_head(bytes)? {
            Head::Integer(n) => Some(Value::int(n)),
            Head::Real(real) => real.is_finite().then(|| Value::real(real)),
            Head::String(text) => Some(Value::string(text)),
            Head::List(count) => self.take_list(bytes, count, depth + 1),
            Head::Other(kind::HELD) => self.held.get(take_number(bytes)?).cloned(),
            Head::Other(kind) => self.take_other(bytes, kind, depth + 1),
        }
    }

    fn take_all(&self, bytes: &mut &[u8], count: usize, depth: usize) -> Option<Vec<Value>> {
        (count <= bytes.len()).then_some(())?;
        let mut all = Vec::with_capacity(count);
        for _ in 0..count {
            all.push(self.take(bytes, depth)?);
        }
        Some(all)
    }

    #[inline(never)]
    fn take_list(&self, bytes: &mut &[u8], count: usize, depth: usize) -> Option<Value> {
        (depth <= DEEPEST + 1).then_some(())?;
        if count > MOST_LENT {
            return Some(Value::list(self.take_all(bytes, count, depth)?));
        }
        let mut items = ManuallyDrop::new([Value::NIL; MOST_LENT]);
        for item in &mut items[..count] {
            std::mem::forget(std::mem::replace(item, self.take(bytes, depth)?));
        }
        let prepend = |tail, head: &mut Value| Value::cons(head.take(), tail);
        Some(items[..count].iter_mut().rfold(Value::NIL, prepend))
    }

    #[inline(never)]
    fn take_other(&self, bytes: &mut &[u8], kind: u8, depth: usize) -> Option<Value> {
        (depth <= DEEPEST + 1).then_some(())?;
        let is_local = self.describe.is_none();
        let all = |bytes: &mut &[u8]| {
            let count = take_number(bytes)?;
            self.take_all(bytes, count, depth)
        };
        Some(match kind {
            kind::EOD => Value::EOD,
            kind::FALSE | kind::TRUE => Value::boolean(kind == kind::TRUE),
            kind::BIG => Value::big(IBig::from_le_bytes(take_bytes(bytes)?)),
            kind::VERBATIM => Value::verbatim(take_bytes(bytes)?),
            kind::WORD => Value::word(take_bytes(bytes)?),
            kind::ERROR => {
                Fault::new(String::from_utf8_lossy(take_bytes(bytes)?).into_owned()).into()
            }
            kind::VECTOR => Value::vector(all(bytes)?),
            kind::TABLE => {
                (0..take_number(bytes)?).try_fold(Value::empty_table(), |table, _| {
                    let (key, value) = (self.take(bytes, depth)?, self.take(bytes, depth)?);
                    Some(table.table_with(&key, value))
                })?
            }
            kind::GROUPS => self.take_groups(bytes, depth)?,
            kind::SHAPED => {
                let keys = self.shapes.get(take_number(bytes)?)?;
                let pair = |key: &Value| Some((key.clone(), self.take(bytes, depth)?));
                Value::table_of_distinct(keys.len(), keys.iter().map_while(pair))
            }
            kind::ROW if is_local => Value::boxed(tag::OWNED_ROW.into(), Cells::from(all(bytes)?)),
            kind::WORDS if is_local => {
                let mut word = || Some(u64::from_le_bytes(*bytes.split_off(..8)?.first_chunk()?));
                Value::of_words(word()?, word()?)
            }
            _ => return None,
        })
    }

    fn take_groups(&self, bytes: &mut &[u8], depth: usize) -> Option<Value> {
        let (width, count) = (take_number(bytes)?, take_number(bytes)?);
        let mut spare = self.take_all(bytes, width, depth)?.into_iter();
        let link = spare.next()?;
        let mut groups = Value::groups(spare).groups_with_field(1, link);
        for _ in 0..count {
            let (place, key) = (groups.groups_spare_place(), self.take(bytes, depth)?);
            let is_key = !key.is_fault() && !matches!(key.tag(), tag::GROUPS | tag::VECTOR);
            (is_key && groups.groups_place(&key) == place).then_some(())?;
            groups = groups.groups_with_key(&key);
            for field in 1..width {
                groups = groups.groups_with_field(place + field, self.take(bytes, depth)?);
            }
        }
        Some(groups)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(name: &str, n: i64) -> Value {
        let pairs = [
            (Value::string(name.as_bytes()), Value::int(n)),
            (Value::string(b"gap"), Value::null()),
        ];
        Value::table_of_distinct(2, pairs.into_iter())
    }

    fn samples() -> Vec<Value> {
        let mut all = Vec::from_iter([0, 1, -1, 128, -129, i64::MAX, i64::MIN].map(Value::int));
        all.extend([0.5, -0.0, 1e300].map(Value::real));
        all.extend([0, 1, 127, 128, 70_000].map(|length| Value::string(&vec![b'x'; length])));
        all.extend([Value::truncated(-1e40), Value::word(b"w"), Value::NIL]);
        all.extend([true, false].map(Value::boolean));
        all.extend((0..50).map(|n| record(&format!("k{}", n % 40), n)));
        all.push(Value::empty_table().table_with(&Value::int(1), record("a", 2)));
        all.push(Value::list([Value::list([record("b", 3)]), Value::NIL]));
        all
    }

    #[test]
    fn values_come_back_as_they_were() {
        for mut packer in [Packer::default(), Packer::portable(|_| String::new())] {
            let mut bytes = Vec::new();
            (samples().iter()).for_each(|value| packer.pack(&mut bytes, value).unwrap());
            let mut rest = &bytes[..];
            for value in samples() {
                let back = packer.unpack(&mut rest).unwrap();
                assert_eq!(format!("{back:?}"), format!("{value:?}"));
                assert!(back.equals(&value) && back.tag() == value.tag());
            }
            assert!(rest.is_empty() && !packer.holds_bulk);
        }
    }

    #[test]
    fn what_is_deep_or_shares_its_parts_is_held() {
        let doubled = (0..60).fold(Value::NIL, |part, _| Value::list([part.clone(), part]));
        let deep = (0..5000).fold(Value::NIL, |part, _| Value::list([part]));
        let mut packer = Packer::default();
        let long = Value::list((0..5000).map(Value::int));
        let longer = Value::cons(Value::NIL, long.clone());
        for value in [&doubled, &deep, &longer] {
            let mut bytes = Vec::new();
            packer.pack(&mut bytes, value).unwrap();
            assert!(bytes.len() < 10);
            assert!(packer.unpack(&mut &bytes[..]).unwrap().equals(value));
        }
    }

    #[test]
    fn what_is_large_or_has_an_error_does_not_cross_to_another_thread() {
        let doubled = (0..60).fold(Value::NIL, |part, _| Value::list([part.clone(), part]));
        let long = Value::vector((0..5000).map(Value::int).collect());
        let spoilt = Value::cons(Fault::new("bad").into(), Value::NIL);
        let crosses = |value: &Value| {
            Packer::for_threads(4096)
                .pack(&mut Vec::new(), value)
                .is_some()
        };
        assert!(![doubled, long, spoilt].iter().any(crosses));
        assert!([record("a", 1), Value::EOD].iter().all(crosses));
    }

    #[test]
    fn any_bytes_are_a_value_or_are_refused() {
        let (packer, mut random) = (
            Packer::portable(|_| String::new()),
            fastrand::Rng::with_seed(1),
        );
        let mut count = 0;
        for _ in 0..50_000 {
            let bytes = Vec::from_iter((0..random.usize(..24)).map(|_| random.u8(..36)));
            count += usize::from(packer.unpack(&mut &bytes[..]).is_some());
        }
        assert!((1000..49_000).contains(&count));
    }
}
