//! What the compiler tells the readers and the writers about the program.

use serde::{Deserialize, Serialize};

/// One step in making the keys of a table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Keys {
    /// Takes those of the input's header.
    OfRecord,
    Add(Vec<u8>),
    Remove(Vec<u8>),
    /// Adds those of another table.
    Join(Vec<Keys>),
    /// Keeps only these.
    Keep(Vec<Vec<u8>>),
    /// Pairs of an old name and a new one.
    Rename(Vec<[Vec<u8>; 2]>),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    /// Whether the program's own text has an `iserror`.
    pub handles_errors: bool,
    /// The cells of a row that only go to the output, and so may keep their spelling.
    pub spelled: Vec<usize>,
    /// The keys of the tables that are written, if those are known.
    pub heading: Option<Vec<Keys>>,
    /// Whether every row that is written is a list, so that a string is one that has been rendered.
    pub renders: bool,
    /// The highest N of any `arg N`, if each is a constant.
    pub last_argument: Option<usize>,
}

type Names = Vec<Vec<u8>>;

fn follow(steps: &[Keys], header: Option<&Names>) -> Option<Names> {
    let mut keys = Names::new();
    for step in steps {
        match step {
            Keys::OfRecord => keys.clone_from(header?),
            Keys::Add(key) => keys.extend((!keys.contains(key)).then(|| key.clone())),
            Keys::Remove(key) => keys.retain(|other| other != key),
            Keys::Join(steps) => {
                let mut others = follow(steps, header)?;
                others.retain(|other| !keys.contains(other));
                keys.extend(others);
            }
            Keys::Keep(kept) => keys.retain(|key| kept.contains(key)),
            Keys::Rename(pairs) => {
                let new = |key: &Vec<u8>| Some(&pairs.iter().find(|pair| pair[0] == *key)?[1]);
                // A key gives way to one that takes its name.
                let taken: Vec<_> = keys.iter().filter_map(new).collect();
                let kept = |key: &Vec<u8>| (!taken.contains(&key)).then(|| key.clone());
                keys = (keys
                    .iter()
                    .filter_map(|key| new(key).cloned().or(kept(key))))
                .collect();
            }
        }
    }
    Some(keys)
}

impl Usage {
    /// The header to write if there are no rows. `header` is that of the input.
    pub fn header(&self, header: Option<&Names>) -> Option<Names> {
        follow(self.heading.as_ref()?, header).filter(|keys| !keys.is_empty())
    }
}
