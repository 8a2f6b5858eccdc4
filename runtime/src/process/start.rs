//! From `main` to the first demand: flags, inputs, output, and a stack deep enough for recursion.

use std::ffi::{CStr, OsString, c_char, c_int};
use std::io::IsTerminal;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::Arc;

use crate::abi::Program;
use crate::allowance;
use crate::eduction::{Code, Engine, MARGIN, Stack};
use crate::formats::names;
use crate::image::{Image, InputMode, Sharing};
use crate::io::input::{Inputs, Supply};
use crate::io::threads::{Capture, Worker};
use crate::io::{Io, memory_limit, reserve_standard_descriptors, writers};
use crate::ops::{self, feed};
use crate::settings::Settings;
use crate::stop::{self, cause, fatal};

/// Address space only: pages are touched as recursion reaches them.
const STACK: usize = 2 << 30;

/// Under a limit on memory the stack takes a third, and leaves the rest for values.
fn stack_size() -> usize {
    (memory_limit() / 3).clamp(2 * MARGIN, STACK)
}

/// The stack of the first thread, which serves where no other can be made. The arguments and the
/// environment may take a quarter of its limit.
fn own_stack_size() -> usize {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the call fills in that one structure.
    unsafe { libc::getrlimit(libc::RLIMIT_STACK, &mut limit) };
    (limit.rlim_cur as usize / 4 * 3).min(stack_size())
}

/// The settings and the arguments.
fn parse_flags(mut words: Vec<OsString>, image: &Image) -> (Settings, Vec<Vec<u8>>) {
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
    stop::set_name(name);
    let (settings, arguments) = super::command_line::parse(words, image);
    let settings = settings.for_program(&image.defaults);
    let arguments = arguments.into_iter().map(OsString::into_vec).collect();
    (settings.unwrap_or_else(|problem| fatal(problem)), arguments)
}

/// In a program that uses `arg`, a word is never a file, as its user may think.
fn warn_of_unread_word(image: &Image, arguments: &[Vec<u8>]) {
    if let (Some(last), false) = (image.usage.last_argument, image.inputs.is_empty())
        && let Some(word) = arguments.get(last)
    {
        stop::complain(format_args!(
            "warning: nothing reads the word {}, since the program uses `arg` only up to {last}; to read a file, name it with --input before the arguments",
            names::shown(word)
        ));
    }
}

/// Applies `--partial` and `--merge`. The files to merge are taken from the input, which is left empty.
fn exchange_states(image: &Image, settings: &mut Settings, arguments: &mut Vec<Vec<u8>>) {
    let flag = if settings.merge { "merge" } else { "partial" };
    if let Some(reason) = &image.unmergeable {
        fatal(format_args!("--{flag} cannot be used, since {reason}"));
    } else if settings.partial && std::io::stdout().is_terminal() {
        fatal("--partial writes binary data; send it to a file or a pipe");
    }
    let files = settings.merge.then(|| {
        let nothing = vec![(String::new(), b"/dev/null".to_vec())];
        let named = std::mem::replace(&mut settings.files, nothing).into_iter();
        let words = arguments.extract_if(.., |_| !image.takes_arguments);
        named.map(|file| file.1).chain(words).collect()
    });
    // An empty file is no Parquet or Arrow.
    if settings.merge && settings.input.is_some_and(|mode| mode.columnar().is_some()) {
        settings.input = Some(InputMode::Lines);
    }
    settings.count = settings.count.filter(|_| !settings.partial);
    ops::states::begin(ops::states::Request {
        digest: image.digest,
        arguments: Vec::from_iter(arguments.iter().filter(|_| image.takes_arguments).cloned()),
        files,
        writes: settings.partial,
        is_quiet: settings.quiet,
    });
}

/// Runs the program or its prelude on a worker's thread, in a context of its own.
///
/// # Safety
/// The compiler must have written the program.
unsafe fn work(
    program: &'static Program,
    worker: Worker,
    stack: usize,
    settings: &Settings,
    arguments: &[Vec<u8>],
) {
    let program = match worker.sharing {
        Sharing::Parcels => program.dealer,
        _ => program.prelude,
    }
    .unwrap_or(program);
    // SAFETY: the caller vouches for the program, and the compiler wrote its prelude too.
    let code = unsafe { program.code() };
    let capture = match worker.sharing {
        Sharing::Rows { prepared } => Capture::new(prepared as usize, None),
        Sharing::Summaries => Capture::new(0, Some(&code.image.folding)),
        Sharing::Parcels => Capture::for_dealer(),
        _ => Capture::new(0, None),
    };
    let shape = settings.shape.as_deref().filter(|_| !capture.is_prelude());
    let supply = Supply::Worker(worker.into());
    // SAFETY: the code is the compiler's.
    unsafe { run_apart(code, supply, (capture, shape), stack, settings, arguments) }
}

/// # Safety
/// The compiler must have written the code.
unsafe fn run_apart(
    code: Code,
    supply: Supply,
    (capture, shape): (Capture, Option<&[u32]>),
    stack: usize,
    settings: &Settings,
    arguments: &[Vec<u8>],
) {
    let inputs = Inputs::supplied(supply, settings.input.unwrap_or(InputMode::Lines));
    let io = Io::captured(code.image, settings, capture);
    let mut ops = ops::State::new(arguments.to_vec(), settings.decimal_comma);
    ops.renderer = writers::renderer(code.image, settings).into();
    ops.folder = (io.output.capture.as_deref()).map_or(0, Capture::folder_address);
    // SAFETY: the code is the compiler's.
    unsafe { Engine::start(code, ops, io, inputs, Stack::of_size(stack)) }.run(shape)
}

/// The way to run a part of the program on a thread that is fed by the runtime.
///
/// # Safety
/// The compiler must have written the step.
unsafe fn stepper(step: &'static Program, flags: Settings, words: Vec<Vec<u8>>) -> feed::Hire {
    Arc::new(move |feed, stack| {
        let (supply, output) = (Supply::Feed(feed), (Capture::new(0, None), None));
        // SAFETY: the caller vouches for the step.
        unsafe { run_apart(step.code(), supply, output, stack, &flags, &words) }
    })
}

/// # Safety
/// The compiler must have written the program.
unsafe fn run(program: &'static Program, words: Vec<OsString>, stack: usize) -> ! {
    let stack = Stack::of_size(stack);
    // SAFETY: the caller vouches for the program.
    let mut code = unsafe { program.code() };
    let (mut settings, mut arguments) = parse_flags(words, code.image);
    if settings.partial || settings.merge {
        exchange_states(code.image, &mut settings, &mut arguments);
    }
    let mode = settings.input.unwrap_or(InputMode::Pop);
    if mode == InputMode::Chars && !std::ptr::eq(program, program.for_chars) {
        // SAFETY: the compiler wrote this one too.
        code = unsafe { program.for_chars.code() };
    }
    warn_of_unread_word(code.image, &arguments);
    let are_files = !code.image.takes_arguments && !code.image.inputs.is_empty();
    let files = if are_files { &arguments[..] } else { &[] };
    let is_typed = files.is_empty()
        && settings.files.iter().all(|file| !file.0.is_empty())
        && std::io::stdin().is_terminal();
    let prompts = mode == InputMode::Pop && !settings.no_prompts && is_typed;
    let mut inputs = Inputs::open(code.image, &settings, files, mode, prompts);
    let (io, image) = (Io::new(code.image, &settings, prompts), code.image);
    let mut ops = ops::State::new(arguments, settings.decimal_comma);
    for (step, hire) in [
        (program.lane, &ops.lanes.hire),
        (program.shard, &ops.shards.hire),
        (program.result, &ops.hire_writer),
    ] {
        if let Some(step) = step {
            // SAFETY: the compiler wrote this program too.
            hire.get_or_init(|| unsafe { stepper(step, settings.clone(), ops.arguments.clone()) });
        }
    }
    if image.sharing != Sharing::None {
        let (flags, words) = (settings.clone(), ops.arguments.clone());
        // SAFETY: the caller vouches for the program.
        let hire = move |worker, stack| unsafe { work(program, worker, stack, &flags, &words) };
        inputs.share(image, &settings, Arc::new(hire), &ops);
    }
    ops.renderer = writers::renderer(image, &settings).into();
    ops.cores = ops::Cores::new(settings.threads, settings.shrink_thresholds);
    // SAFETY: the code is the compiler's.
    let engine = unsafe { Engine::start(code, ops, io, inputs, stack) };
    stop::UNSPILLED.set(&image.unspilled);
    allowance::begin(
        settings.memory,
        settings.shrink_thresholds,
        memory_limit(),
        &engine.ops.warning,
    );
    engine.run(settings.shape.as_deref())
}

/// Only the generated `main` calls this, with its own arguments and its program.
#[unsafe(no_mangle)]
unsafe extern "C" fn pellucid_main(
    count: usize,
    words: *const *const c_char,
    program: &'static Program,
) -> c_int {
    // SAFETY: these are the arguments of `main`.
    let word = |index| {
        unsafe { CStr::from_ptr(*words.add(index)) }
            .to_bytes()
            .to_vec()
    };
    let words = (0..count).map(word).map(OsString::from_vec).collect();
    reserve_standard_descriptors();
    std::panic::set_hook(Box::new(|panic| {
        fatal(format_args!("internal error: {panic}"))
    }));
    // A second arena would reserve 128 MiB of address space, and grow more slowly.
    #[cfg(target_env = "gnu")]
    // SAFETY: no other thread exists yet.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
    // The thread is started by hand so that the words outlast a stack that is refused.
    type Launch = Option<(&'static Program, Vec<OsString>, usize)>;
    extern "C" fn launched(launch: *mut libc::c_void) -> *mut libc::c_void {
        // SAFETY: the main thread keeps the launch alive, and waits without touching it.
        if let Some((program, words, stack)) = unsafe { (*launch.cast::<Launch>()).take() } {
            // SAFETY: the program is the one that `main` passed.
            unsafe { run(program, words, stack) }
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
    if let (Some((program, words, _)), stack @ MARGIN..) = (launch, own_stack_size() / 2) {
        // SAFETY: the program is the one that `main` passed.
        unsafe { run(program, words, 2 * stack) }
    }
    let problem = std::io::Error::from_raw_os_error(failure);
    fatal(format_args!("cannot make a stack: {}", cause(&problem)))
}
