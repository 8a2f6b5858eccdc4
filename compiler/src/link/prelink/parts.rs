//! Finds the parts of the runtime that a program can do without.
//!
//! Each function and constant has a section of its own, and relocations say which refers to which.
//! What `pellucid_main` reaches is always needed. The other sections are grouped by the entry points
//! that reach them, and each large group is a part. Its sections are renamed, so that the linker's
//! script can gather them.
//!
//! A section that stays behind may refer to a part. That is harmless: only an entry point that
//! reaches the section can run it, and that entry point needs the part too.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use object::elf::{self, FileHeader64, SectionHeader64};
use object::read::archive::ArchiveFile;
use object::read::elf::{FileHeader, SectionHeader, SectionTable, Sym, SymbolTable};
use object::{Endianness, SymbolIndex, pod};

use super::{ENTRY_PREFIX, Failure, PART_PREFIX, strings};

/// A smaller group is not worth a segment.
const SMALLEST_PART: u64 = 6 << 10;

/// The standard library prints a backtrace through this, but only for a panic or a failed allocation
/// that it handles itself, and the runtime handles both. What only this reaches is in no program.
const NEVER_CALLED: &[u8] = b"DisplayBacktrace";

type Elf = FileHeader64<Endianness>;

/// A member of the archive, and a section of it.
type SectionId = (usize, usize);

pub struct Partition {
    pub entries: Vec<String>,
    /// For each part, the entry points that need it.
    pub parts: Vec<Vec<String>>,
    /// The members that hold some of a part, with those sections renamed.
    pub changed_members: Vec<Vec<u8>>,
}

struct Member<'a> {
    bytes: &'a [u8],
    endian: Endianness,
    sections: SectionTable<'a, Elf>,
    symbols: SymbolTable<'a, Elf>,
}

impl<'a> Member<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Member<'a>, Failure> {
        let header = Elf::parse(bytes)?;
        let endian = header.endian()?;
        let sections = header.sections(endian, bytes)?;
        Ok(Member {
            bytes,
            endian,
            symbols: sections.symbols(endian, bytes, elf::SHT_SYMTAB)?,
            sections,
        })
    }

    /// The size of a section that is never written and that the linker does not merge with others.
    fn movable_size(&self, index: usize) -> Option<u64> {
        let section = self.sections.iter().nth(index)?;
        let name = self.sections.section_name(self.endian, section).ok()?;
        // `.data.rel.ro` is written only by a dynamic loader, and the image has none.
        let is_constant = [".text", ".rodata", ".data.rel.ro"]
            .iter()
            .any(|kind| name.starts_with(kind.as_bytes()));
        let is_shared = section.sh_flags(self.endian) & u64::from(elf::SHF_MERGE | elf::SHF_GROUP);
        (is_constant && is_shared == 0).then(|| section.sh_size(self.endian))
    }

    /// A copy in which each of these sections is named after its part.
    fn renamed(&self, moves: &[(usize, usize)]) -> Result<Vec<u8>, Failure> {
        let (endian, header) = (self.endian, Elf::parse(self.bytes)?);
        let mut sections: Vec<SectionHeader64<_>> = self.sections.iter().copied().collect();
        let table = header.shstrndx(endian, self.bytes)? as usize;
        let mut names = sections[table].data(endian, self.bytes)?.to_vec();
        for &(index, part) in moves {
            let section = &mut sections[index];
            let flags = section.sh_flags(endian) & !u64::from(elf::SHF_WRITE);
            let is_code = flags & u64::from(elf::SHF_EXECINSTR) != 0;
            let kind = if is_code { "code" } else { "constants" };
            section.sh_flags.set(endian, flags);
            section.sh_name.set(endian, names.len().try_into()?);
            names.extend(format!(".{PART_PREFIX}{part}.{kind}\0").bytes());
        }
        let new_table = &mut sections[table];
        new_table.sh_offset.set(endian, self.bytes.len() as u64);
        new_table.sh_size.set(endian, names.len() as u64);
        let (mut bytes, headers) = (
            [self.bytes, &names].concat(),
            pod::bytes_of_slice(&sections),
        );
        bytes[header.e_shoff(endian) as usize..][..headers.len()].copy_from_slice(headers);
        Ok(bytes)
    }
}

/// The section that defines each global symbol.
fn definitions<'a>(members: &[Member<'a>]) -> Result<HashMap<&'a [u8], SectionId>, Failure> {
    let mut found = HashMap::new();
    for (number, member) in members.iter().enumerate() {
        let (symbols, endian) = (&member.symbols, member.endian);
        for (index, symbol) in symbols.enumerate().filter(|(_, symbol)| !symbol.is_local()) {
            if let Some(section) = symbols.symbol_section(endian, symbol, index)? {
                let name = symbols.symbol_name(endian, symbol)?;
                if !symbol.is_weak() || !found.contains_key(name) {
                    found.insert(name, (number, section.0));
                }
            }
        }
    }
    Ok(found)
}

/// Which sections each section refers to, and the sections that run without being referred to.
#[derive(Default)]
struct References {
    from: HashMap<SectionId, Vec<SectionId>>,
    constructors: Vec<SectionId>,
    /// Sections that never run, although something refers to them.
    never_called: Vec<SectionId>,
}

impl References {
    fn among(members: &[Member], globals: &HashMap<&[u8], SectionId>) -> Result<Self, Failure> {
        let mut references = References::default();
        for (number, member) in members.iter().enumerate() {
            let (symbols, endian) = (&member.symbols, member.endian);
            for (index, section) in member.sections.enumerate() {
                if let elf::SHT_PREINIT_ARRAY | elf::SHT_INIT_ARRAY | elf::SHT_FINI_ARRAY =
                    section.sh_type(endian)
                {
                    references.constructors.push((number, index.0));
                }
                let name = member.sections.section_name(endian, section)?;
                if name.starts_with(b".text")
                    && (name.windows(NEVER_CALLED.len())).any(|piece| piece == NEVER_CALLED)
                {
                    references.never_called.push((number, index.0));
                }
                let Some((relocations, _)) = section.rela(endian, member.bytes)? else {
                    continue;
                };
                let source = section.info_link(endian);
                let flags = member.sections.section(source)?.sh_flags(endian);
                if flags & u64::from(elf::SHF_ALLOC) == 0 {
                    continue;
                }
                let targets = references.from.entry((number, source.0)).or_default();
                for relocation in relocations {
                    let index = SymbolIndex(relocation.r_sym(endian, false) as usize);
                    let Ok(symbol) = symbols.symbol(index) else {
                        continue;
                    };
                    targets.extend(if symbol.is_local() {
                        let section = symbols.symbol_section(endian, symbol, index)?;
                        section.map(|section| (number, section.0))
                    } else {
                        globals.get(symbols.symbol_name(endian, symbol)?).copied()
                    });
                }
            }
        }
        Ok(references)
    }

    /// Walks from the roots, and goes on from each section that `enter` says is new.
    fn walk(&self, mut waiting: Vec<SectionId>, mut enter: impl FnMut(SectionId) -> bool) {
        while let Some(section) = waiting.pop() {
            if !self.never_called.contains(&section) && enter(section) {
                waiting.extend(self.from.get(&section).into_iter().flatten());
            }
        }
    }

    /// The sections that `main` does not reach, grouped by the numbers of the entries that do.
    fn groups(
        &self,
        main: SectionId,
        entries: impl Iterator<Item = SectionId>,
    ) -> BTreeMap<Vec<usize>, Vec<SectionId>> {
        let mut always = std::collections::HashSet::new();
        let roots = [&self.constructors[..], &[main]].concat();
        self.walk(roots, |section| always.insert(section));
        let mut users: BTreeMap<SectionId, Vec<usize>> = BTreeMap::new();
        for (number, entry) in entries.enumerate() {
            self.walk(vec![entry], |section| {
                if always.contains(&section) {
                    return false;
                }
                let users = users.entry(section).or_default();
                let is_new = users.last() != Some(&number);
                users.extend(is_new.then_some(number));
                is_new
            });
        }
        let unused = self
            .never_called
            .iter()
            .filter_map(|section| self.from.get(section));
        self.walk(unused.flatten().copied().collect(), |section| {
            let is_new = !always.contains(&section) && !users.contains_key(&section);
            users.extend(is_new.then_some((section, Vec::new())));
            is_new
        });
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (section, users) in users {
            groups.entry(users).or_default().push(section);
        }
        groups
    }
}

/// The numbers of some entries, and sections that only those reach.
type Group = (Vec<usize>, Vec<SectionId>);

/// The large groups. A small one joins the narrowest of them that all its entries need anyway, and
/// failing that it stays behind. `size` is that of a section which can be moved.
fn parts_of(
    groups: BTreeMap<Vec<usize>, Vec<SectionId>>,
    size: impl Fn(&SectionId) -> Option<u64>,
) -> Vec<Group> {
    let movable = |(users, mut sections): Group| {
        sections.retain(|section| size(section).is_some());
        (users, sections)
    };
    let is_large = |group: &Group| group.1.iter().filter_map(&size).sum::<u64>() >= SMALLEST_PART;
    let (mut parts, small): (Vec<_>, Vec<_>) = groups.into_iter().map(movable).partition(is_large);
    for (users, sections) in small {
        let is_wider = |part: &&mut Group| users.iter().all(|user| part.0.contains(user));
        if let Some(part) = parts
            .iter_mut()
            .filter(is_wider)
            .min_by_key(|part| part.0.len())
        {
            part.1.extend(sections);
        }
    }
    parts
}

impl Partition {
    pub fn of(archive: &[u8]) -> Result<Partition, Failure> {
        let mut objects = Vec::new();
        for member in ArchiveFile::parse(archive)?.members() {
            let bytes = member?.data(archive)?;
            objects.push(
                strings::separated(bytes, objects.len())?.map_or(Cow::from(bytes), Cow::from),
            );
        }
        let members = objects.iter().map(|bytes| Member::parse(bytes));
        let members = members.collect::<Result<Vec<_>, _>>()?;
        let globals = definitions(&members)?;
        let entries: BTreeMap<String, SectionId> = globals
            .iter()
            .filter(|(name, _)| name.starts_with(ENTRY_PREFIX.as_bytes()))
            .map(|(name, &section)| (String::from_utf8_lossy(name).into(), section))
            .collect();
        let main = entries
            .get("pellucid_main")
            .ok_or("the runtime has no `pellucid_main`")?;
        let groups =
            References::among(&members, &globals)?.groups(*main, entries.values().copied());
        let entries: Vec<String> = entries.into_keys().collect();
        let size = |&(member, index): &SectionId| members[member].movable_size(index);
        let (mut parts, mut moves) = (Vec::new(), vec![Vec::new(); members.len()]);
        for (users, sections) in parts_of(groups, size) {
            for (member, index) in sections {
                moves[member].push((index, parts.len()));
            }
            parts.push(users.iter().map(|&user| entries[user].clone()).collect());
        }
        let changed = members.iter().zip(moves).filter(|pair| !pair.1.is_empty());
        Ok(Partition {
            entries,
            parts,
            changed_members: changed
                .map(|(member, moves)| member.renamed(&moves))
                .collect::<Result<_, _>>()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_group_joins_a_part_that_its_entries_need_anyway() {
        let (large, small) = (|n| (1, n), |n| (0, n));
        let groups = BTreeMap::from([
            (vec![0], vec![small(0)]),
            (vec![0, 1], vec![large(1)]),
            (vec![0, 1, 2], vec![large(2)]),
            (vec![0, 3], vec![small(3)]),
        ]);
        assert_eq!(
            parts_of(groups, |section| Some(section.0 as u64 * SMALLEST_PART)),
            [
                (vec![0, 1], vec![large(1), small(0)]),
                (vec![0, 1, 2], vec![large(2)])
            ]
        );
    }

    #[test]
    fn sections_are_grouped_by_the_entries_that_reach_them() {
        let id = |index| (0, index);
        let edges = [
            (0, [1, 8]),
            (8, [5, 9]),
            (2, [1, 4]),
            (3, [4, 6]),
            (4, [5, 4]),
            (7, [6, 6]),
        ];
        let references = References {
            from: edges.map(|(from, to)| (id(from), to.map(id).into())).into(),
            constructors: vec![id(7)],
            never_called: vec![id(8)],
        };
        assert_eq!(
            references.groups(id(0), [2, 3].map(id).into_iter()),
            BTreeMap::from([
                (vec![], vec![id(9)]),
                (vec![0], vec![id(2)]),
                (vec![0, 1], vec![id(4), id(5)]),
                (vec![1], vec![id(3)]),
            ])
        );
    }
}
