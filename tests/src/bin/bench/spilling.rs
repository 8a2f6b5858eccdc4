//! A sort of ten times its allowance, beside GNU `sort -S` with the same.

use pellucid_tests::Sandbox;

use crate::{Options, inputs, timing};

/// A name, the kind of input, our flags and program, and the flags of `sort`.
type Sort<'a> = (&'a str, &'a str, &'a [&'a str], &'a str, &'a [&'a str]);

const SORTS: [Sort; 3] = [
    ("lines", "log", &["-l"], "sorted(line)", &[]),
    (
        "lines, by a numeric field",
        "log",
        &[],
        "sortedby(+$5, $0)",
        &["-s", "-k5,5n"],
    ),
    ("integers", "integers", &[], "sorted(+$1)", &["-n"]),
];

pub fn measure(sandbox: &Sandbox, options: &Options) {
    let (allowance, cores) = (options.megabytes * 100_000, options.cores.to_string());
    println!(
        "| sort of {} MB in a tenth of that | ours, ms | GNU sort, ms | ratio |",
        options.megabytes
    );
    println!("|---|--:|--:|--:|");
    for (name, kind, flags, source, theirs) in SORTS {
        let input = inputs::file(sandbox, kind, options.megabytes);
        let program = sandbox.build("ours", flags, source);
        let mut pair = [sandbox.command(program), sandbox.command("sort")];
        pair[0].args(["-j", &cores, "--memory", &allowance.to_string()]);
        pair[1].args(["--parallel", &cores, "-S", &format!("{allowance}b")]);
        pair[1].args(theirs);
        let [ours, gnu] = (pair.each_mut()).map(|command| timing::digest(command, &input));
        assert!(ours == gnu, "the two sorts of {name} differ");
        let times = timing::best_times(&mut pair, &input);
        let (ours, gnu) = (1000.0 * times[0], 1000.0 * times[1]);
        println!("| {name} | {ours:.0} | {gnu:.0} | {:.2} |", ours / gnu);
    }
    println!();
}
