//! A log of the user's own, whose columns are the named groups of a regular expression.

use regex_automata::Input;
use regex_automata::meta::{Cache, Regex};
use regex_automata::util::captures::Captures;

use super::{Format, Part};
use crate::formats::Text;

pub struct Pattern {
    regex: Regex,
    cache: Cache,
    groups: Captures,
    /// The number and the name of each group that has one.
    named: Vec<(usize, Vec<u8>)>,
}

impl Pattern {
    pub fn new(regex: Regex) -> Pattern {
        let names = regex.group_info().all_names();
        let named = names.filter_map(|(_, number, name)| Some((number, name?.into())));
        Pattern {
            named: named.collect(),
            cache: regex.create_cache(),
            groups: regex.create_captures(),
            regex,
        }
    }
}

impl Format for Pattern {
    fn names(&self) -> Vec<Vec<u8>> {
        self.named.iter().map(|group| group.1.clone()).collect()
    }

    fn parse(&mut self, line: Text, parts: &mut Vec<Part>) -> Result<(), &'static str> {
        let line = Input::new(line.bytes());
        (self.regex).search_captures_with(&mut self.cache, &line, &mut self.groups);
        if !self.groups.is_match() {
            return Err("this line does not match the pattern of --log");
        }
        let spans = (self.named.iter()).map(|group| self.groups.get_group(group.0));
        parts.extend(spans.map(|span| span.map_or(Part::Absent, |span| Part::Text(span.range()))));
        Ok(())
    }

    fn fork(&self) -> Box<dyn Format> {
        Box::new(Pattern::new(self.regex.clone()))
    }
}
