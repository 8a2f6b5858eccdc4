//! What a process inherits, and must allow for. The compiler uses these too.

/// Keeps a file that is opened later from taking the place of a closed standard descriptor. Each
/// stand-in is open the wrong way round, so using it fails just as using the closed one would.
pub extern "C" fn reserve_standard_descriptors() {
    for (descriptor, mode) in [
        (0, libc::O_WRONLY),
        (1, libc::O_RDONLY),
        (2, libc::O_RDONLY),
    ] {
        // SAFETY: the names end with a zero. `open` gives the lowest free number, which is this one.
        unsafe {
            if libc::fcntl(descriptor, libc::F_GETFD) == -1
                && libc::open(c"/dev/null".as_ptr(), mode) == -1
            {
                libc::open(c"/".as_ptr(), libc::O_PATH);
            }
        }
    }
}

/// The lower of `ulimit -v` and `ulimit -d`, both of which count a thread's stack.
pub fn memory_limit() -> usize {
    let limits = [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit {
            rlim_cur: libc::RLIM_INFINITY,
            rlim_max: 0,
        };
        // SAFETY: `limit` is a valid place for the answer.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur as usize
    });
    limits[0].min(limits[1])
}
