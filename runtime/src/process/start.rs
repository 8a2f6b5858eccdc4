//! From `main` to the first demand: flags, inputs, output, and a stack deep enough for recursion.

use std::ffi::{OsStr, OsString};
use std::io::IsTerminal;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{WORDS, cause, complain, fatal, finish};
use crate::abi::Program;
use crate::eduction;
use crate::image::{Image, InputMode};
use crate::io::{input::Inputs, output};
use crate::settings::{Settings, USAGE};

/// Address space only: pages are touched as recursion reaches them.
const STACK: usize = 2 << 30;
/// Kept free for one native frame and for the runtime's own calls.
const MARGIN: usize = 2 << 20;

/// The lowest address at which a native function or a demand may start.
#[unsafe(export_name = "pellucid_stack_limit")]
static STACK_LIMIT: AtomicUsize = AtomicUsize::new(0);
static STACK_SIZE: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
fn stack_pointer() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

#[inline(always)]
pub fn check_stack() {
    if stack_pointer() < STACK_LIMIT.load(Relaxed) {
        out_of_stack();
    }
}

#[cold]
pub fn out_of_stack() -> ! {
    let megabytes = STACK_SIZE.load(Relaxed) >> 20;
    fatal(format_args!(
        "recursion is too deep: the limit is {megabytes} MiB of stack"
    ))
}

/// Under `ulimit -v` the stack takes a third, and leaves the rest for values.
fn stack_size() -> usize {
    let mut limit = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: 0,
    };
    // SAFETY: `limit` is a valid place for the answer.
    unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    (limit.rlim_cur as usize / 3).clamp(2 * MARGIN, STACK)
}

fn settle_flags(mut words: Vec<OsString>, image: &Image) -> Settings {
    let path = if words.is_empty() {
        OsString::new()
    } else {
        words.remove(0)
    };
    let name = Path::new(&path)
        .file_name()
        .unwrap_or_default()
        .display()
        .to_string();
    let parsed = Settings::parse(words);
    let mut given = Vec::new();
    if let Ok(Some((_, arguments))) = &parsed {
        given.extend(arguments.iter().cloned().map(OsString::into_vec));
    }
    let name = &WORDS.get_or_init(|| (name, given)).0;
    let settings = match parsed {
        Ok(Some((settings, _))) => settings,
        Ok(None) => {
            output::write_text(&format!("Usage: {name} {USAGE}"));
            finish(0)
        }
        Err(problem) => fatal(format_args!("{problem}; try `{name} --help`")),
    };
    if let (Some(built), Some(asked)) = (image.defaults.input, settings.input)
        && built != asked
    {
        let (built, asked) = (built.name(), asked.name());
        fatal(format_args!(
            "this program was built for the input mode `{built}` and cannot read `{asked}`; \
             build it again with `--in {asked}`, or with no input mode"
        ));
    }
    let ignored = super::argument(0).filter(|_| !image.takes_arguments && !image.inputs.is_empty());
    if let Some(file) = ignored
        .map(|word| Path::new(OsStr::from_bytes(word)))
        .filter(|path| path.is_file())
    {
        complain(format_args!(
            "this program reads standard input and ignores its arguments; use `< {}`",
            file.display()
        ));
    }
    settings.over(&image.defaults)
}

fn run(mut program: &'static Program, words: Vec<OsString>, stack: usize) -> ! {
    STACK_SIZE.store(stack, Relaxed);
    STACK_LIMIT.store(stack_pointer() - (stack - MARGIN), Relaxed);
    let mut image = program.image();
    let settings = settle_flags(words, image);
    let mode = settings.input.unwrap_or(InputMode::Pop);
    if mode == InputMode::Chars && !std::ptr::eq(program, program.for_chars) {
        program = program.for_chars;
        image = program.image();
    }
    let prompts = mode == InputMode::Pop && !settings.no_prompts && std::io::stdin().is_terminal();
    let inputs = Inputs::open(image, &settings, mode, prompts);
    output::configure(&settings, prompts);
    eduction::run(program, image, inputs, settings.shape.as_deref())
}

pub fn start(program: &'static Program, words: Vec<OsString>) -> ! {
    std::panic::set_hook(Box::new(|panic| {
        fatal(format_args!("internal error: {panic}"))
    }));
    // A second arena would reserve 128 MiB of address space, and grow more slowly.
    #[cfg(target_env = "gnu")]
    // SAFETY: no other thread exists yet.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
    // The thread is started by hand because this one must not allocate once the other runs.
    type Launch = Option<(&'static Program, Vec<OsString>, usize)>;
    extern "C" fn launched(launch: *mut libc::c_void) -> *mut libc::c_void {
        // SAFETY: `start` keeps the launch alive and does not touch it again.
        if let Some((program, words, stack)) = unsafe { (*launch.cast::<Launch>()).take() } {
            run(program, words, stack)
        }
        launch
    }
    let mut launch: Launch = Some((program, words, stack_size()));
    let mut failure = 0;
    while let Some((.., stack @ MARGIN..)) = launch {
        // SAFETY: the attributes are initialised before use, and the thread never returns.
        unsafe {
            let (mut attributes, mut thread) = std::mem::zeroed();
            libc::pthread_attr_init(&mut attributes);
            libc::pthread_attr_setstacksize(&mut attributes, stack);
            failure =
                libc::pthread_create(&mut thread, &attributes, launched, (&raw mut launch).cast());
            if failure == 0 {
                libc::pthread_join(thread, std::ptr::null_mut());
            }
        }
        launch = launch.map(|(program, words, stack)| (program, words, stack / 2));
    }
    let problem = std::io::Error::from_raw_os_error(failure);
    fatal(format_args!("cannot make a stack: {}", cause(&problem)))
}
