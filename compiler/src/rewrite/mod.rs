//! Rewrites: the table of passes from a net to a net, in the order in which they run.
//!
//! A pass either gives the program its meaning, or only makes it faster. The fallback alone gets
//! just the first kind, so that it can judge the second, and any of the second may be skipped.
//! In a debug build, `verify` checks the net after each.

mod aggregates;
mod answers;
mod columns;
mod cursors;
mod editor;
mod edits;
mod ends;
mod ferds;
mod flows;
mod formats;
mod fusion;
mod gaps;
mod histories;
mod invariants;
mod joins;
mod lanes;
mod loads;
mod lockstep;
mod lookahead;
mod loops;
mod merging;
mod missing;
mod numeric;
mod paths;
mod prelude;
mod producers;
mod rendering;
mod results;
mod shards;
mod sharing;
mod simplify;
mod sorts;
mod spelling;
mod spills;
mod states;
mod stores;
mod stuck;
mod sums;
mod tuples;
mod unrolling;
mod usage;
mod vectors;
mod verify;
mod writes;
mod zones;

use pellucid_runtime::settings::Settings;

use crate::net::{Net, Workers};
use Purpose::{Meaning, Scale, Speed};
pub use results::INPUT_OF_PARTS;
use simplify::simplify;
pub use zones::unknown_zones;

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Meaning,
    Speed,
    /// It adds code for other runs than the ordinary one: past `--memory`, over pieces, or on
    /// several cores.
    Scale,
}

pub struct Pass {
    pub name: &'static str,
    purpose: Purpose,
    run: fn(Net, &Settings) -> Net,
}

const fn pass(name: &'static str, purpose: Purpose, run: fn(Net, &Settings) -> Net) -> Pass {
    Pass { name, purpose, run }
}

/// The passes that apply the rules of the input mode. Warnings are about the net that they leave,
/// which is still much as it was written.
#[rustfmt::skip]
pub const READING: &[Pass] = &[
    pass("loops",      Meaning, |net, _| loops::finish_loops(net)),
    pass("columns",    Meaning, |net, flags| with_records(net, flags, columns::number_columns)),
    pass("missing",    Meaning, missing::pass_nulls_on),
    pass("numbers",    Meaning, |net, flags| changed(net, |net| numeric::let_text_be_numbers(net, flags.input))),
    pass("answers",    Meaning, |net, flags| with_records(net, flags, answers::print_answer_once)),
    pass("gaps",       Meaning, |net, _| gaps::fill_gaps_of_keys(net)),
    pass("constants",  Meaning, |net, _| simplify(&net, false)),
];

/// The rest.
#[rustfmt::skip]
pub const REWRITING: &[Pass] = &[
    pass("zones",      Meaning, |net, _| zones::build_zones_in(net)),
    pass("usage",      Meaning, |net, flags| changed(net, |net| usage::note_usage(net, flags))),
    pass("cuts",       Meaning, |net, flags| sharing::find_cuts(net, flags.input)),
    pass("needles",    Speed,   |net, flags| sharing::find_needles(net, flags.input)),
    pass("vectors",    Meaning, |net, _| changed(net, vectors::read_vectors_in_place)),
    pass("hoisting",   Meaning, |net, _| histories::hoist_constants(net)),
    pass("loads",      Meaning, |net, _| loads::read_in_place(net)),
    pass("tested",     Meaning, |net, _| writes::note_tested_writes(net)),
    pass("headings",   Meaning, |net, _| writes::note_headings(net)),
    pass("writes",     Speed,   |net, flags| writes::write_in_step(net, flags.input)),
    pass("waiting",    Meaning, |net, flags| histories::wait_for_the_end(net, flags.input)),
    pass("integers",   Speed,   |net, flags| sums::add_integers_plainly(net, flags.input)),
    pass("parts",      Speed,   |net, _| histories::join_parts(net)),
    pass("selections", Speed,   |net, flags| histories::move_selections(net, flags.input)),
    pass("stuck",      Meaning, |net, flags| changed(net, |net| stuck::end_stuck_searches(net, flags.input))),
    pass("retiming",   Speed,   |net, flags| histories::put_off_harmful_steps(net, flags.input)),
    pass("histories",  Speed,   |net, flags| histories::move_machines(net, flags.input)),
    pass("scans",      Meaning, |net, flags| histories::scan_the_rest(net, flags.input)),
    pass("sorts",      Speed,   |net, _| changed(net, sorts::stow_what_is_sorted)),
    pass("simplify",   Speed,   |net, _| simplify(&net, true)),
    pass("unroll",     Speed,   |net, _| unrolling::unroll(net)),
    pass("tuples",     Speed,   |net, flags| tuples::pack_tuples(net, flags.input)),
    pass("ferds",      Speed,   |net, flags| ferds::make_ferds_dense(net, flags.input)),
    pass("formats",    Speed,   |net, flags| formats::expand_formats(net, flags.input)),
    pass("joins",      Speed,   |net, flags| joins::flatten_joins(net, flags.input)),
    pass("ends",       Speed,   |net, flags| ends::unify_ends(net, flags.input, |net| simplify(net, true))),
    pass("fusion",     Speed,   |net, flags| fusion::fuse_searches(net, flags.input)),
    pass("lockstep",   Speed,   |net, flags| lockstep::take_turns(net, flags.input)),
    pass("states",     Scale,   |net, flags| states::let_states_merge(net, flags.input)),
    pass("aggregates", Speed,   |net, flags| aggregates::find_aggregates(net, flags.input)),
    pass("rendering",  Speed,   |net, flags| changed(net, |net| rendering::render_rows(net, flags))),
    pass("edits",      Speed,   edits::write_without_tables),
    pass("promises",   Speed,   |net, _| changed(net, sorts::promise_what_is_written)),
    pass("threads",    Speed,   sharing::share_work),
    pass("spills",     Scale,   |net, flags| spills::let_keys_spill(net, flags.input)),
    pass("shards",     Scale,   shards::keep_keys_apart),
    pass("lanes",      Scale,   lanes::split_keys),
    pass("results",    Scale,   results::write_on_all_threads),
    pass("invariants", Speed,   |net, _| with_prelude(net, &invariants::hoist_to_rows)),
    pass("producers",  Speed,   |net, flags| with_prelude(net, &|net| producers::count_down(net, flags.input))),
    pass("items",      Meaning, |net, flags| with_prelude(net, &|net| histories::walk_items(net, flags.input))),
    pass("cursors",    Speed,   |net, flags| with_prelude(net, &|net| cursors::walk_in_place(net, flags.input))),
    pass("lookahead",  Speed,   |net, _| lookahead::fetch_entries_ahead(net)),
    pass("records",    Meaning, |net, _| with_prelude(net, &stores::lower_records)),
    pass("sums",       Speed,   |net, flags| sums::split_sums(net, flags.input)),
];

fn changed(mut net: Net, change: impl FnOnce(&mut Net)) -> Net {
    change(&mut net);
    net
}

/// Rewrites the programs that other threads run too.
fn with_prelude(mut net: Net, pass: &dyn Fn(Net) -> Net) -> Net {
    if let Workers::Prepare(prelude, _) | Workers::Summarise(prelude, _) = &mut net.sharing.workers
    {
        *prelude = pass(Net::clone(prelude)).into();
    }
    if let Some(shards) = &mut net.sharing.shards {
        shards.dealer = pass(Net::clone(&shards.dealer)).into();
    }
    if let Some(lane) = &mut net.sharing.lane {
        lane.net = pass(Net::clone(&lane.net)).into();
    }
    pass(net)
}

fn with_records(net: Net, flags: &Settings, change: impl FnOnce(&mut Net)) -> Net {
    match flags.input.is_some_and(|mode| mode.is_records()) {
        true => changed(net, change),
        false => net,
    }
}

/// Every pass, in order.
pub fn passes() -> impl Iterator<Item = &'static Pass> {
    READING.iter().chain(REWRITING)
}

impl Pass {
    pub fn is_optional(&self) -> bool {
        self.purpose != Meaning
    }

    /// The net as an ordinary run has it, with a note of what this pass would make possible.
    pub fn apply_to_explain(&self, mut net: Net, flags: &Settings) -> Net {
        if self.purpose != Scale {
            return self.apply(net, flags);
        }
        net.sharing = self.apply(net.clone(), flags).sharing;
        net
    }

    pub fn apply(&self, net: Net, flags: &Settings) -> Net {
        let net = (self.run)(net, flags);
        if cfg!(debug_assertions)
            && let Err(broken) = verify::verify(&net)
        {
            panic!("after the pass `{}`, {broken}", self.name);
        }
        net
    }
}
