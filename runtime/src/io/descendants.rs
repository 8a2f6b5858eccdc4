//! Ends a command with all that it has started, such as the members of a pipeline.
//!
//! A process group of its own would be simpler, but would cut the command off from the terminal: it
//! could not ask for a password, and Ctrl-C would not reach it.

use std::fs;

fn signal(process: i32, signal: i32) {
    // SAFETY: the call takes no pointers.
    unsafe { libc::kill(process, signal) };
}

fn children(process: i32) -> Vec<i32> {
    let threads = fs::read_dir(format!("/proc/{process}/task"));
    let lists = (threads.into_iter().flatten().flatten())
        .flat_map(|thread| fs::read_to_string(thread.path().join("children")));
    let numbers =
        |list: String| Vec::from_iter(list.split_whitespace().flat_map(str::parse::<i32>));
    lists.flat_map(numbers).collect()
}

/// `child` must not have been reaped yet, so that the number is still its own.
pub fn terminate(child: u32) {
    let (mut family, mut next) = (vec![child as i32], 0);
    while let Some(&process) = family.get(next) {
        // A stopped process neither starts children nor reaps them, so its list stays true.
        signal(process, libc::SIGSTOP);
        family.extend(children(process));
        next += 1;
    }
    for &process in family.iter().rev() {
        signal(process, libc::SIGTERM);
        signal(process, libc::SIGCONT);
    }
}
