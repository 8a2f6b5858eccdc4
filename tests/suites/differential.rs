//! `SEEDS=0..5000` chooses other programs than the quick batch.

use pellucid_tests::differential::{Tally, compare_engines};

#[test]
fn native_code_agrees_with_the_fallback() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..180".into());
    let (first, end) = seeds.split_once("..").expect("SEEDS is FIRST..END");
    let mut tally = compare_engines(
        env!("CARGO_BIN_EXE_under-test"),
        first.parse().unwrap()..end.parse().unwrap(),
    );
    let failures = std::mem::take(&mut tally.failures);
    println!("{tally:?}");
    assert!(
        failures.is_empty(),
        "{} programs differ; each is shown above",
        failures.len()
    );
    let Tally {
        programs,
        wholly_native,
        compared,
        fruitful,
        set_aside,
        ..
    } = tally;
    if programs >= 100 {
        assert!(
            wholly_native * 10 > programs * 8,
            "too few programs are native to prove much"
        );
        assert!(
            fruitful * 2 > compared && set_aside * 10 < compared,
            "too few runs give values"
        );
    }
}
