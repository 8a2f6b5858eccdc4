//! `SEEDS=0..5000` chooses other programs than the quick batch, and `PELLUCID_CHECKING=1` runs some
//! builds with the checking runtime.

use std::ops::Range;
use std::path::Path;

use pellucid_tests::case::Foreign;
use pellucid_tests::differential::{
    Batch, Tally, check_bounds, compare_definitions, compare_engines, compare_pieces,
    compare_spellings, compare_threads, compare_with_gaps, compare_with_model,
};

fn tally_of(test: fn(&Batch) -> Tally, name: &str, quick: Range<u64>) -> Tally {
    tally_on(None, test, name, quick)
}

fn tally_on(
    foreign: Option<Foreign>,
    test: fn(&Batch) -> Tally,
    name: &str,
    quick: Range<u64>,
) -> Tally {
    let seeds = std::env::var("SEEDS").map_or(quick, |seeds| {
        let (first, end) = seeds.split_once("..").expect("SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let mut tally = test(&Batch {
        under_test: env!("CARGO_BIN_EXE_under-test"),
        seeds,
        checking: std::env::var_os("PELLUCID_CHECKING").is_some(),
        foreign,
        cache: scratch.join("runtimes"),
        failures: scratch.join(name),
    });
    let failures = std::mem::take(&mut tally.failures).len();
    println!("{tally:?}");
    assert!(
        failures == 0,
        "{failures} programs fail; each is shown above"
    );
    tally
}

#[test]
fn native_code_agrees_with_the_fallback() {
    let tally = tally_of(compare_engines, "different", 0..240);
    if tally.programs >= 200 {
        assert!(
            tally.wholly_native * 10 > tally.explained * 7,
            "too few programs are native to prove much"
        );
        assert!(
            tally.fruitful * 2 > tally.compared && tally.set_aside * 10 < tally.compared,
            "too few runs give values"
        );
    }
}

#[test]
fn memory_is_bounded_when_explain_says_so() {
    let tally = tally_of(check_bounds, "unbounded", 0..120);
    assert!(
        tally.programs < 120 || tally.compared * 8 > tally.programs,
        "too few programs were measured"
    );
}

#[test]
fn keyed_streams_agree_with_their_definitions() {
    let tally = tally_of(compare_definitions, "keyed", 0..120);
    if tally.programs >= 100 {
        assert!(
            tally.wholly_native * 2 > tally.explained,
            "too few programs are native to prove much"
        );
        assert!(
            tally.fruitful * 2 > tally.compared && tally.set_aside * 10 < tally.programs,
            "too few runs give values"
        );
    }
}

#[test]
fn histories_agree_with_a_model() {
    let tally = tally_of(compare_with_model, "histories", 0..90);
    assert!(
        tally.programs < 90
            || tally.fruitful * 2 > tally.compared && tally.wholly_native * 4 > tally.explained * 3,
        "too few runs give values, or too few programs are native"
    );
}

#[test]
fn spellings_agree_however_they_are_built() {
    let tally = tally_of(compare_spellings, "spellings", 0..120);
    assert!(
        tally.programs < 100
            || tally.fruitful * 2 > tally.compared
                && tally.shared * 4 > tally.compared
                && tally.set_aside * 5 < tally.programs,
        "too few runs give values, or use a second thread"
    );
}

#[test]
fn missing_values_are_passed_over_by_every_build() {
    let tally = tally_of(compare_with_gaps, "missing", 0..54);
    assert!(
        tally.programs < 50
            || tally.fruitful * 3 > tally.compared * 2 && tally.shared * 2 > tally.compared,
        "too few runs give values, or use a second thread"
    );
}

/// `PELLUCID_TARGETS` adds other processors, as it does for the cases.
#[test]
fn threads_change_nothing() {
    let others = Foreign::asked_for(env!("CARGO_TARGET_TMPDIR")).into_iter();
    for (foreign, quick) in [(None, 0..120)]
        .into_iter()
        .chain(others.map(|one| (Some(one), 120..150)))
    {
        let tally = tally_on(foreign, compare_threads, "threads", quick);
        assert!(
            tally.programs < 30
                || tally.fruitful * 2 > tally.compared && tally.shared * 3 > tally.compared,
            "too few runs give values, or use a second thread"
        );
        assert!(
            tally.programs < 100 || tally.split * 15 > tally.compared,
            "too few runs split the keys of a machine"
        );
        assert!(
            tally.programs < 100 || tally.dealt * 15 > tally.compared,
            "too few runs deal rows to shards"
        );
        assert!(
            tally.programs < 100 || tally.paged > 0,
            "no run has other threads write its results"
        );
        assert!(
            tally.programs < 30 || tally.optimistic * 2 > tally.programs,
            "too few programs have an optimistic step"
        );
    }
}

#[test]
fn pieces_and_spills_change_nothing() {
    let tally = tally_of(compare_pieces, "pieces", 0..80);
    assert!(
        tally.programs < 80
            || tally.fruitful * 4 > tally.compared * 3
                && tally.shared * 2 > tally.compared
                && tally.set_aside * 10 < tally.programs,
        "too few runs give values, or can be merged"
    );
}
