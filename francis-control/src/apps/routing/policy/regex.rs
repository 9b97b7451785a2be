//! Regular expressions over switch names, and a matcher that works straight from their tree.

use std::collections::BTreeSet;

use serde::Serialize;

#[derive(PartialEq, Eq, Serialize)]
pub(super) enum Regex {
    /// One switch that is among `names`, or with `except`, one that is not.
    Switch {
        names: BTreeSet<String>,
        except: bool,
    },
    Sequence(Vec<Regex>),
    Choice(Vec<Regex>),
    /// `?` is `optional`, `+` is `many`, and `*` is both.
    Repeat {
        inner: Box<Regex>,
        optional: bool,
        many: bool,
    },
}

impl Regex {
    /// Folds a run of postfix operators into one, so that it cannot deepen the tree.
    pub fn repeated(self, optional: bool, many: bool) -> Self {
        match self {
            Self::Repeat { inner, optional: was_optional, many: was_many } => {
                Self::Repeat { inner, optional: optional || was_optional, many: many || was_many }
            }
            other => Self::Repeat { inner: Box::new(other), optional, many },
        }
    }

    pub fn matches(&self, path: &[&str]) -> bool {
        self.ends(path, &BTreeSet::from([0])).contains(&path.len())
    }

    /// The positions in `path` where a match can end, if it begins at one of `starts`.
    fn ends(&self, path: &[&str], starts: &BTreeSet<usize>) -> BTreeSet<usize> {
        match self {
            Self::Switch { names, except } => {
                let fits = |switch: &&str| {
                    names.iter().any(|name| name.eq_ignore_ascii_case(switch)) != *except
                };
                starts
                    .iter()
                    .filter(|&&at| path.get(at).is_some_and(fits))
                    .map(|at| at + 1)
                    .collect()
            }
            Self::Sequence(parts) => {
                parts.iter().fold(starts.clone(), |reached, part| part.ends(path, &reached))
            }
            Self::Choice(parts) => parts.iter().flat_map(|part| part.ends(path, starts)).collect(),
            Self::Repeat { inner, optional, many } => {
                let mut reached = inner.ends(path, starts);
                let mut fresh = &reached - starts;
                while *many && !fresh.is_empty() {
                    fresh = &inner.ends(path, &fresh) - &reached;
                    reached.extend(&fresh);
                }
                if *optional { &reached | starts } else { reached }
            }
        }
    }
}
