//! Each rule of the verifier, shown to fail.

use super::{Phase, verify, verify_entries};
use crate::ssa::Routine;
use crate::ssa::testing::parse;

/// Asserts that a step breaks a rule, and keeps them all once `wrong` is replaced by `right`.
#[track_caller]
fn breaks(rule: &str, phase: Phase, step: &str, [wrong, right]: [&str; 2]) {
    let step = step.replace("; ", "\n");
    let [wrong, right] = [wrong, right].map(|part| step.replace('?', &part.replace("; ", "\n")));
    let broken = verify(&parse(&wrong), phase).expect_err("the step is wrong");
    assert!(broken.contains(rule), "{broken}");
    assert_eq!(verify(&parse(&right), phase), Ok(()));
}

#[test]
fn shape() {
    let step = "b0(v0: Boxed):; ?";
    breaks("shape", Phase::Built, step, ["Emit v0", "Return v0"]);
    breaks(
        "shape",
        Phase::Built,
        step,
        ["Return v0; Return v0", "Return v0"],
    );
    breaks("shape", Phase::Built, step, ["Jump", "Jump; -> b0(v0)"]);
}

#[test]
fn closure() {
    let step = "b0(v0: Boxed):; Jump; -> b1(v0); b1(v1: Boxed):; ?";
    breaks("closure", Phase::Built, step, ["Return v0", "Return v1"]);
    let twice = [
        "v0: Boxed = Unset; Return v1",
        "v2: Boxed = Unset; Return v1",
    ];
    breaks("closure", Phase::Built, step, twice);
}

#[test]
fn types_of_operands() {
    let step = "b0(v0: Int, v1: Boxed):; v2: Int = Arithmetic(Add) v0, ?; Return v1";
    breaks("types", Phase::Built, step, ["v1", "v0"]);
}

/// A block that a subroutine returns to once took a boxed value for an unboxed one.
#[test]
fn types_on_an_edge_to_an_earlier_block() {
    let step = "b0(v0: Int):; Jump; -> b1(v0); \
                b1(v1: Int):; Jump; -> b2(v1); \
                b2(v2: Int):; v3: Boxed = Constant(k4); Switch v2; -> b1(?)";
    breaks("types", Phase::Specialised, step, ["v3", "v2"]);
}

#[test]
fn escapes() {
    let step = "b0(v0: Boxed, v1: Bool):; ?; Return v0";
    let again = [
        "Mark else b0.0 []; Emit v0; Guard(true) v1",
        "Mark else b0.0 []; Guard(true) v1; Emit v0",
    ];
    breaks("escapes", Phase::Built, step, again);
    let right = "Guard(true) v1 else b0.0 [s0=v0, s1=v1]";
    for wrong in [
        "Guard(true) v1",
        "Mark else b0.0 []",
        "Guard(true) v1 else b0.0 [s0=v0, s0=v1]",
        "Emit v0; Guard(true) v1 else refuse",
    ] {
        breaks("escapes", Phase::Specialised, step, [wrong, right]);
    }
}

#[test]
fn reals() {
    let step = "b0(v0: Real):; v1: Real = Arithmetic(Add) v0, v0; ?";
    let seen = "v2: Boxed = Convert v1; Return v2";
    let checked = format!("Finite(None) v1 else b0.0 []; {seen}");
    breaks("reals", Phase::Specialised, step, [seen, &checked]);
    let saves = ["Escape else b0.0 [s0=v1]", "Escape else b0.0 [s0=check v1]"];
    breaks("reals", Phase::Specialised, step, saves);
}

#[test]
fn slices() {
    let step = "b0(v0: Int):; v1: Boxed = Load(Input) v0; ?";
    for pair in [
        ["Return v1", "v2: Boxed = Own v1; Return v2"],
        ["Escape else b0.0 [s0=v1]", "Escape else b0.0 [s0=own v1]"],
        [
            "v2: Boxed = Invoke(r0); Emit v1; Return v2",
            "Emit v1; v2: Boxed = Invoke(r0); Return v2",
        ],
    ] {
        breaks("slices", Phase::SlicesOwned, step, pair);
    }
}

#[test]
fn marks() {
    let step = "b0(v0: Boxed):; v1: Int = FieldMarks(None) v0; v2: Boxed = Own v0; ?; Return v3";
    let pair = [2, 0].map(|string| format!("v3: Boxed = Fused(Field(1,None)) v{string}, v1"));
    breaks("marks", Phase::SlicesOwned, step, [&pair[0], &pair[1]]);
}

#[test]
fn counts() {
    let step = "b0(v0: Boxed, v1: Boxed):; ?";
    let right = "Release v1; Return v0";
    for (rule, wrong) in [
        ("leaks", "Return v0"),
        ("leaks", "Escape else b0.0 [s0=v0]"),
        ("not owned", "Jump; -> b0(v0, v0) release v1"),
        ("freed", "Release v1; Emit v1; Return v0"),
        (
            "freed",
            "v2: Boxed = Part(8) v1; Release v1; Emit v2; Return v0",
        ),
        (
            "freed",
            "v2: Boxed = Load(s0); Put(s0) v1; Emit v2; Return v0",
        ),
    ] {
        breaks(rule, Phase::Counted, step, [wrong, right]);
    }
}

#[test]
fn stashes() {
    let step = "b0(v0: Int, v1: Int):; Stash(s0) v0; ?; Escape else b0.0 [s0=stashed v0]";
    breaks("stashes", Phase::Counted, step, ["Stash(s0) v1", "Emit v1"]);
}

#[test]
fn entries() {
    let routine = |general: &str| Routine {
        fast: vec![crate::ssa::FastStep {
            step: parse("b0():\nEscape else b0.1 []"),
            pieces: Vec::new(),
            optimistic: Vec::new(),
        }],
        frameless: None,
        general: parse(general),
        boundary: parse("b0():\nEscape else b0.1 []"),
        slots: 0,
        general_pieces: Vec::new(),
        transit: crate::ssa::ir::Slot(1),
    };
    let mut framed = routine("Resume(b0.1) -> b0\nb0():\nJump\n-> b0()");
    framed.frameless = Some(parse("b0():\nv0: Boxed = Take(s0)\nReturn v0"));
    assert!(verify_entries(&framed).is_err());
    let verdict = |general| verify_entries(&routine(general));
    assert_eq!(verdict("Resume(b0.1) -> b0\nb0():\nJump\n-> b0()"), Ok(()));
    assert!(verdict("Resume(b0.2) -> b0\nb0():\nJump\n-> b0()").is_err());
    assert!(verdict("Resume(b0.1) -> b0\nb0():\nYield(Return)").is_err());
}
