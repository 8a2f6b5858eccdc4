//! The sizes at which planning changes its method. Tests shrink them, so that small programs take
//! the paths that are otherwise rare.

pub struct Thresholds {
    /// Code of up to this many instructions is repeated rather than shared.
    pub repeated_code: usize,
    /// How many operators a conditional may compute needlessly, so as to need no branch.
    pub unbranched_operators: u32,
    /// A function's calls of itself are expanded in place while it has fewer nodes than this.
    pub expanded_nodes: usize,
    /// At how many different times a cheap value is computed before it is kept instead.
    pub recomputed_times: usize,
}

impl Thresholds {
    pub fn new(shrunk: bool) -> Thresholds {
        match shrunk {
            false => Thresholds {
                repeated_code: 40,
                unbranched_operators: 10,
                expanded_nodes: 80,
                recomputed_times: 10,
            },
            true => Thresholds {
                repeated_code: 1,
                unbranched_operators: 1,
                expanded_nodes: 20,
                recomputed_times: 2,
            },
        }
    }
}
