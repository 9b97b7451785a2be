//! Reads the names of built-in topologies, and gives their generators a way to add nodes.

use francis_common::SwitchId;

use super::{Host, Link, Role, Switch, Topology, jellyfish, tiered};
use crate::config::input::InputError;

/// The built-in topologies on one line, for messages.
pub const BUILTINS: &str = "fattreeK, abfattreeK, fattree3-4, leafspine[:LEAVESxSPINESxHOSTS], \
                            jellyfish[:SWITCHESxDEGREExHOSTS[:SEED]], jupiter";

impl Topology {
    /// The topology called `name`, in any letter case: see [`BUILTINS`].
    ///
    /// Gives `None` for what may be a file, such as `fattree4.yaml`, and an error for a built-in
    /// with bad parameters. Does not apply [`Self::check_ports`].
    pub fn builtin(name: &str) -> Option<Result<Self, InputError>> {
        let lower = name.trim().to_ascii_lowercase();
        let family_end = lower.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(lower.len());
        let (family, parameters) = lower.split_at(family_end);
        let numeric = parameters.chars().all(|c| c.is_ascii_digit() || "-x:".contains(c));
        if !numeric && !parameters.starts_with(':') {
            return None;
        }
        let built = match (family, parameters) {
            ("fattree", "3-4") => Ok(tiered::fat_tree_3_4()),
            ("fattree", k) => fat_tree(family, k, false),
            ("abfattree", k) => fat_tree(family, k, true),
            ("leafspine", "") => leaf_spine(":4x4x4"),
            ("leafspine", shape) => leaf_spine(shape),
            ("jellyfish", "") => random_graph(":10x3x1"),
            ("jellyfish", shape) => random_graph(shape),
            ("jupiter", "") => Ok(tiered::jupiter()),
            ("jupiter", _) => Err("it comes in one size only (write jupiter)".to_owned()),
            _ => return None,
        };
        Some(built.map_err(|message| InputError::new(name, None, message)))
    }

    /// Appends switches named `edge0`, `edge1`, … and gives their ids. The size is already checked.
    pub(super) fn add_tier(&mut self, role: Role, count: usize) -> Vec<SwitchId> {
        let prefix = if role == Role::Switch { "s".to_owned() } else { role.to_string() };
        let first = self.switches.len();
        self.switches.extend((0..count).map(|n| Switch { name: format!("{prefix}{n}"), role }));
        (first..first + count).map(|index| SwitchId(index as u16)).collect()
    }

    pub(super) fn add_hosts(&mut self, switches: &[SwitchId], per_switch: usize) {
        for &switch in switches {
            for _ in 0..per_switch {
                let name = format!("h{}", self.hosts.len());
                self.hosts.push(Host::new(name, switch));
            }
        }
    }

    pub(super) fn add_link(&mut self, a: SwitchId, b: SwitchId) {
        self.links.push(Link::new(a, b));
    }
}

fn fat_tree(family: &str, parameters: &str, is_skewed: bool) -> Result<Topology, String> {
    let (k, depth) = parameters.split_once(':').unwrap_or((parameters, "3"));
    let k = number(k).ok_or_else(|| {
        format!("expected {family}K, with K ports on each switch (write {family}4, for example)")
    })?;
    match depth.split('x').map(number).collect::<Option<Vec<_>>>().as_deref() {
        Some(&[levels]) => tiered::fat_tree(k, is_skewed, levels, None),
        Some(&[levels, pods]) => tiered::fat_tree(k, is_skewed, levels, Some(pods)),
        _ => Err(format!("expected {family}K:LEVELS[xPODS] (write {family}6:4, for example)")),
    }
}

fn leaf_spine(parameters: &str) -> Result<Topology, String> {
    let [leaves, spines, hosts] = dimensions(parameters)
        .ok_or("expected leafspine:LEAVESxSPINESxHOSTS (write leafspine:4x2x8, for example)")?;
    tiered::leaf_spine(leaves, spines, hosts)
}

fn random_graph(parameters: &str) -> Result<Topology, String> {
    let with_seed = parameters.rsplit_once(':').filter(|(shape, _)| !shape.is_empty());
    let (shape, seed) = with_seed.unwrap_or((parameters, "1"));
    let [switches, degree, hosts] = dimensions(shape).ok_or(
        "expected jellyfish:SWITCHESxDEGREExHOSTS[:SEED] (write jellyfish:20x4x2, for example)",
    )?;
    let seed = seed
        .parse()
        .map_err(|_| format!("bad seed {seed:?} (use a whole number from 0 to {})", u64::MAX))?;
    jellyfish::generate(switches, degree, hosts, seed)
}

/// The numbers of `:4x2x8`.
fn dimensions(text: &str) -> Option<[u64; 3]> {
    let numbers: Option<Vec<_>> = text.strip_prefix(':')?.split('x').map(number).collect();
    numbers?.try_into().ok()
}

/// Stops at a value that is over every limit, yet whose cube still fits in 64 bits.
fn number(text: &str) -> Option<u64> {
    const CEILING: u64 = (1 << 21) - 2;
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| text.parse().unwrap_or(CEILING).min(CEILING))
}
