//! Writes the executable: the start of the image as it is, then the added sections, then tables.

use object::read::elf::{FileHeader as _, ProgramHeader as _, SectionHeader as _, Sym as _};
use object::write::elf::{FileHeader, ProgramHeader, SectionHeader, SectionIndex, Sym, Writer};
use object::{Endianness, elf};

use super::program::{Area, Kind};
use super::{Image, Program};
use crate::link::prelink::{Failure, PROGRAM_SECTIONS};

/// The section by which `perf` finds the tables for walking the stack.
const FRAME_INDEX: &[u8] = b".eh_frame_hdr";

/// Where a section of the executable comes from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Image(usize),
    Program(Kind),
}

struct Section<'a> {
    origin: Origin,
    name: &'a [u8],
    header: SectionHeader,
    /// What is still to be written. The sections that every program has are copied in one piece.
    bytes: &'a [u8],
}

impl<'a> Section<'a> {
    fn of_image(image: &Image<'a>, index: usize) -> Result<Section<'a>, Failure> {
        let (endian, section) = (
            image.endian,
            image.sections.section(object::SectionIndex(index))?,
        );
        Ok(Section {
            origin: Origin::Image(index),
            name: image.sections.section_name(endian, section)?,
            header: SectionHeader {
                name: None,
                sh_type: section.sh_type(endian),
                sh_flags: section.sh_flags(endian),
                sh_addr: section.sh_addr(endian),
                sh_offset: section.sh_offset(endian),
                sh_size: section.sh_size(endian),
                sh_link: section.sh_link(endian),
                sh_info: section.sh_info(endian),
                sh_addralign: section.sh_addralign(endian),
                sh_entsize: section.sh_entsize(endian),
            },
            bytes: section.data(endian, image.bytes)?,
        })
    }

    /// The C library's start-up looks at the start of the tables for walking the stack, and takes
    /// zeros to mean that there are none.
    fn in_place_of_frames(frames: Section<'a>) -> Section<'a> {
        Section {
            name: b".lucid.no_frames",
            header: SectionHeader {
                sh_type: elf::SHT_NOBITS,
                sh_flags: (elf::SHF_ALLOC | elf::SHF_WRITE).into(),
                sh_size: frames.header.sh_size.min(4096),
                ..frames.header
            },
            bytes: &[],
            ..frames
        }
    }

    fn of_program(area: &'a Area) -> Section<'a> {
        let (name, sh_type, flags) = match area.kind {
            Kind::Code => (PROGRAM_SECTIONS[0], elf::SHT_PROGBITS, elf::SHF_EXECINSTR),
            Kind::Constants => (PROGRAM_SECTIONS[1], elf::SHT_PROGBITS, 0),
            Kind::Data => (PROGRAM_SECTIONS[2], elf::SHT_PROGBITS, elf::SHF_WRITE),
            Kind::Zeros => (".lucid.bss", elf::SHT_NOBITS, elf::SHF_WRITE),
        };
        Section {
            origin: Origin::Program(area.kind),
            name: name.as_bytes(),
            header: SectionHeader {
                name: None,
                sh_type,
                sh_flags: (elf::SHF_ALLOC | flags).into(),
                sh_addr: area.address,
                sh_offset: 0,
                sh_size: area.size,
                sh_link: 0,
                sh_info: 0,
                sh_addralign: area.alignment,
                sh_entsize: 0,
            },
            bytes: &area.bytes,
        }
    }
}

/// The image's program headers for what every program has.
fn common_segments(image: &Image) -> Result<Vec<ProgramHeader>, Failure> {
    let endian = image.endian;
    let end = image
        .sections
        .section(image.first_optional)?
        .sh_addr(endian);
    let copy = |segment: &elf::ProgramHeader64<Endianness>| ProgramHeader {
        p_type: segment.p_type(endian),
        p_flags: segment.p_flags(endian),
        p_offset: segment.p_offset(endian),
        p_vaddr: segment.p_vaddr(endian),
        p_paddr: segment.p_paddr(endian),
        p_filesz: segment.p_filesz(endian),
        p_memsz: segment.p_memsz(endian),
        p_align: segment.p_align(endian),
    };
    // RISC-V's attributes have a header, but are not loaded.
    let is_common = |segment: &ProgramHeader| {
        segment.p_vaddr + segment.p_memsz <= end && segment.p_filesz <= segment.p_memsz
    };
    Ok(image.segments.iter().map(copy).filter(is_common).collect())
}

fn segment_of(header: &SectionHeader, alignment: u64) -> ProgramHeader {
    let has = |flag: u32| header.sh_flags & u64::from(flag) != 0;
    ProgramHeader {
        p_type: elf::PT_LOAD,
        p_flags: match () {
            _ if has(elf::SHF_EXECINSTR) => elf::PF_R | elf::PF_X,
            _ if has(elf::SHF_WRITE) => elf::PF_R | elf::PF_W,
            _ => elf::PF_R,
        },
        p_offset: header.sh_offset,
        p_vaddr: header.sh_addr,
        p_paddr: header.sh_addr,
        p_filesz: header.sh_size,
        p_memsz: header.sh_size,
        p_align: alignment,
    }
}

/// Gives the added sections offsets from `end` on, and segments. Zeros join the data before them, and
/// the index of the frames joins those.
fn add_segments(segments: &mut Vec<ProgramHeader>, added: &mut [Section], mut end: u64, page: u64) {
    for Section {
        name,
        header,
        bytes,
        ..
    } in added
    {
        if let (elf::SHT_NOBITS, Some(data)) = (header.sh_type, segments.last_mut()) {
            data.p_memsz = header.sh_addr + header.sh_size - data.p_vaddr;
            header.sh_offset = end;
            continue;
        }
        header.sh_offset = end + header.sh_addr.wrapping_sub(end) % page;
        end = header.sh_offset + bytes.len() as u64;
        match segments.last_mut().filter(|_| *name == FRAME_INDEX) {
            Some(frames) => {
                frames.p_filesz = end - frames.p_offset;
                frames.p_memsz = frames.p_filesz;
            }
            None => segments.push(segment_of(header, page)),
        }
    }
    segments.retain(|segment| segment.p_memsz > 0);
}

/// The symbols of the sections that are kept, with their names, and the local ones first.
fn symbols<'a>(
    image: &Image<'a>,
    program: &Program<'a>,
    sections: &[Section],
) -> Result<Vec<(&'a [u8], Sym)>, Failure> {
    let mut symbols = Vec::new();
    let mut add = |name, origin, st_info, st_value, st_size| {
        if let Some(position) = sections.iter().position(|one| one.origin == origin) {
            let symbol = Sym {
                name: None,
                section: Some(SectionIndex(position as u32 + 1)),
                st_info,
                st_other: 0,
                st_shndx: 0,
                st_value,
                st_size,
            };
            symbols.push((name, symbol));
        }
    };
    let endian = image.endian;
    for symbol in image.symbols.iter() {
        let name = image.symbols.symbol_name(endian, symbol)?;
        if !name.is_empty() && !name.starts_with(crate::link::prelink::PART_PREFIX.as_bytes()) {
            let origin = Origin::Image(symbol.st_shndx(endian).into());
            let (value, size) = (symbol.st_value(endian), symbol.st_size(endian));
            add(name, origin, symbol.st_info(), value, size);
        }
    }
    for symbol in &program.symbols {
        let origin = Origin::Program(symbol.kind);
        add(
            symbol.name,
            origin,
            symbol.info,
            symbol.address,
            symbol.size,
        );
    }
    symbols.sort_by_key(|(_, symbol)| !is_local(symbol));
    Ok(symbols)
}

fn is_local(symbol: &Sym) -> bool {
    symbol.st_info >> 4 == elf::STB_LOCAL
}

/// The executable's contents, with every loaded byte at its offset.
struct Layout<'a> {
    segments: Vec<ProgramHeader>,
    sections: Vec<Section<'a>>,
    /// The start of the image, of which only the headers change.
    common: &'a [u8],
}

impl<'a> Layout<'a> {
    fn of(
        image: &Image<'a>,
        program: &'a Program,
        keeps_frames: bool,
    ) -> Result<Layout<'a>, Failure> {
        let (mut segments, unloaded): (Vec<_>, Vec<_>) = (common_segments(image)?.into_iter())
            .partition(|segment| segment.p_type == elf::PT_LOAD);
        let ends = segments.iter().map(|one| one.p_offset + one.p_filesz);
        let end = ends.max().unwrap_or(0);
        let mut sections = Vec::new();
        for index in 1..image.first_optional.0 {
            sections.push(Section {
                bytes: &[],
                ..Section::of_image(image, index)?
            });
        }
        let first_added = sections.len();
        let frames = Section::of_image(image, image.first_optional.0)?;
        match keeps_frames {
            true => sections.extend([
                frames,
                Section::of_image(image, image.first_optional.0 + 1)?,
            ]),
            false => sections.push(Section::in_place_of_frames(frames)),
        }
        for part in image.parts_for(&program.imports) {
            sections.push(Section::of_image(image, part.0)?);
        }
        sections.extend(program.areas.iter().map(Section::of_program));
        add_segments(&mut segments, &mut sections[first_added..], end, image.page);
        segments.extend(unloaded);
        let index = sections.iter().find(|one| one.name == FRAME_INDEX);
        segments.extend(index.map(|index| ProgramHeader {
            p_type: elf::PT_GNU_EH_FRAME,
            ..segment_of(&index.header, index.header.sh_addralign)
        }));
        if segments.len() > image.segments.len() {
            return Err("the image has no room for the program's headers".into());
        }
        let common = image.bytes.get(..end as usize);
        Ok(Layout {
            segments,
            sections,
            common: common.ok_or("the image is cut short")?,
        })
    }

    fn end(&self) -> usize {
        let written = self.sections.iter().filter(|one| !one.bytes.is_empty());
        let ends = written.map(|one| one.header.sh_offset as usize + one.bytes.len());
        ends.fold(self.common.len(), usize::max)
    }

    fn write_loaded(&self, image: &Image, writer: &mut Writer) -> Result<(), Failure> {
        let (header, endian) = (image.header, image.endian);
        writer.write_file_header(&FileHeader {
            os_abi: header.e_ident.os_abi,
            abi_version: header.e_ident.abi_version,
            e_type: elf::ET_EXEC,
            e_machine: header.e_machine(endian),
            e_entry: header.e_entry(endian),
            e_flags: header.e_flags(endian),
        })?;
        writer.write_align_program_headers();
        for segment in &self.segments {
            writer.write_program_header(segment);
        }
        writer.pad_until(header.e_phoff(endian) as usize + size_of_val(image.segments));
        writer.write(&self.common[writer.len()..]);
        for section in self.sections.iter().filter(|one| !one.bytes.is_empty()) {
            writer.pad_until(section.header.sh_offset as usize);
            writer.write(section.bytes);
        }
        Ok(())
    }
}

pub fn executable(
    image: &Image,
    program: &Program,
    keeps_symbols: bool,
) -> Result<Vec<u8>, Failure> {
    let mut layout = Layout::of(image, program, keeps_symbols)?;
    let mut symbols = match keeps_symbols {
        true => symbols(image, program, &layout.sections)?,
        false => Vec::new(),
    };
    let mut bytes = Vec::new();
    let mut writer = Writer::new(image.endian, true, &mut bytes);

    writer.reserve_file_header();
    writer.reserve_program_headers(layout.segments.len() as u32);
    writer.reserve_until(layout.end());
    for section in &mut layout.sections {
        writer.reserve_section_index();
        section.header.name = Some(writer.add_section_name(section.name));
    }
    if keeps_symbols {
        writer.reserve_symtab_section_index();
        writer.reserve_strtab_section_index();
        for (name, symbol) in &mut symbols {
            writer.reserve_symbol_index(symbol.section);
            symbol.name = Some(writer.add_string(name));
        }
        writer.reserve_symtab();
        writer.reserve_strtab();
    }
    writer.reserve_shstrtab_section_index();
    writer.reserve_shstrtab();
    writer.reserve_section_headers();

    layout.write_loaded(image, &mut writer)?;
    writer.write_null_symbol();
    for (_, symbol) in &symbols {
        writer.write_symbol(symbol);
    }
    writer.write_strtab();
    writer.write_shstrtab();
    writer.write_null_section_header();
    for section in &mut layout.sections {
        // The C library's own relocations are the only section that names another.
        if section.header.sh_type == elf::SHT_RELA {
            section.header.sh_link = writer.symtab_index().0;
        }
        writer.write_section_header(&section.header);
    }
    let locals = symbols.partition_point(|(_, symbol)| is_local(symbol));
    writer.write_symtab_section_header(locals as u32 + 1);
    writer.write_strtab_section_header();
    writer.write_shstrtab_section_header();
    Ok(bytes)
}
