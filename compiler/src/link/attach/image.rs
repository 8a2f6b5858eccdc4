//! Reads the runtime's image: its entry points, its parts, and where a program goes.

use foldhash::{HashMap, HashMapExt};
use object::elf::{self, ProgramHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, SectionTable, Sym, SymbolTable};
use object::{Endianness, SectionIndex};

use super::Elf;
use crate::link::prelink::{ENTRY_PREFIX, Failure, PART_PREFIX, PROGRAM_SECTIONS};

pub struct Image<'a> {
    pub bytes: &'a [u8],
    pub endian: Endianness,
    pub header: &'a Elf,
    pub segments: &'a [ProgramHeader64<Endianness>],
    pub sections: SectionTable<'a, Elf>,
    pub symbols: SymbolTable<'a, Elf>,
    /// The tables for walking the stack. The sections before them are in every program.
    pub first_optional: SectionIndex,
    /// The address of `main`, where the program's code starts.
    pub main: u64,
    /// A segment's address and its offset in the file must be equal modulo this.
    pub page: u64,
    entries: HashMap<&'a [u8], u64>,
    /// Each part, with an entry point that needs it.
    needs: Vec<(SectionIndex, &'a [u8])>,
}

impl<'a> Image<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Image<'a>, Failure> {
        let header = Elf::parse(bytes)?;
        let endian = header.endian()?;
        let segments = header.program_headers(endian, bytes)?;
        let sections = header.sections(endian, bytes)?;
        let symbols = sections.symbols(endian, bytes, elf::SHT_SYMTAB)?;
        let (mut entries, mut needs) = (HashMap::new(), Vec::new());
        // Global symbols come last, and the many local ones need not even be paged in.
        let first_global = sections.section(symbols.section())?.sh_info(endian);
        for symbol in symbols.iter().skip(first_global as usize) {
            let name = symbols.symbol_name(endian, symbol)?;
            if name.starts_with(ENTRY_PREFIX.as_bytes()) {
                entries.insert(name, symbol.st_value(endian));
            } else if name.starts_with(PART_PREFIX.as_bytes()) {
                let entry = name.rsplit(|&byte| byte == b'.').next().unwrap_or(name);
                needs.push((SectionIndex(symbol.st_shndx(endian).into()), entry));
            }
        }
        let first_named = |prefix: &str| {
            let found = sections.enumerate().find(|(_, section)| {
                let name = sections.section_name(endian, section);
                name.is_ok_and(|name| name.starts_with(prefix.as_bytes()))
            });
            found.ok_or("the image has no place for a program")
        };
        let loaded = segments
            .iter()
            .filter(|segment| segment.p_type(endian) == elf::PT_LOAD);
        let page = loaded.map(|segment| segment.p_align(endian)).max();
        Ok(Image {
            bytes,
            endian,
            header,
            segments,
            first_optional: first_named(".eh_frame")?.0,
            main: first_named(PROGRAM_SECTIONS[0])?.1.sh_addr(endian),
            page: page.ok_or("the image has no segments")?,
            sections,
            symbols,
            entries,
            needs,
        })
    }

    pub fn entry(&self, name: &[u8]) -> Result<u64, Failure> {
        let missing = || format!("the runtime has no `{}`", name.escape_ascii()).into();
        self.entries.get(name).copied().ok_or_else(missing)
    }

    /// The parts that these entry points need, in the order of their addresses.
    pub fn parts_for(&self, imports: &[&[u8]]) -> Vec<SectionIndex> {
        let needed = self.needs.iter().filter(|need| imports.contains(&need.1));
        let mut parts: Vec<SectionIndex> = needed.map(|need| need.0).collect();
        parts.sort_by_key(|part| part.0);
        parts.dedup();
        parts
    }
}
