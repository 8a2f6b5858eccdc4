//! The delay from a row that closes a window to that window's result, through pipes.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use pellucid_tests::Sandbox;

const WINDOWS: usize = 1000;
/// Long enough for the program to have gone to sleep.
const PAUSE: Duration = Duration::from_millis(1);

pub fn measure(sandbox: &Sandbox) {
    let program = sandbox.build("live", &[], "[% $2, count($1) %] by $2 every $1");
    let mut command = sandbox.command(program);
    let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().expect("the program starts");
    let mut rows = child.stdin.take().expect("its input is a pipe");
    let mut results = BufReader::new(child.stdout.take().expect("and its output")).lines();
    let mut send = |window| rows.write_all(format!("{window} host\n").as_bytes());
    send(0).expect("the program reads");
    let delay = |window| {
        std::thread::sleep(PAUSE);
        let start = Instant::now();
        send(window).expect("the program reads");
        let result = results.next().and_then(Result::ok);
        assert_eq!(result.as_deref(), Some("host 1"));
        start.elapsed()
    };
    let mut delays = Vec::from_iter((1..=WINDOWS).map(delay));
    drop(rows);
    child.wait().expect("the program ends");
    delays.sort();
    let median = delays[WINDOWS / 2].as_secs_f64() * 1e3;
    println!("| from a closing row to its result, at the median | {median:.3} ms | 1 ms |");
}
