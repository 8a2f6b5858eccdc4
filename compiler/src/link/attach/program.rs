//! Gives each section of a program's object file an address after the image, and relocates it.

use object::read::elf::{FileHeader, Rela, SectionHeader, SectionTable, Sym, SymbolTable};
use object::{Endianness, SymbolIndex, elf};

use super::relocation::{self, Relocation};
use super::{Elf, Image};
use crate::link::prelink::Failure;

/// The object's sections are gathered by kind, in this order.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Code,
    Constants,
    Data,
    Zeros,
}

/// All the sections of one kind.
pub struct Area {
    pub kind: Kind,
    pub address: u64,
    pub alignment: u64,
    /// Empty for zeros.
    pub bytes: Vec<u8>,
    pub size: u64,
}

pub struct Symbol<'a> {
    pub name: &'a [u8],
    pub kind: Kind,
    pub info: u8,
    pub address: u64,
    pub size: u64,
}

pub struct Program<'a> {
    /// One for each kind.
    pub areas: Vec<Area>,
    pub symbols: Vec<Symbol<'a>>,
    /// The runtime's entry points that it names.
    pub imports: Vec<&'a [u8]>,
}

fn kind_of(section: &elf::SectionHeader64<Endianness>, endian: Endianness) -> Option<Kind> {
    let has = |flag: u32| section.sh_flags(endian) & u64::from(flag) != 0;
    match section.sh_type(endian) {
        _ if !has(elf::SHF_ALLOC) => None,
        elf::SHT_NOBITS => Some(Kind::Zeros),
        _ if has(elf::SHF_EXECINSTR) => Some(Kind::Code),
        _ if has(elf::SHF_WRITE) => Some(Kind::Data),
        _ => Some(Kind::Constants),
    }
}

struct Object<'a> {
    bytes: &'a [u8],
    endian: Endianness,
    machine: u16,
    sections: SectionTable<'a, Elf>,
    symbols: SymbolTable<'a, Elf>,
}

/// The kind and address of each section that is loaded.
type Placement = Vec<Option<(Kind, u64)>>;

impl Object<'_> {
    /// The code starts at the image's `main`, with room for a jump to the object's own.
    fn lay_out(&self, image: &Image) -> Result<(Vec<Area>, Placement), Failure> {
        let (mut areas, mut placement) = (Vec::new(), vec![None; self.sections.len()]);
        let (endian, mut end) = (self.endian, image.main);
        for kind in [Kind::Code, Kind::Constants, Kind::Data, Kind::Zeros] {
            let sections = || {
                let all = self.sections.enumerate();
                all.filter(|(_, section)| kind_of(section, endian) == Some(kind))
            };
            let alignment = sections().fold(1, |most, one| one.1.sh_addralign(endian).max(most));
            // A new segment is a page further on in memory, and so needs no padding in the file.
            if let Kind::Constants | Kind::Data = kind {
                end += image.page;
            }
            let (address, mut bytes) = (end.next_multiple_of(alignment), Vec::new());
            if kind == Kind::Code {
                bytes.extend(relocation::jump(self.machine)?.0);
            }
            end = address + bytes.len() as u64;
            for (index, section) in sections() {
                let start = end.next_multiple_of(section.sh_addralign(endian).max(1));
                placement[index.0] = Some((kind, start));
                end = start + section.sh_size(endian);
                if kind != Kind::Zeros {
                    bytes.resize((start - address) as usize, 0);
                    bytes.extend(section.data(endian, self.bytes)?);
                }
            }
            areas.push(Area {
                kind,
                address,
                alignment,
                bytes,
                size: end - address,
            });
        }
        Ok((areas, placement))
    }
}

impl<'a> Program<'a> {
    pub fn place(bytes: &'a [u8], image: &Image) -> Result<Program<'a>, Failure> {
        let header = Elf::parse(bytes)?;
        let (endian, machine) = (image.endian, image.header.e_machine(image.endian));
        if header.e_machine(endian) != machine {
            return Err("the object and the image are for different processors".into());
        }
        let sections = header.sections(endian, bytes)?;
        let object = Object {
            bytes,
            endian,
            machine,
            symbols: sections.symbols(endian, bytes, elf::SHT_SYMTAB)?,
            sections,
        };
        let (areas, placement) = object.lay_out(image)?;
        let mut program = Program {
            areas,
            symbols: Vec::new(),
            imports: Vec::new(),
        };
        let addresses = program.resolve(&object, &placement, image)?;
        program.relocate(&object, &placement, &addresses)?;
        Ok(program)
    }

    /// The address of each symbol of the object.
    fn resolve(
        &mut self,
        object: &Object<'a>,
        placement: &Placement,
        image: &Image,
    ) -> Result<Vec<u64>, Failure> {
        let (endian, symbols) = (object.endian, &object.symbols);
        let mut addresses = vec![0; symbols.len()];
        for (index, symbol) in symbols.enumerate().skip(1) {
            let name = symbols.symbol_name(endian, symbol)?;
            let section = symbols.symbol_section(endian, symbol, index)?;
            if symbol.is_undefined(endian) {
                addresses[index.0] = image.entry(name)?;
                self.imports.push(name);
            } else if let Some((kind, start)) = section.and_then(|at| *placement.get(at.0)?) {
                addresses[index.0] = start + symbol.st_value(endian);
                if !name.is_empty() && !name.starts_with(b".L") {
                    self.symbols.push(Symbol {
                        name,
                        kind,
                        info: symbol.st_info(),
                        address: addresses[index.0],
                        size: symbol.st_size(endian),
                    });
                }
            }
        }
        Ok(addresses)
    }

    fn relocate(
        &mut self,
        object: &Object,
        placement: &Placement,
        addresses: &[u64],
    ) -> Result<(), Failure> {
        let endian = object.endian;
        let main = self.symbols.iter().find(|symbol| symbol.name == b"main");
        let jump = relocation::jump(object.machine)?.1;
        let mut relocations: [Vec<Relocation>; 4] = Default::default();
        relocations[Kind::Code as usize].push(Relocation {
            place: self.areas[Kind::Code as usize].address + jump.place,
            target: (main.ok_or("the program has no `main`")?.address).wrapping_add(jump.target),
            ..jump
        });
        for section in object.sections.iter() {
            let Some((listed, _)) = section.rela(endian, object.bytes)? else {
                continue;
            };
            let Some(&Some((kind, start))) = placement.get(section.info_link(endian).0) else {
                continue;
            };
            for one in listed {
                let SymbolIndex(symbol) = one.symbol(endian, false).unwrap_or(SymbolIndex(0));
                let address = addresses.get(symbol).ok_or("a symbol is missing")?;
                relocations[kind as usize].push(Relocation {
                    kind: one.r_type(endian, false),
                    place: start + one.r_offset(endian),
                    target: address.wrapping_add_signed(one.r_addend(endian)),
                });
            }
        }
        for (area, relocations) in self.areas.iter_mut().zip(relocations) {
            relocation::apply(object.machine, &mut area.bytes, area.address, relocations)?;
        }
        Ok(())
    }
}
