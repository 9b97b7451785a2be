//! The shape of an update file, before its names are checked.

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize};

use crate::config::units::{Delay, Rate};
use crate::dionysus::Mode;

/// What a flow's weights divide among its paths: packets or connections.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Split {
    /// Exact shares, even of one connection, which may then be reordered.
    #[default]
    Packet,
    Connection,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(rename = "version")]
    _version: IgnoredAny,
    pub topology: Option<String>,
    #[serde(default)]
    pub mode: Mode,
    pub switch_delay: Option<BySwitch<Delay>>,
    pub rule_memory: Option<BySwitch<u32>>,
    pub flows: Vec<FlowEntry>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a flow with a name, from, to and target")]
pub(super) struct FlowEntry {
    pub name: String,
    pub from: String,
    pub to: String,
    pub port: Option<u16>,
    #[serde(default)]
    pub split: Split,
    pub current: Option<Vec<ShareEntry>>,
    /// A key with no value is more likely a slip than a wish to give the flow back to routing.
    pub target: Option<Vec<ShareEntry>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a share such as {path: [s1, s2], rate: 5mbit}")]
pub(super) struct ShareEntry {
    pub path: Vec<String>,
    pub rate: Rate,
}

/// Values for switches and for `default`, in the file's order.
#[derive(Clone, Debug)]
pub(super) struct BySwitch<T>(pub Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for BySwitch<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "a value for each switch, as in {default: …, s2: …}";
        deserializer.deserialize_any(crate::config::input::entries(expected)).map(Self)
    }
}
