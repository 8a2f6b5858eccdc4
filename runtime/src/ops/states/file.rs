//! The envelope of a state, as `docs/merging.md` describes it. People keep these files.

use std::io::Read;

use flate2::Crc;

const MAGIC: &[u8; 8] = b"LUCSTATE";
const VERSION: u32 = 1;
const HEADER: usize = 8 + 4 + 4 + 32 + 8;
/// The flag for a piece of which some rows were left out.
const HAD_BAD_ROWS: u32 = 1;

pub struct Piece {
    pub had_bad_rows: bool,
    pub body: Vec<u8>,
}

fn checksum(header: &[u8], body: &[u8]) -> [u8; 4] {
    let mut crc = Crc::new();
    crc.update(header);
    crc.update(body);
    crc.sum().to_le_bytes()
}

impl Piece {
    /// What comes before the body, and what comes after it.
    pub fn envelope(&self, digest: &[u8; 32]) -> (Vec<u8>, [u8; 4]) {
        let flags = if self.had_bad_rows { HAD_BAD_ROWS } else { 0 };
        let header = [
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &flags.to_le_bytes(),
            digest,
            &(self.body.len() as u64).to_le_bytes(),
        ]
        .concat();
        let checksum = checksum(&header, &self.body);
        (header, checksum)
    }

    /// The next piece, if there is one. A problem is a sentence about the file, less its subject.
    pub fn read(source: &mut dyn Read, digest: &[u8; 32]) -> Result<Option<Piece>, String> {
        // A damaged length must not be taken for memory to ask for.
        let mut read = |length: u64| {
            let mut bytes = Vec::new();
            match source.take(length).read_to_end(&mut bytes) {
                Ok(_) => Ok(bytes),
                Err(problem) => Err(format!("cannot be read: {}", crate::stop::cause(&problem))),
            }
        };
        let header = read(HEADER as u64)?;
        let number = |at: usize, length: usize| {
            (header[at..at + length].iter()).rfold(0, |high, &low| high << 8 | u64::from(low))
        };
        if header.is_empty() {
            return Ok(None);
        } else if !header.starts_with(&MAGIC[..header.len().min(MAGIC.len())]) {
            return Err("is not a state that --partial has written".into());
        } else if header.len() < HEADER {
            return Err("is cut short".into());
        } else if number(8, 4) != u64::from(VERSION) {
            return Err(format!(
                "is a state of format {}, and this program reads format {VERSION}",
                number(8, 4)
            ));
        }
        let (body, sum) = (read(number(48, 8))?, read(4)?);
        if sum.len() < 4 {
            Err("is cut short".into())
        } else if sum != checksum(&header, &body) {
            Err("is damaged: its checksum is wrong".into())
        } else if header[16..48] != *digest {
            Err("is the state of another program, or of one that was built with other flags".into())
        } else {
            let had_bad_rows = number(12, 4) as u32 & HAD_BAD_ROWS != 0;
            Ok(Some(Piece { had_bad_rows, body }))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cut_and_no_changed_bit_goes_unnoticed() {
        let piece = Piece {
            had_bad_rows: true,
            body: b"the body".to_vec(),
        };
        let (header, sum) = piece.envelope(&[7; 32]);
        let whole = [&header[..], &piece.body, &sum].concat();
        let read = |bytes: &[u8]| Piece::read(&mut { bytes }, &[7; 32]);
        let back = read(&whole).unwrap().unwrap();
        assert!(back.had_bad_rows && back.body == piece.body);
        assert!((1..whole.len()).all(|length| read(&whole[..length]).is_err()));
        for bit in 0..8 * whole.len() {
            let mut changed = whole.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(read(&changed).is_err());
        }
    }
}
