//! What each history means, on rows that are all at hand. It shares nothing with the compiler.

/// The value of each variable. The first is the time.
pub type Row = Vec<i64>;

/// The positions of the rows of each key, in the order of their first rows.
pub fn groups(keys: &[i64]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for (at, key) in keys.iter().enumerate() {
        match groups.iter_mut().find(|group| keys[group[0]] == *key) {
            Some(group) => group.push(at),
            None => groups.push(vec![at]),
        }
    }
    groups
}

/// The positions of the rows whose time is at most `late` below every earlier one.
fn in_time(times: &[i64], late: i64) -> Vec<usize> {
    let is_in_time = |&at: &usize| {
        times[..at]
            .iter()
            .all(|earlier| earlier - times[at] <= late)
    };
    (0..times.len()).filter(is_in_time).collect()
}

pub fn ordered(times: &[i64], late: i64) -> Vec<usize> {
    let mut rows = in_time(times, late);
    rows.sort_by_key(|&at| times[at]);
    rows
}

/// The positions of the rows of each session, in the order of their last rows.
pub fn sessions(keys: &[i64], times: &[i64], gap: i64) -> Vec<Vec<usize>> {
    let mut sessions: Vec<Vec<usize>> = Vec::new();
    for at in in_time(times, 0) {
        let goes_on = |last: &usize| keys[*last] == keys[at] && times[at] - times[*last] <= gap;
        match (sessions.iter_mut()).find(|session| session.last().is_some_and(goes_on)) {
            Some(session) => session.push(at),
            None => sessions.push(vec![at]),
        }
    }
    sessions.sort_by_key(|session| session.last().copied());
    sessions
}

pub fn windows(numbers: &[i64]) -> Vec<Vec<usize>> {
    let rows = in_time(numbers, 0);
    let same = rows.chunk_by(|&a, &b| numbers[a] == numbers[b]);
    same.map(Vec::from).collect()
}

pub fn picked(rows: &[Row], positions: &[usize]) -> Vec<Row> {
    positions.iter().map(|&at| rows[at].clone()).collect()
}

/// The row once for each item, which is its last variable.
pub fn with_items(row: &Row, items: &[i64]) -> Vec<Row> {
    let with_item = |&item| [&row[..], &[item]].concat();
    items.iter().map(with_item).collect()
}
