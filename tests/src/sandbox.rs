//! A scratch folder in which the project's commands are on the path.

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use wait_timeout::ChildExt;

/// Long enough for any test on a busy machine. Only a hang should reach it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(180);

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the tests lie in the repository")
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// As a shell gives it, or none if the command had to be killed.
    pub status: Option<i32>,
    pub output: Vec<u8>,
    pub errors: String,
}

impl Outcome {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.output).into_owned()
    }

    /// Takes out the line that a program with shrunk thresholds writes last if `PELLUCID_COUNT_BLOCKS`
    /// is set, and gives its numbers: how many blocks workers have done, lanes have split and shards have
    /// taken, and how many pages of results other threads have written.
    pub fn take_block_counts(&mut self) -> [usize; 4] {
        let found = (self.errors.rsplit_once("blocks: ")).and_then(|(before, counts)| {
            let counts = counts.split_whitespace().map(|count| count.parse().ok());
            let counts: Vec<usize> = counts.collect::<Option<_>>()?;
            Some((before.len(), counts.try_into().ok()?))
        });
        let (length, count) = found.unwrap_or((self.errors.len(), [0; 4]));
        self.errors.truncate(length);
        count
    }

    /// The output of a command that must have succeeded.
    #[track_caller]
    pub fn success(&self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.text(), self.errors);
        self.text()
    }
}

/// Runs a command, writing each piece of input separately, and kills it after `patience`.
pub fn run(command: &mut Command, pieces: &[&[u8]], patience: Duration) -> Outcome {
    let piped = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = piped
        .process_group(0)
        .spawn()
        .unwrap_or_else(|problem| panic!("{command:?}: {problem}"));
    let drain = |mut pipe: Box<dyn Read + Send>| {
        let mut bytes = Vec::new();
        pipe.by_ref()
            .take(1 << 30)
            .read_to_end(&mut bytes)
            .expect("a pipe can be read");
        bytes
    };
    let (mut input, output, errors) = (
        child.stdin.take().unwrap(),
        child.stdout.take().unwrap(),
        child.stderr.take().unwrap(),
    );
    std::thread::scope(|scope| {
        // A program need not read all its input.
        scope.spawn(move || drop(pieces.iter().try_for_each(|piece| input.write_all(piece))));
        let (output, errors) = (
            scope.spawn(|| drain(Box::new(output))),
            scope.spawn(|| drain(Box::new(errors))),
        );
        let status = child
            .wait_timeout(patience)
            .expect("a child can be waited for");
        if status.is_none() {
            // SAFETY: the child is not yet reaped, so its group is still its own.
            unsafe { libc::kill(-(child.id() as i32), libc::SIGKILL) };
            child.wait().expect("a child can be waited for");
        }
        Outcome {
            status: status
                .and_then(|status| status.code().or(status.signal().map(|signal| 128 + signal))),
            output: output.join().unwrap(),
            errors: String::from_utf8_lossy(&errors.join().unwrap()).into_owned(),
        }
    })
}

/// Limits a program's address space, and its processor time, which other work does not use up.
pub fn limit(command: &mut Command, time: Duration, memory: u64) -> &mut Command {
    let limits = move || {
        let space = libc::rlimit {
            rlim_cur: memory,
            rlim_max: memory,
        };
        // SAFETY: zeros are a timer that is off, and each call reads one valid structure.
        unsafe {
            let mut timer: libc::itimerval = std::mem::zeroed();
            timer.it_value.tv_sec = time.as_secs() as _;
            timer.it_value.tv_usec = time.subsec_micros().into();
            libc::setrlimit(libc::RLIMIT_AS, &space);
            libc::syscall(
                libc::SYS_setitimer,
                libc::ITIMER_PROF,
                &raw const timer,
                0usize,
            );
        }
        Ok(())
    };
    // SAFETY: the closure makes only system calls, which is allowed between `fork` and `exec`.
    unsafe { command.pre_exec(limits) }
}

/// Whether a program was stopped by [`limit`] or by [`run`].
pub(crate) fn is_out_of_time(outcome: &Outcome) -> bool {
    outcome
        .status
        .is_none_or(|status| status == 128 + libc::SIGPROF)
}

pub struct Sandbox {
    folder: tempfile::TempDir,
    /// The folder of the commands.
    commands: PathBuf,
}

impl Sandbox {
    /// Uses the commands beside the `lucid` that `LUCID` names, or else the `under-test` executable.
    pub fn new(under_test: impl AsRef<Path>) -> Sandbox {
        let folder = tempfile::tempdir().expect("there is room for a scratch folder");
        let commands = folder.path().join(".bin");
        fs::create_dir(&commands).unwrap();
        let named = std::env::var_os("LUCID").map(|lucid| repository().join(lucid));
        for name in ["lucid", "lucomp", "luval"] {
            let real = named.as_ref().map_or(under_test.as_ref().into(), |lucid| {
                lucid.with_file_name(name)
            });
            std::os::unix::fs::symlink(real, commands.join(name)).unwrap();
        }
        std::os::unix::fs::symlink(
            repository().join("examples"),
            folder.path().join("examples"),
        )
        .unwrap();
        Sandbox { folder, commands }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let path = std::env::join_paths(
            [self.commands.clone()]
                .into_iter()
                .chain(std::env::split_paths(&inherited)),
        );
        let mut command = Command::new(program);
        command
            .current_dir(self.folder.path())
            .env("PATH", path.unwrap());
        command
            .env("PELLUCID_CACHE", self.path(".cache"))
            .env("LC_ALL", "C");
        command
    }

    pub fn lucid(&self, arguments: &[&str]) -> Outcome {
        run(
            self.command(self.commands.join("lucid")).args(arguments),
            &[],
            PATIENCE,
        )
    }

    pub fn shell(&self, script: &str) -> Outcome {
        run(self.command("bash").args(["-c", script]), &[], PATIENCE)
    }

    /// Runs a command whose standard input is a terminal, on which this has been typed.
    pub fn on_terminal(&self, command: &mut Command, typed: &str) -> Outcome {
        let (mut keyboard, mut terminal) = (0, 0);
        // SAFETY: the call fills in two new descriptors, which are then ours.
        let [mut keyboard, terminal] = unsafe {
            assert_eq!(
                libc::openpty(
                    &mut keyboard,
                    &mut terminal,
                    std::ptr::null_mut(),
                    std::ptr::null(),
                    std::ptr::null()
                ),
                0
            );
            [keyboard, terminal].map(|descriptor| fs::File::from_raw_fd(descriptor))
        };
        keyboard.write_all(typed.as_bytes()).unwrap();
        let ended = command.stdin(terminal).output().unwrap();
        Outcome {
            status: ended.status.code(),
            output: ended.stdout,
            errors: String::from_utf8_lossy(&ended.stderr).into_owned(),
        }
    }

    /// Builds a program that is given as text.
    #[track_caller]
    pub fn build(&self, name: &str, flags: &[&str], source: &str) -> PathBuf {
        self.write("program.lu", source);
        self.lucid(&[&["build", "program.lu", "-o", name], flags].concat())
            .success();
        self.path(name)
    }
}
