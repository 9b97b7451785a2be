//! What a daemon tells the engine. Each message is a line of JSON, and so is each answer. The switch
//! is part of the engine for as long as the connection lasts.

use std::time::Duration;

use francis_common::{Port, SwitchId};
use francis_control::config::dilation::Dilation;
use francis_control::config::link::LinkSettings;
use serde::{Deserialize, Serialize};

use crate::dataplane::MapIds;

#[derive(Serialize, Deserialize)]
pub enum Message {
    Join(Join),
    SetLink {
        port: Port,
        settings: LinkSettings,
        reverse: LinkSettings,
    },
    /// Names the interface of a stand-alone switch's port.
    SetInterface {
        port: Port,
        name: String,
        /// Whether frames may reach it by XDP redirects, and not only by AF_XDP.
        is_host_veth: bool,
    },
    /// Has XDP redirect a frame to a stand-alone switch's port, before the answer.
    Redirect {
        port: Port,
        frame: Vec<u8>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Join {
    pub id: SwitchId,
    pub maps: MapIds,
    /// By port: the settings of the direction away from the switch, and of the reverse one.
    pub links: Vec<[LinkSettings; 2]>,
    /// The time between the probes that every link gets.
    pub idle_interval: Duration,
    /// All messages are in the network's time, and the engine works by the wall clock.
    pub dilation: Dilation,
}

pub type Answer = Result<(), String>;
