//! Encodings and digests of strings, and the environment.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};
use sha2::{Digest, Sha256};

use crate::ops::strings::{built, bytes};
use crate::ops::{Outcome, State};
use crate::value::{Fault, Value};

/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub fn base64(string: &Value) -> Outcome {
    Ok(Value::string(STANDARD.encode(bytes(string)?).as_bytes()))
}

/// Takes either alphabet, with or without padding and line ends.
pub fn from_base64(string: &Value) -> Outcome {
    let standard = |&byte: &u8| match byte {
        b'-' => Some(b'+'),
        b'_' => Some(b'/'),
        _ => Some(byte).filter(|byte| !byte.is_ascii_whitespace()),
    };
    let text: Vec<u8> = bytes(string)?.iter().filter_map(standard).collect();
    let unpadded = text.strip_suffix(b"==").or(text.strip_suffix(b"="));
    match STANDARD_NO_PAD.decode(unpadded.unwrap_or(&text)) {
        Ok(decoded) => Ok(Value::string(&decoded)),
        Err(_) => Err(Fault::about("needs a string in Base64", string)),
    }
}

pub fn url_encode(state: &State, string: &Value) -> Outcome {
    let pieces = percent_encode(bytes(string)?, ESCAPED);
    built(state, |out| out.extend(pieces.flat_map(str::bytes)))
}

pub fn url_decode(state: &State, string: &Value) -> Outcome {
    let decoded = percent_decode(bytes(string)?);
    built(state, |out| out.extend(decoded))
}

pub fn sha256(state: &State, string: &Value) -> Outcome {
    let digit = |four_bits: u8| b"0123456789abcdef"[usize::from(four_bits)];
    let digest = Sha256::digest(bytes(string)?);
    let digits = (digest.iter()).flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]);
    built(state, |out| out.extend(digits))
}

pub fn environment(name: &Value) -> Outcome {
    let found = std::env::var_os(OsStr::from_bytes(bytes(name)?));
    Ok(found.map_or_else(Value::null, |text| Value::string(text.as_bytes())))
}
