//! Reads the update file that `docs/updates.md` describes: a current and a target state (section 4).

mod resolve;
mod syntax;

use std::collections::HashMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::syntax::Split;
use self::syntax::{File, FlowEntry};
use super::{Network, Refusal, Update};
use crate::config::input::Step::{Index, Key};
use crate::config::input::{Document, Format, InputError, check_name};

const FORMAT: Format = Format {
    name: "an update",
    version: 1,
    accepted: "francis's own YAML or JSON (version 1), as in examples/updates/",
};
const MAX_FLOWS: usize = 20_000;
const MAX_PATHS: usize = 256;
const MAX_PATH_LENGTH: usize = 64;

/// The packets of a flow. Hosts are indices into the topology's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Match {
    pub from: usize,
    pub to: usize,
    /// The destination port, or `None` for all.
    pub port: Option<u16>,
    pub split: Split,
}

/// An update file that has passed its own checks. Its hosts and switches are still names.
#[derive(Clone, Debug)]
pub struct UpdateFile {
    document: Document,
    file: File,
}

/// An update file in terms of one topology.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Resolved {
    /// The network, with the file's rule memory.
    pub network: Network,
    /// A flow with no `current` is routed, and sends its target's total.
    pub update: Update,
    /// The packets that belong to each flow.
    pub matches: Vec<Match>,
    /// For each switch: the time added to each rule change.
    pub switch_delay: Vec<Duration>,
}

impl UpdateFile {
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Self, InputError> {
        let (document, file) = FORMAT.read(file_name, bytes)?;
        let parsed = Self { file, document };
        let flows = &parsed.file.flows;
        if flows.len() > MAX_FLOWS {
            let cause = format!("there are {} flows (use at most {MAX_FLOWS})", flows.len());
            return Err(parsed.document.error_at(&[Key("flows")], cause));
        }
        let (mut names, mut packets) = (HashMap::new(), HashMap::new());
        for (index, flow) in flows.iter().enumerate() {
            let at_name = [Key("flows"), Index(index), Key("name")];
            check_name(&flow.name).map_err(|cause| parsed.document.error_at(&at_name, cause))?;
            if names.insert(&flow.name, index).is_some() {
                return Err(parsed.fault(index, "name", None, "the name is taken (rename one)"));
            }
            if let Some(other) = packets.insert((&flow.from, &flow.to, flow.port), &flow.name) {
                let cause = format!(
                    "flow {other:?} has the same from, to and port (merge them, or give each a port)"
                );
                return Err(parsed.fault(index, "from", None, &cause));
            }
            parsed.check_flow(index, flow)?;
        }
        Ok(parsed)
    }

    /// The topology file or built-in topology that the file names, for simulation.
    pub fn topology(&self) -> Option<&str> {
        self.file.topology.as_deref()
    }

    /// Puts a refusal on the line of the flow that it blames.
    pub fn locate(&self, refusal: &Refusal) -> InputError {
        match refusal.flow.filter(|&flow| flow < self.file.flows.len()) {
            Some(flow) => self.document.error_at(&[Key("flows"), Index(flow)], refusal),
            None => self.document.error_at(&[], refusal),
        }
    }

    fn check_flow(&self, index: usize, flow: &FlowEntry) -> Result<(), InputError> {
        let refuse = |key, share, cause: &str| Err(self.fault(index, key, share, cause));
        if flow.from == flow.to {
            return refuse("to", None, "it goes from a host to itself (name two hosts)");
        }
        if flow.port == Some(0) {
            return refuse("port", None, "there is no port 0 (use 1 to 65535, or leave it out)");
        }
        if flow.target.is_none() {
            return refuse("target", None, "it has no target (list its paths, or write [])");
        }
        for (key, shares) in [("current", &flow.current), ("target", &flow.target)] {
            for (place, share) in shares.iter().flatten().enumerate() {
                let cause = match share.path.len() {
                    _ if place >= MAX_PATHS => format!("too many paths (use at most {MAX_PATHS})"),
                    0 => "a path is empty (list its switches, as in [s1, s2])".to_owned(),
                    length if length > MAX_PATH_LENGTH => {
                        format!("a path has {length} switches (use at most {MAX_PATH_LENGTH})")
                    }
                    _ if share.rate.bits_per_second().is_none() => {
                        "a share cannot be unlimited (give a rate such as 5mbit)".to_owned()
                    }
                    _ => continue,
                };
                return refuse(key, Some(place), &cause);
            }
        }
        Ok(())
    }

    /// An error at a flow's key, or at one of the shares under it.
    fn fault(&self, flow: usize, key: &str, share: Option<usize>, cause: &str) -> InputError {
        let path = [Key("flows"), Index(flow), Key(key)].into_iter().chain(share.map(Index));
        let message = format!("flow {:?}: {cause}", self.file.flows[flow].name);
        self.document.error_at(&path.collect::<Vec<_>>(), message)
    }
}
