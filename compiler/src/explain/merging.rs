//! Whether the program takes `--partial` and `--merge`, and what tells its states from others.

use std::fmt::Write;

use pellucid_runtime::ops::states;

use super::Explainer;
use super::parallel::operator;
use crate::net::Unmergeable;

/// Why the program has no state to write or merge, if it has none.
pub fn obstacle(explainer: &Explainer) -> Option<String> {
    Some(
        match *explainer.analysis.net.sharing.merging.as_ref().err()? {
            Unmergeable::Unsought => {
                "the program was built without the passes that find its folds".into()
            }
            Unmergeable::NoSummary => "the output is no summary of the input".into(),
            Unmergeable::SeveralInputs => "the program has several inputs".into(),
            Unmergeable::Characters => "the program reads characters".into(),
            Unmergeable::Effect(span) => format!("{} has an effect", operator(explainer, span)),
            Unmergeable::State(span) => {
                format!(
                    "{} keeps state that is no fold of the rows",
                    operator(explainer, span)
                )
            }
        },
    )
}

/// It covers the program's own texts, the flags that change their meaning, and the layout of the state.
pub fn digest(explainer: &Explainer) -> [u8; 32] {
    let (net, sources) = (explainer.analysis.net, explainer.sources);
    let Ok(merging) = &net.sharing.merging else {
        return [0; 32];
    };
    let has_records = explainer
        .analysis
        .mode
        .is_some_and(|mode| mode.is_records());
    let flags = [net.missing, has_records].map(u8::from);
    let own = merging
        .places
        .iter()
        .filter(|&&span| !sources.is_library(span));
    let places =
        Vec::from_iter(own.flat_map(|&span| (sources.locate(span).1.start as u32).to_le_bytes()));
    let texts = sources.files.iter().filter(|file| !file.library);
    let layout = [&flags[..], &merging.rules, &places];
    states::digest(texts.map(|file| &file.bytes[..]).chain(layout))
}

pub fn describe(explainer: &Explainer, out: &mut String) {
    match &explainer.analysis.net.sharing.merging {
        Ok(merging) => {
            *out += "\nPieces of the input can be summarised with --partial, and joined with --merge.\n";
            let mut rounded = Vec::from_iter(
                merging
                    .rounded
                    .iter()
                    .map(|&span| operator(explainer, span)),
            );
            rounded.sort();
            rounded.dedup();
            for name in rounded {
                let _ = writeln!(
                    out,
                    "  {name} rounds at each step, so its last digits may then differ"
                );
            }
        }
        Err(Unmergeable::State(_)) => {
            let reason = obstacle(explainer).unwrap_or_default();
            let _ = writeln!(out, "\nPieces of the input cannot be merged: {reason}.");
        }
        Err(_) => {}
    }
}
