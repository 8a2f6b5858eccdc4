//! Gives each string constant of an object a section of its own.
//!
//! A compiler puts all the strings that end in NUL in one section, for the linker to merge. Every
//! program would then carry the messages of every part.

use std::collections::HashMap;

use object::elf::{self, FileHeader64, Rela64, SectionHeader64, Sym64};
use object::read::elf::{FileHeader, SectionHeader, Sym};
use object::{Endianness, SectionIndex, SymbolIndex, pod};

use super::Failure;

/// Fewer bytes of strings than this are left as they are.
const FEWEST: u64 = 1 << 10;

/// Appends a table to an object, and gives where.
fn append(bytes: &mut Vec<u8>, table: &[u8]) -> u64 {
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes.extend_from_slice(table);
    (bytes.len() - table.len()) as u64
}

/// A copy of the object in which nothing refers to that section, if it has one. The new sections
/// describe the same bytes. Their symbols are global, so that the others keep their numbers, and
/// are told from those of other objects by `number`.
pub fn separated(object: &[u8], number: usize) -> Result<Option<Vec<u8>>, Failure> {
    let mut header = *FileHeader64::<Endianness>::parse(object)?;
    let endian = header.endian()?;
    let table = header.sections(endian, object)?;
    let old_symbols = table.symbols(endian, object, elf::SHT_SYMTAB)?;
    let found = table.section_by_name(endian, b".rodata.str1.1");
    let Some((shared, whole)) = found.filter(|found| found.1.sh_size(endian) >= FEWEST) else {
        return Ok(None);
    };
    let text = whole.data(endian, object)?;
    let mut sections: Vec<SectionHeader64<_>> = table.iter().copied().collect();
    if sections.len() + text.split(|&byte| byte == 0).count() >= elf::SHN_LORESERVE.into() {
        return Ok(None);
    }
    let mut symbols: Vec<Sym64<_>> = old_symbols.symbols().into();
    let mut names = sections[old_symbols.string_section().0]
        .data(endian, object)?
        .to_vec();
    let (mut bytes, mut by_start) = (object.to_vec(), HashMap::new());
    let mut symbol_of = |start: usize| {
        let length = text[start..].iter().take_while(|&&byte| byte != 0).count();
        let (mut section, mut symbol) = (*whole, Sym64::default());
        section.sh_flags.set(endian, elf::SHF_ALLOC.into());
        section.sh_entsize.set(endian, 0);
        section
            .sh_offset
            .set(endian, whole.sh_offset(endian) + start as u64);
        section
            .sh_size
            .set(endian, (length + 1).min(text.len() - start) as u64);
        symbol.st_name.set(endian, names.len() as u32);
        symbol.st_shndx.set(endian, sections.len() as u16);
        symbol.set_st_info(elf::STB_GLOBAL, elf::STT_OBJECT);
        symbol.st_other = elf::STV_HIDDEN;
        names.extend(format!(".L{number}.{start}\0").bytes());
        sections.push(section);
        symbols.push(symbol);
        symbols.len() as u32 - 1
    };
    for section in table.iter() {
        let Some((relocations, _)) = section.rela(endian, object)? else {
            continue;
        };
        let mut relocations: Vec<Rela64<_>> = relocations.into();
        for relocation in &mut relocations {
            let index = SymbolIndex(relocation.r_sym(endian, false) as usize);
            let is_string =
                |symbol: &&Sym64<_>| SectionIndex(symbol.st_shndx(endian).into()) == shared;
            let Some(symbol) = old_symbols.symbol(index).ok().filter(is_string) else {
                continue;
            };
            // As for the linker's own merging, the addend picks the string only if no symbol does.
            let (mut offset, mut addend) = (
                symbol.st_value(endian) as i64,
                relocation.r_addend.get(endian),
            );
            if symbol.st_type() == elf::STT_SECTION {
                offset += std::mem::take(&mut addend);
            }
            let before = text
                .get(..offset as usize)
                .filter(|before| before.len() < text.len());
            let before = before.ok_or("a string lies outside its section")?;
            let start = before
                .iter()
                .rposition(|&byte| byte == 0)
                .map_or(0, |end| end + 1);
            let own = *by_start.entry(start).or_insert_with(|| symbol_of(start));
            relocation.set_r_info(endian, false, own, relocation.r_type(endian, false));
            relocation
                .r_addend
                .set(endian, addend + offset - start as i64);
        }
        let changed = pod::bytes_of_slice(&relocations);
        bytes[section.sh_offset(endian) as usize..][..changed.len()].copy_from_slice(changed);
    }
    for (index, contents) in [
        (old_symbols.section(), pod::bytes_of_slice(&symbols)),
        (old_symbols.string_section(), &names),
    ] {
        sections[index.0]
            .sh_offset
            .set(endian, append(&mut bytes, contents));
        sections[index.0].sh_size.set(endian, contents.len() as u64);
    }
    header
        .e_shoff
        .set(endian, append(&mut bytes, pod::bytes_of_slice(&sections)));
    header.e_shnum.set(endian, sections.len() as u16);
    bytes[..size_of_val(&header)].copy_from_slice(pod::bytes_of(&header));
    Ok(Some(bytes))
}
