//! Time zones by name. The compiler puts the rules of a constant zone after its name, and those of
//! any other are read from the system's files, once in each thread.
//!
//! What reads such rules is reached only through [`install`], so other programs do not carry it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use jiff::civil::DateTime;
use jiff::fmt::strtime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use crate::linked::Linked;
use crate::value::{Fault, Value};

const FOLDERS: [&str; 3] = [
    "/usr/share/zoneinfo",
    "/usr/share/lib/zoneinfo",
    "/etc/zoneinfo",
];
const LONGEST_NAME: usize = 64;
const LARGEST_FILE: u64 = 1 << 20;
/// Names may come from the input, so not all the unknown ones can be remembered.
const MOST_REMEMBERED: usize = 2048;

/// Those of RFC 2822, with their hours east of Greenwich. Most others mean several zones.
const ABBREVIATIONS: [(&str, i8); 12] = [
    ("UTC", 0),
    ("GMT", 0),
    ("UT", 0),
    ("Z", 0),
    ("EDT", -4),
    ("EST", -5),
    ("CDT", -5),
    ("CST", -6),
    ("MDT", -6),
    ("MST", -7),
    ("PDT", -7),
    ("PST", -8),
];

/// Takes a name, and the rules if they are built in.
type Find = fn(&[u8], Option<&[u8]>) -> Option<TimeZone>;
type Known = BTreeMap<Vec<u8>, Option<TimeZone>>;

static FIND: Linked<Find> = Linked::new();

thread_local! {
    /// The system's zones and those that are built in, which may be of another year's edition.
    static KNOWN: ManuallyDrop<RefCell<[Known; 2]>> =
        const { ManuallyDrop::new(RefCell::new([BTreeMap::new(), BTreeMap::new()])) };
}

pub fn install() {
    FIND.install(|name, rules| {
        KNOWN.with(|known| {
            let known = &mut known.borrow_mut()[usize::from(rules.is_some())];
            if let Some(zone) = known.get(name) {
                return zone.clone();
            } else if known.len() == MOST_REMEMBERED {
                known.clear();
            }
            let zone = fixed(name).or_else(|| match rules {
                Some(rules) => TimeZone::tzif(str::from_utf8(name).ok()?, rules).ok(),
                None => of_system(name),
            });
            known.insert(name.into(), zone.clone());
            zone
        })
    });
}

/// The zone that needs no rules: UTC, or an offset such as `+05:30`.
pub fn fixed(name: &[u8]) -> Option<TimeZone> {
    if name.eq_ignore_ascii_case(b"UTC") || name == b"Z" {
        return Some(TimeZone::UTC);
    }
    let mut offsets = ["%z", "%:::z"].into_iter();
    offsets.find_map(|form| Some(TimeZone::fixed(strtime::parse(form, name).ok()?.offset()?)))
}

/// Each part of the name is sought in the listing of its folder, in either case. So a name from
/// the input cannot lead out of the zones' own folder.
fn of_system(name: &[u8]) -> Option<TimeZone> {
    let in_folder = |mut path: PathBuf| {
        let mut parts = Vec::new();
        for part in name.split(|&byte| byte == b'/') {
            let mut names = path
                .read_dir()
                .ok()?
                .flatten()
                .map(|entry| entry.file_name());
            let found = names.find(|own| own.as_bytes().eq_ignore_ascii_case(part))?;
            path.push(&found);
            parts.push(found.into_string().ok()?);
        }
        (path.metadata().ok()).filter(|file| file.is_file() && file.len() <= LARGEST_FILE)?;
        TimeZone::tzif(&parts.join("/"), &std::fs::read(path).ok()?).ok()
    };
    match std::env::var_os("TZDIR").filter(|folder| !folder.is_empty()) {
        Some(folder) => in_folder(folder.into()),
        None => FOLDERS.into_iter().map(PathBuf::from).find_map(in_folder),
    }
}

/// The operand that stands for a constant zone.
pub fn built_in(name: &str, rules: &[u8]) -> Value {
    Value::string(&[name.as_bytes(), b"\0", rules].concat())
}

fn find(name: &[u8], rules: Option<&[u8]>) -> Result<TimeZone, String> {
    // The compiler has not installed them, so it folds nothing that depends on its own machine.
    let find = FIND.if_installed().filter(|_| name.len() <= LONGEST_NAME);
    (find.and_then(|find| find(name, rules)))
        .ok_or_else(|| format!("this system has no time zone {:?}", Value::string(name)))
}

/// The zone that some text names.
pub(super) fn named(name: &[u8]) -> Result<TimeZone, String> {
    find(name, None)
}

/// The zone that an operand stands for.
pub(super) fn given(operand: &[u8]) -> Result<TimeZone, Box<Fault>> {
    let zone = match operand.iter().position(|&byte| byte == 0) {
        _ if operand == b"UTC" => Ok(TimeZone::UTC),
        Some(end) => find(&operand[..end], Some(&operand[end + 1..])),
        None => named(operand),
    };
    zone.map_err(|why| {
        let mut fault = Fault::new(format!("cannot go on: {why}"));
        fault.hint =
            Some("a zone is a name such as 'Europe/Berlin', or an offset such as '+02:00'");
        fault
    })
}

/// The offsets before and after a change of the clocks that skips or repeats this time, or else
/// the one offset twice.
pub(super) fn offsets(zone: &TimeZone, local: DateTime) -> [Offset; 2] {
    match zone.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Unambiguous { offset } => [offset; 2],
        AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => {
            [before, after]
        }
    }
}

/// The offset that some letters stand for. Those that the zone itself then uses come first.
pub(super) fn abbreviated(
    letters: &[u8],
    zone: Option<&TimeZone>,
    local: DateTime,
) -> Result<Offset, String> {
    let is_it = |own: &str| own.as_bytes().eq_ignore_ascii_case(letters);
    let of_zone = zone.and_then(|zone| {
        offsets(zone, local).into_iter().find(|offset| {
            let instant = offset.to_timestamp(local);
            instant.is_ok_and(|instant| is_it(zone.to_offset_info(instant).abbreviation()))
        })
    });
    let usual = || ABBREVIATIONS.iter().find(|known| is_it(known.0));
    of_zone.or_else(|| Some(Offset::constant(usual()?.1))).ok_or_else(|| {
        format!(
            "{:?} may mean several zones or none; give the one that is meant as a third argument, such as 'Europe/Berlin'",
            Value::string(letters)
        )
    })
}
