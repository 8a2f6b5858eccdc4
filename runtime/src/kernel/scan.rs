//! The pass that runs a finite automaton over a lane.
//!
//! Each step waits for the one before, so the pass takes several at once, from a table of every
//! run of that many symbols.

use super::MOST_STATES;

/// The most runs that a table has. A larger one would take too long to make at start-up.
const MOST_RUNS: usize = 1296;
/// A state is kept times four: that is its place in a word of nibbles, and in a row of `passed`.
const STATE_BITS: u64 = 0b11_1100;

#[derive(Default)]
pub struct Automaton {
    symbols: usize,
    /// How many symbols make a run: 4, 2 or 1.
    stride: usize,
    /// For each run, the state that it leads to from each state, as nibbles, rotated by two bits.
    leads_to: Vec<u64>,
    /// For each run and state, the state after each of its symbols.
    passed: Vec<[[u8; 4]; MOST_STATES]>,
}

impl Automaton {
    /// `next[symbol][state]` is the state after a step.
    pub fn new(next: &[[u8; MOST_STATES]]) -> Automaton {
        let symbols = next.len();
        let fits = |&stride: &usize| symbols.pow(stride as u32) <= MOST_RUNS;
        let stride = [4, 2].into_iter().find(fits).unwrap_or(1);
        let mut automaton = Automaton {
            symbols,
            stride,
            ..Automaton::default()
        };
        for run in 0..symbols.pow(stride as u32) {
            let mut states: [u8; MOST_STATES] = std::array::from_fn(|state| state as u8);
            let mut passed = [[0; 4]; MOST_STATES];
            for step in 0..stride {
                let row = &next[run / symbols.pow(step as u32) % symbols];
                states = states.map(|state| row[usize::from(state) % MOST_STATES]);
                passed
                    .iter_mut()
                    .zip(states)
                    .for_each(|(passed, state)| passed[step] = state);
            }
            let nibbles = states
                .iter()
                .rfold(0, |word, &state| word << 4 | u64::from(state));
            automaton.leads_to.push(nibbles.rotate_left(2));
            automaton.passed.push(passed);
        }
        automaton
    }

    /// Starts from the state in `out[0]`, and writes the one after each symbol behind it.
    #[inline(always)]
    pub fn scan(&self, symbols: &[u8], out: &mut [u8]) {
        match self.stride {
            4 => self.scan_by::<4>(symbols, out),
            2 => self.scan_by::<2>(symbols, out),
            _ => self.scan_by::<1>(symbols, out),
        }
    }

    #[inline(always)]
    fn scan_by<const N: usize>(&self, symbols: &[u8], out: &mut [u8]) {
        let (base, last) = (self.symbols as u32, self.symbols.saturating_sub(1) as u8);
        // Past the end of the data a lane may hold anything.
        let digit = |run: u32, symbol: &u8| run * base + u32::from(last.min(*symbol));
        let mut state = u64::from(out[0]) << 2;
        let outs = out[1..].as_chunks_mut::<N>().0;
        let passed = &self.passed[..self.leads_to.len()];
        for (runs, outs) in symbols
            .as_chunks::<N>()
            .0
            .chunks(256)
            .zip(outs.chunks_mut(256))
        {
            let mut numbers = [0u32; 256];
            for (number, run) in numbers.iter_mut().zip(runs) {
                *number = run.iter().rfold(0, digit);
            }
            for (&number, out) in numbers[..runs.len()].iter().zip(outs) {
                let row = &passed[number as usize];
                out.copy_from_slice(&row[(state & STATE_BITS) as usize / 4][..N]);
                state = self.leads_to[number as usize].rotate_right(state as u32) & STATE_BITS;
            }
        }
    }
}
