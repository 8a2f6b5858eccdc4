//! The text that takes the place of a match, in which `$` refers to a group.

/// What a replacement refers to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Group<'a> {
    Numbered(usize),
    Named(&'a str),
}

/// Takes a reference from just after a `$`: digits, a name, or either in braces.
fn reference<'a>(rest: &mut &'a [u8]) -> Option<Group<'a>> {
    let run = |fits: fn(&u8) -> bool| rest.iter().take_while(|byte| fits(byte)).count();
    let (name, length) = match rest.first()? {
        b'{' => memchr::memchr(b'}', rest).map(|end| (1..end, end + 1))?,
        first => {
            let length = match first.is_ascii_digit() {
                true => run(u8::is_ascii_digit),
                false => run(|byte| byte.is_ascii_alphanumeric() || *byte == b'_'),
            };
            (0..length, length)
        }
    };
    let name = str::from_utf8(&rest[name])
        .ok()
        .filter(|name| !name.is_empty())?;
    *rest = &rest[length..];
    Some(name.parse().map_or(Group::Named(name), Group::Numbered))
}

/// Hands on the bytes of a replacement, and the groups that it refers to.
pub fn each_piece<'a>(mut with: &'a [u8], mut each: impl FnMut(Result<u8, Group<'a>>)) {
    while let Some(&byte) = with.split_off_first() {
        each(match (byte, with) {
            (b'$', [b'$', rest @ ..]) => {
                with = rest;
                Ok(byte)
            }
            (b'$', _) => reference(&mut with).map_or(Ok(byte), Err),
            _ => Ok(byte),
        });
    }
}
