//! Compares the outputs of tools that order their lines or round their sums differently.

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

pub fn sorted(text: &[u8]) -> Vec<u8> {
    let mut all = Vec::from_iter(lines(text));
    all.sort_unstable();
    all.concat()
}

/// A real's digits without their point, and how many follow that.
fn digits(word: &[u8]) -> Option<(i128, usize)> {
    let (whole, fraction) = str::from_utf8(word).ok()?.trim_end().split_once('.')?;
    Some((format!("{whole}{fraction}").parse().ok()?, fraction.len()))
}

/// Whether two outputs differ only by one in the last digit of some reals.
pub fn are_close(ours: &[u8], theirs: &[u8]) -> bool {
    let [ours, theirs] = [ours, theirs].map(|text| text.split(|byte| b" ,\n".contains(byte)));
    let is_near = |(a, b): (&[u8], &[u8])| {
        a == b
            || (digits(a).zip(digits(b))).is_some_and(|(a, b)| a.1 == b.1 && a.0.abs_diff(b.0) <= 1)
    };
    ours.clone().count() == theirs.clone().count() && ours.zip(theirs).all(is_near)
}
