//! Finds the columns of a file that the program means.

use std::io::Result;

use super::filter::Filter;
use super::refused;
use super::scalar::{Scalar, write_quoted};
use crate::formats::condition::Condition;
use crate::formats::{Column, frames, names};

/// What a program asks of each file.
pub struct Wanted {
    pub columns: Vec<Column>,
    pub condition: Option<Condition>,
    /// Whether a flag changes what some text is worth, so that only the program can compare it.
    pub is_text_special: bool,
    /// The most threads that may decode.
    pub threads: usize,
    /// For tests: makes every size tiny.
    pub shrunk: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Scalar(Scalar),
    Table,
    /// A list, a map, or anything else that is handed on as JSON.
    Other,
}

/// A column of a file, or a part of one. `P` is what its format needs to find the values.
pub struct Field<P> {
    pub name: Vec<u8>,
    /// What goes before its value in the JSON of a table.
    pub key: Vec<u8>,
    pub shape: Shape,
    pub parts: Vec<Field<P>>,
    pub place: P,
}

impl<P> Field<P> {
    pub fn new(name: &str, shape: Shape, mut parts: Vec<Field<P>>, place: P) -> Field<P> {
        let names = Vec::from_iter(parts.iter().map(|part| part.name.clone()));
        for (index, (part, name)) in parts.iter_mut().zip(names::distinct(&names)).enumerate() {
            part.key.extend((index > 0).then_some(b','));
            write_quoted(&mut part.key, &name);
            part.key.push(b':');
        }
        Field {
            name: name.into(),
            key: Vec::new(),
            shape,
            parts,
            place,
        }
    }

    /// The field that these positions lead to.
    pub fn at(&self, route: &[usize]) -> &Field<P> {
        route.iter().fold(self, |field, &part| &field.parts[part])
    }

    fn names(&self) -> Vec<Vec<u8>> {
        self.parts.iter().map(|part| part.name.clone()).collect()
    }

    /// The route to what a path means, and how many of its names lie within that. As in JSON, several
    /// names may be one key with dots in it.
    fn follow(&self, path: &[Vec<u8>]) -> std::result::Result<(Vec<usize>, usize), String> {
        if path.is_empty() || self.shape != Shape::Table {
            return Ok((Vec::new(), path.len()));
        }
        let (all, mut best) = (self.names(), None);
        for length in 1..=path.len() {
            let name = path[..length].join(&b'.');
            let found = match names::in_header(&all, &name)[..] {
                [] => continue,
                [part] => (self.parts[part].follow(&path[length..]))
                    .map(|(route, rest)| ([vec![part], route].concat(), rest)),
                _ => Err(format!("the column {} twice", names::shown(&name))),
            };
            let is_scalar = |route: &[usize]| matches!(self.at(route).shape, Shape::Scalar(_));
            match found {
                Ok((route, rest)) if rest == 0 || !is_scalar(&route) => return Ok((route, rest)),
                _ => best = best.or(Some(found)),
            }
        }
        best.unwrap_or_else(|| {
            let (name, others) = (names::shown(&path[0]), names::alternatives(&all, &path[0]));
            Err(match &self.name[..] {
                [] => format!("no column {name}{others}"),
                own => format!("no key {name} in {}{others}", names::shown(own)),
            })
        })
    }
}

/// Where a cell comes from.
pub enum Pick {
    /// A scalar that is in no list.
    Flat(Vec<usize>, Scalar),
    /// The value that some JSON holds, after so many more names of the path.
    Within(Vec<usize>, usize),
    /// The whole row as JSON text.
    Text,
    Empty,
    /// The reader of frames knows it.
    Fixed,
}

impl Pick {
    pub fn route(&self) -> Option<&[usize]> {
        match self {
            Pick::Flat(route, _) | Pick::Within(route, _) => Some(route),
            Pick::Text => Some(&[]),
            Pick::Empty | Pick::Fixed => None,
        }
    }
}

pub struct Plan {
    pub picks: Vec<Pick>,
    pub filter: Option<Filter>,
    pub shrunk: bool,
}

impl Plan {
    /// Also appends the frame of the file's names.
    pub fn new<P>(root: &Field<P>, wanted: &Wanted, out: &mut Vec<u8>) -> Result<Plan> {
        let at = |(route, rest): (Vec<usize>, usize)| match root.at(&route).shape {
            Shape::Scalar(scalar) if rest == 0 => Pick::Flat(route, scalar),
            _ => Pick::Within(route, rest),
        };
        let pick = |column: &Column| match *column {
            Column::Named(ref path) => root.follow(path).map(at),
            Column::Text | Column::Whole | Column::Position(0) => Ok(Pick::Text),
            Column::Position(position) => {
                let index = crate::formats::json::index_of(position, root.parts.len());
                Ok(index.map_or(Pick::Empty, |index| at((vec![index], 0))))
            }
            Column::File | Column::Now | Column::Tick => Ok(Pick::Fixed),
        };
        let picks: std::result::Result<Vec<_>, _> = wanted.columns.iter().map(pick).collect();
        let picks = picks.map_err(|lack| refused(format!("it has {lack}")))?;
        let start = frames::begin(out, frames::NAMES);
        out.extend(postcard::to_allocvec(&names::distinct(&root.names())).unwrap_or_default());
        frames::end(out, start);
        let scalar_of = |cell: usize| match picks[cell] {
            Pick::Flat(_, scalar) => Some(scalar)
                .filter(|scalar| !wanted.is_text_special || scalar.class() != frames::Class::Text),
            _ => None,
        };
        let filter = |condition| Filter::new(condition, &scalar_of);
        Ok(Plan {
            filter: wanted.condition.as_ref().and_then(filter),
            picks,
            shrunk: wanted.shrunk,
        })
    }
}
