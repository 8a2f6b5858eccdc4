//! How much memory a run may use, which is `--memory`, and whether it is near that.
//!
//! What can spill does so once the main thread has taken half of the allowance. The other half is
//! room for a table to double, for sorting what has spilled, and for other threads. Those never spill.

use std::cell::Cell;
use std::fs::read_to_string;
use std::path::Path;

use crate::stop::{self, taken};

/// The system is not asked for its limits until so much has been taken.
const FIRST_LOOK: usize = 16 << 20;
/// What buffers may add to an allowance before the run is stopped.
const GRACE: usize = 8 << 20;
/// The alarm is set again after so many looks that have found nothing to spill.
const LOOKS: u32 = 64;
/// The room for a piece of work when thresholds are shrunk.
const TINY_ROOM: usize = 400;

#[derive(Clone, Copy)]
struct Run {
    asked: Option<usize>,
    is_shrunk: bool,
    /// The limit on the address space.
    limit: usize,
    /// Generated code reads this, and while it is set asks whether to spill.
    warning: &'static Cell<bool>,
}

thread_local! {
    static RUN: Cell<Option<Run>> = const { Cell::new(None) };
    /// The allowance, or 0 until it is known.
    static BYTES: Cell<usize> = const { Cell::new(0) };
    static HAS_SHED_KEYS: Cell<bool> = const { Cell::new(false) };
    static IS_WARNING_HELD: Cell<bool> = const { Cell::new(false) };
    static IS_AMPLE: Cell<bool> = const { Cell::new(false) };
    static IDLE_LOOKS: Cell<u32> = const { Cell::new(0) };
}

/// Is called by the main thread before the first demand. An allowance that is given with shrunk
/// thresholds makes everything spill.
pub fn begin(asked: Option<u64>, is_shrunk: bool, limit: usize, warning: &'static Cell<bool>) {
    let asked = asked.map(|bytes| bytes.min(isize::MAX as u64 / 4) as usize);
    RUN.set(Some(Run {
        asked,
        is_shrunk,
        limit,
        warning,
    }));
    warning.set(is_forced());
    set_ample(asked.is_none() && limit >= 1 << 30);
    stop::set_alarm(first_look(), warn);
    // Otherwise the C library keeps freed blocks of up to 32 MB.
    #[cfg(target_env = "gnu")]
    if asked.is_some() {
        // SAFETY: the call takes no pointers.
        unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 18) };
    }
}

/// Whether this thread keeps the program's state, and need not be sparing with a few dozen megabytes.
pub fn is_ample() -> bool {
    IS_AMPLE.get()
}

pub fn set_ample(is_ample: bool) {
    IS_AMPLE.set(is_ample);
}

fn first_look() -> usize {
    let early = |run: Run| {
        run.asked
            .map_or(FIRST_LOOK.min(run.limit / 8), |all| all / 2)
    };
    RUN.get().map_or(usize::MAX, early)
}

/// This runs within the allocator, so it must not allocate.
fn warn() {
    let Some(run) = RUN.get() else { return };
    run.warning.set(true);
    if let Some(asked) = run.asked {
        stop::set_alarm(asked + asked / 4 + GRACE, refuse);
    }
}

fn refuse() {
    stop::lack_memory("the program needs more than --memory allows");
}

/// The allowance that a flag has given.
pub fn asked() -> Option<usize> {
    RUN.get()?.asked
}

#[inline]
pub fn is_shrunk() -> bool {
    RUN.get().is_some_and(|run| run.is_shrunk)
}

/// Whether everything is to spill, as tests ask.
pub fn is_forced() -> bool {
    is_shrunk() && asked().is_some()
}

/// The least limit of the process's control groups and of those above them, in either version.
fn group_limit(groups: &str, root: &Path) -> Option<usize> {
    let limit = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (folder, file) = match controllers {
            "" => ("", "memory.max"),
            _ if controllers.split(',').any(|one| one == "memory") => {
                ("memory", "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let read = |group: &Path| {
            let text = read_to_string(root.join(folder).join(group).join(file));
            text.ok()?.trim().parse::<usize>().ok()
        };
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        groups.filter_map(read).min()
    };
    groups.lines().filter_map(limit).min()
}

/// Three quarters of what the system allows. A third of a limited address space is the stack.
#[cold]
fn by_default(limit: usize) -> usize {
    // SAFETY: these calls take no pointers.
    let [pages, size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE]
        .map(|name| usize::try_from(unsafe { libc::sysconf(name) }).unwrap_or(usize::MAX));
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group_limit(&groups, Path::new("/sys/fs/cgroup")).unwrap_or(usize::MAX);
    (pages.saturating_mul(size).min(group).min(limit / 2) / 4 * 3).max(1)
}

pub fn bytes() -> usize {
    if let (0, Some(run)) = (BYTES.get(), RUN.get()) {
        BYTES.set(run.asked.unwrap_or_else(|| by_default(run.limit)));
    }
    match BYTES.get() {
        0 => usize::MAX,
        bytes => bytes,
    }
}

/// Whether it is time to spill.
pub fn is_tight() -> bool {
    is_forced() || taken() > first_look() && taken() > bytes() / 2
}

/// Whether so much more may be taken for a while.
pub fn has_room(wanted: usize) -> bool {
    taken() + wanted <= first_look() && !is_forced() || wanted <= room()
}

/// How much a piece of work may take. Small blocks are never given back, so there is always some.
pub fn room() -> usize {
    match is_forced() {
        true => TINY_ROOM,
        false => ((bytes() / 4 * 3).saturating_sub(taken())).max(bytes() / 8),
    }
}

/// From now on some keys are not in their table, so the warning stays.
pub fn note_shed_keys() {
    HAS_SHED_KEYS.set(true);
}

pub fn has_shed_keys() -> bool {
    HAS_SHED_KEYS.get()
}

/// Keeps the warning up for as long as the records are on other threads, or lets it be withdrawn.
pub fn hold_warning(is_held: bool) {
    IS_WARNING_HELD.set(is_held);
    RUN.get().inspect(|run| run.warning.set(true));
}

/// Notes that the warning was heeded and nothing had to spill. Several tables may each need their
/// look before it is withdrawn.
pub fn note_idle_look() {
    IDLE_LOOKS.set((IDLE_LOOKS.get() + 1) % LOOKS);
    let stays = has_shed_keys() || is_forced() || IS_WARNING_HELD.get();
    if let (Some(run), 0, false) = (RUN.get(), IDLE_LOOKS.get(), stays) {
        let next = (bytes() / 2).max(taken() + bytes() / 64);
        if next < bytes() {
            run.warning.set(false);
            stop::set_alarm(next, warn);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_limit_on_the_way_up_counts() {
        let root = std::env::temp_dir().join(format!("pellucid-groups-{}", std::process::id()));
        for (file, text) in [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "5000\n"),
            ("memory.max", "9000\n"),
            ("memory/c/memory.limit_in_bytes", "700\n"),
        ] {
            std::fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            std::fs::write(root.join(file), text).unwrap();
        }
        assert_eq!(group_limit("0::/a/b\n", &root), Some(5000));
        assert_eq!(group_limit("0::/elsewhere\n", &root), Some(9000));
        assert_eq!(group_limit("3:cpu:/a\n2:memory:/c\n", &root), Some(700));
        assert_eq!(group_limit("3:cpu:/a\n", &root), None);
        std::fs::remove_dir_all(root).unwrap();
    }
}
