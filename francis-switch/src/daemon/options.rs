//! How a daemon is run, beyond its configuration file.

use std::path::PathBuf;

use francis_control::engine::catalogue::Catalogue;

pub struct Options {
    /// The directory of the control socket and the event log.
    pub directory: PathBuf,
    pub site: Site,
    /// What `francis algo` can ask for.
    pub catalogue: Catalogue,
}

/// Who owns the switch's interfaces.
pub enum Site {
    /// The machine owns them. They are checked unless `force`, prepared, and restored. With `wait`, the
    /// switch starts once they all exist.
    Server { force: bool, wait: bool },
    /// A lab has prepared them, and keeps its faults in the map pinned at `cables`.
    /// A switch that `waits` greets no neighbour until told to, so that a lab starts with one reaction.
    /// The maps that all switches share are pinned beside `cables`, and the lab's link engine listens
    /// in the directory `link_engine`.
    Lab { cables: PathBuf, link_engine: PathBuf, waits: bool },
}
