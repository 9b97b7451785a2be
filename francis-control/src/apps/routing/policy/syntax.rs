//! A policy as parsed. Only what has meaning is serialised, because that is what the digest covers.

use std::collections::BTreeSet;

use serde::Serialize;

use super::metrics::{Metric, Metrics};
use super::regex::Regex;

/// Numbers are whole billionths, so that arithmetic is exact and all switches agree on it.
pub(super) const ONE: i64 = 1_000_000_000;
/// Leaves room in an `i128` to multiply by any latency.
pub(super) const MAX_NUMBER: i64 = 1_000_000_000 * ONE;
pub(super) const MAX_WIDTH: usize = 4;

pub(super) struct Syntax {
    pub root: Expr,
    pub regexes: Vec<Regex>,
    /// The thresholds, each with the byte offset of its first use.
    pub thresholds: Vec<(Threshold, usize)>,
    /// The switch names that the policy mentions, sorted and in lower case.
    pub names: Vec<String>,
    pub metrics: BTreeSet<Metric>,
}

impl Syntax {
    /// The automaton's letter for a switch. All the switches that are not named share the last.
    pub fn symbol(&self, name: &str) -> usize {
        self.names.binary_search(&name.to_ascii_lowercase()).unwrap_or(self.names.len())
    }

    /// FNV-1a, since the standard library's hashes may change from one release to the next.
    pub fn digest(&self) -> u64 {
        let bytes = postcard::to_allocvec(&(&self.root, &self.regexes))
            .expect("every sequence in the tree has a known length");
        bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        })
    }
}

#[derive(Serialize)]
pub(super) struct Expr {
    pub form: Form,
    #[serde(skip)]
    pub offset: usize,
    /// The number of components in its widest branch.
    #[serde(skip)]
    pub width: usize,
}

/// Chains of operators are flat, so that the limit on nesting also bounds recursion over the tree.
#[derive(Serialize)]
pub(super) enum Form {
    Number(i64),
    Infinity,
    Metric(Metric),
    Sum(Vec<Expr>),
    Product(Vec<Expr>),
    Tuple(Vec<Expr>),
    If(Condition, Box<Expr>, Box<Expr>),
}

impl Expr {
    pub fn new(offset: usize, form: Form) -> Self {
        let width = match &form {
            Form::Number(_) | Form::Infinity | Form::Metric(_) => 1,
            Form::Sum(parts) | Form::Product(parts) => {
                parts.iter().map(|part| part.width).fold(1, usize::max)
            }
            Form::Tuple(parts) => parts.iter().map(|part| part.width).sum(),
            Form::If(_, yes, no) => yes.width.max(no.width),
        };
        Self { form, offset, width }
    }

    pub fn negated(self, offset: usize) -> Self {
        Self::new(offset, Form::Product(vec![Self::new(offset, Form::Number(-ONE)), self]))
    }
}

/// Every comparison reduces to `metric <= limit` or its opposite, as metrics are whole numbers.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(super) struct Threshold {
    pub metric: Metric,
    /// The limit, which is below the metric's ceiling.
    pub limit: u64,
}

#[derive(Serialize)]
pub(super) enum Condition {
    Always(bool),
    Within(Threshold),
    /// An index into [`Syntax::regexes`].
    Matches(usize),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

impl Condition {
    pub fn holds(&self, matches: &impl Fn(usize) -> bool, metrics: Metrics) -> bool {
        match self {
            Self::Always(truth) => *truth,
            Self::Within(threshold) => metrics.get(threshold.metric) <= threshold.limit,
            Self::Matches(regex) => matches(*regex),
            Self::Not(inner) => !inner.holds(matches, metrics),
            Self::All(parts) => parts.iter().all(|part| part.holds(matches, metrics)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(matches, metrics)),
        }
    }
}
