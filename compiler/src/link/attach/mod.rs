//! Adds a program's object file to a copy of the runtime's image, with no other tool.
//!
//! The result is an ordinary static ELF file: the image's own segments, the parts that the program
//! needs, and the program's code, constants and data. No segment is both writable and executable,
//! and the same inputs give the same bytes. `prelink` describes the image.

mod image;
mod program;
mod relocation;
mod write;

use object::Endianness;
use object::elf::FileHeader64;

use super::prelink::Failure;
use image::Image;
use program::Program;

type Elf = FileHeader64<Endianness>;

pub fn attach(image: &[u8], object: &[u8], keeps_symbols: bool) -> Result<Vec<u8>, Failure> {
    let image = Image::parse(image)?;
    let program = Program::place(object, &image)?;
    write::executable(&image, &program, keeps_symbols)
}
