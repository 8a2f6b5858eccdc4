//! The relocations that Cranelift writes for static code, on each of the four processors.

use object::elf::*;

use crate::link::prelink::Failure;

#[derive(Clone, Copy)]
pub struct Relocation {
    pub kind: u32,
    /// The address of the bytes to change.
    pub place: u64,
    /// The symbol's address plus the addend.
    pub target: u64,
}

/// A jump, and its relocation, whose place and target are offsets from the jump and its goal.
pub fn jump(machine: u16) -> Result<(&'static [u8], Relocation), Failure> {
    let (code, kind, place, addend): (&[u8], _, _, i64) = match machine {
        EM_X86_64 => (b"\xe9\0\0\0\0", R_X86_64_PC32, 1, -4),
        EM_AARCH64 => (b"\0\0\0\x14", R_AARCH64_JUMP26, 0, 0),
        // auipc t1, 0; jr t1
        EM_RISCV => (b"\x17\x03\0\0\x67\0\x03\0", R_RISCV_CALL_PLT, 0, 0),
        EM_S390 => (b"\xc0\xf4\0\0\0\0", R_390_PC32DBL, 2, 2),
        _ => return Err(format!("ELF machine {machine} is not known").into()),
    };
    let relocation = Relocation {
        kind,
        place,
        target: addend as u64,
    };
    Ok((code, relocation))
}

/// The value, cut to a signed field of this width, if it fits.
fn field(value: i64, bits: u32) -> Result<u32, Failure> {
    match value >> (bits - 1) {
        0 | -1 => Ok(value as u32 & u32::MAX >> (32 - bits)),
        _ => Err("the program is too large for its processor's jumps".into()),
    }
}

fn room<const N: usize>(bytes: &mut [u8], at: usize) -> Result<&mut [u8; N], Failure> {
    let room = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut);
    Ok(room.ok_or("a relocation lies outside its section")?)
}

/// Replaces the masked bits of a little-endian instruction.
fn insert(bytes: &mut [u8], at: usize, mask: u32, bits: u32) -> Result<(), Failure> {
    let instruction = room(bytes, at)?;
    *instruction = (u32::from_le_bytes(*instruction) & !mask | bits & mask).to_le_bytes();
    Ok(())
}

/// Applies relocations to bytes that will be loaded at `address`.
pub fn apply(
    machine: u16,
    bytes: &mut [u8],
    address: u64,
    mut relocations: Vec<Relocation>,
) -> Result<(), Failure> {
    relocations.sort_by_key(|relocation| relocation.place);
    let distance_of = |one: &Relocation| one.target.wrapping_sub(one.place) as i64;
    for one in &relocations {
        let (at, distance) = (one.place.wrapping_sub(address) as usize, distance_of(one));
        match (machine, one.kind) {
            (EM_X86_64, R_X86_64_64) | (EM_AARCH64, R_AARCH64_ABS64) | (EM_RISCV, R_RISCV_64) => {
                *room(bytes, at)? = one.target.to_le_bytes();
            }
            (EM_X86_64, R_X86_64_PC32 | R_X86_64_PLT32) => {
                *room(bytes, at)? = field(distance, 32)?.to_le_bytes();
            }
            (EM_AARCH64, R_AARCH64_CALL26 | R_AARCH64_JUMP26) => {
                insert(bytes, at, 0x03ff_ffff, field(distance >> 2, 26)?)?;
            }
            (EM_AARCH64, R_AARCH64_ADR_PREL_PG_HI21) => {
                let pages = field((one.target >> 12) as i64 - (one.place >> 12) as i64, 21)?;
                insert(bytes, at, 0x60ff_ffe0, (pages & 3) << 29 | pages >> 2 << 5)?;
            }
            (EM_AARCH64, R_AARCH64_ADD_ABS_LO12_NC) => {
                insert(bytes, at, 0xfff << 10, (one.target as u32) << 10)?;
            }
            (EM_RISCV, R_RISCV_CALL_PLT | R_RISCV_PCREL_HI20) => {
                // The low twelve bits are signed, so the rest is rounded to the nearest.
                let high = field((distance + 0x800) >> 12, 20)?;
                insert(bytes, at, 0xffff_f000, high << 12)?;
                if one.kind == R_RISCV_CALL_PLT {
                    insert(bytes, at + 4, 0xfff0_0000, (distance as u32) << 20)?;
                }
            }
            (EM_RISCV, R_RISCV_PCREL_LO12_I) => {
                // Its target is the instruction that holds the high bits of the distance.
                let high = relocations
                    .binary_search_by_key(&one.target, |relocation| relocation.place)
                    .map_err(|_| "a relocation lacks its other half")?;
                let low = distance_of(&relocations[high]) as u32;
                insert(bytes, at, 0xfff0_0000, low << 20)?;
            }
            (EM_S390, R_390_64) => *room(bytes, at)? = one.target.to_be_bytes(),
            (EM_S390, R_390_PC32DBL | R_390_PLT32DBL) => {
                if distance % 2 != 0 {
                    return Err("code refers to an odd address".into());
                }
                *room(bytes, at)? = field(distance >> 1, 32)?.to_be_bytes();
            }
            (_, kind) => {
                return Err(format!("relocation {kind} of machine {machine} is not known").into());
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 0x50_0000;

    fn relocated(machine: u16, code: &[u8], listed: &[(u32, u64, u64)]) -> Option<Vec<u8>> {
        let relocations = listed.iter().map(|&(kind, offset, target)| Relocation {
            kind,
            place: START + offset,
            target,
        });
        let mut bytes = code.to_vec();
        apply(machine, &mut bytes, START, relocations.collect()).ok()?;
        Some(bytes)
    }

    fn jump_to(machine: u16, goal: u64) -> Option<Vec<u8>> {
        let (code, one) = jump(machine).unwrap();
        let target = goal.wrapping_add(one.target);
        relocated(machine, code, &[(one.kind, one.place, target)])
    }

    fn words(instructions: [u32; 2]) -> Vec<u8> {
        instructions.map(u32::to_le_bytes).concat()
    }

    #[test]
    fn jumps_go_backwards() {
        let back = |machine| jump_to(machine, START - 0x1004).unwrap();
        assert_eq!(back(EM_X86_64), b"\xe9\xf7\xef\xff\xff");
        assert_eq!(back(EM_AARCH64), 0x17ff_fbff_u32.to_le_bytes());
        assert_eq!(back(EM_RISCV), words([0xffff_f317, 0xffc3_0067]));
        assert_eq!(back(EM_S390), b"\xc0\xf4\xff\xff\xf7\xfe");
    }

    #[test]
    fn a_jump_that_does_not_reach_is_refused() {
        assert!(jump_to(EM_AARCH64, START + (1 << 27) - 4).is_some());
        assert!(jump_to(EM_AARCH64, START + (1 << 27)).is_none());
        assert!(jump_to(EM_X86_64, START + (1 << 32)).is_none());
    }

    #[test]
    fn an_address_is_split_over_two_instructions() {
        let goal = START + 0x5abc;
        let arm = [
            (R_AARCH64_ADR_PREL_PG_HI21, 0, goal),
            (R_AARCH64_ADD_ABS_LO12_NC, 4, goal),
        ];
        assert_eq!(
            relocated(EM_AARCH64, &words([0x9000_0000, 0x9100_0000]), &arm),
            Some(words([0xb000_0020, 0x912a_f000]))
        );
        let riscv = [
            (R_RISCV_PCREL_LO12_I, 4, START),
            (R_RISCV_PCREL_HI20, 0, goal),
        ];
        assert_eq!(
            relocated(EM_RISCV, &words([0x0000_0517, 0x0005_0513]), &riscv),
            Some(words([0x0000_6517, 0xabc5_0513]))
        );
    }
}
