//! A list of flows as a file gives it.

use std::time::Duration;

/// The flows that a file lists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FlowList {
    /// At least one flow, in the file's order, which need not be the order of their starts.
    pub flows: Vec<ListedFlow>,
    /// Whether the file has the form of the ns-3 simulators, whose flows usually start at 2 s.
    pub is_ns3: bool,
    /// A sentence on each kind of thing that was ignored or assumed.
    pub notes: Vec<String>,
}

/// A flow between two different hosts. Their names are valid, but a topology may not have them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedFlow {
    /// The line of the file, counted from 1.
    pub line: usize,
    pub src: String,
    pub dst: String,
    /// The flow's size, from 1 byte to 1 TB.
    pub bytes: u64,
    /// The time that the file gives, which is at most 24 hours.
    pub start: Duration,
}
