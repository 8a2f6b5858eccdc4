//! The source of generated programs, for the tools that work on text.

use std::ops::Range;

use fastrand::Rng;

use super::{Profile, families, program_of};

/// Two programs for each seed. Some need `--ferds`, and all parse with it.
pub fn sample_programs(seeds: Range<u64>) -> impl Iterator<Item = String> {
    seeds.flat_map(|seed| {
        let (general, ..) = program_of(seed, &[Profile::Short, Profile::Bytes, Profile::Lines]);
        let spelling = families::spellings(&mut Rng::with_seed(seed)).pop();
        [general.to_string()]
            .into_iter()
            .chain(spelling.map(|open| open + "end"))
    })
}
