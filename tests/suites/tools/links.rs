//! Every link between the pages of the repository leads to a file, and to a heading in it.

use std::fs;

use pellucid_tests::repository;

use crate::files_under;

/// The lines that are not in a fenced block.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    let mut is_fenced = false;
    page.lines().filter(move |line| {
        is_fenced ^= line.starts_with("```");
        !is_fenced && !line.starts_with("```")
    })
}

/// The anchors that GitHub gives to the headings. One that is repeated gets a number.
fn anchors(page: &str) -> Vec<String> {
    let headings = prose(page).filter(|line| line.starts_with('#'));
    let (mut plain, mut anchors) = (Vec::new(), Vec::new());
    for heading in headings {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        let kept = words.replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "");
        let anchor = kept.replace(' ', "-");
        anchors.push(
            match plain.iter().filter(|other| **other == anchor).count() {
                0 => anchor.clone(),
                repeats => format!("{anchor}-{repeats}"),
            },
        );
        plain.push(anchor);
    }
    anchors
}

fn links(page: &str) -> Vec<String> {
    let outside_code = |line: &str| String::from_iter(line.split('`').step_by(2));
    let text = Vec::from_iter(prose(page).map(outside_code)).join("\n");
    let targets = text
        .split("](")
        .skip(1)
        .filter_map(|rest| rest.split(')').next());
    (targets.filter(|link| !link.contains(':')).map(String::from)).collect()
}

#[test]
fn links_and_anchors_are_found_outside_code() {
    let page =
        "# A `b`, c\n```\n# no\n[x](y)\n```\n## A b c\n[`f`](p.md#q) `l[1](2)` [w](https://w)";
    assert_eq!(anchors(page), ["a-b-c", "a-b-c-1"]);
    assert_eq!(links(page), ["p.md#q"]);
}

#[test]
fn no_link_is_broken() {
    let mut broken = Vec::new();
    for path in files_under(repository(), &[".md"]) {
        for link in links(&fs::read_to_string(&path).unwrap()) {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let target = match file {
                "" => path.clone(),
                _ => path.with_file_name(file),
            };
            let has_anchor = |page: String| anchors(&page).iter().any(|one| one == anchor);
            if !(target.exists()
                && (anchor.is_empty() || fs::read_to_string(target).is_ok_and(has_anchor)))
            {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
