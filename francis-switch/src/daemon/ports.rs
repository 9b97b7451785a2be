//! Follows the interface under each port: its carrier, address and speed, and its removal and return.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use aya::programs::XdpMode;
use francis_common::{Port, SwitchId};
use francis_control::balancing::Balancer;
use francis_control::config::dilation::Dilation;
use francis_control::config::link::LinkSettings;
use francis_control::config::units::{Delay, Rate};
use rtnetlink::Handle;

use super::recorder::Recorder;
use crate::config::{PortConfig, SwitchConfig, XdpChoice};
use crate::dataplane::DataPlane;
use crate::interface::takeover::{self, Takeover};
use crate::interface::{Interface, ethtool};

const NO_SPEED: &str = "the driver reports no speed, so the balancer and rate control see this port \
    as always idle (give its link a rate, or set one with `ethtool -s`)";

pub struct PortRecord {
    pub interface: Interface,
    pub presence: Presence,
    pub is_fabric: bool,
    pub settings: LinkSettings,
    /// The settings of the direction toward the port.
    pub reverse: LinkSettings,
    /// The one-way latency of the real network, on a lab's link to another machine.
    underlay: Duration,
    /// Whether the port has no rate of its own, and the switch has meters that need one.
    needs_speed: bool,
    /// The card's speed, if the meters use it.
    pub speed: Option<Rate>,
    pub has_carrier: bool,
    /// The switch at the far end, while the two hear each other.
    pub neighbour: Option<String>,
    /// The id of the last neighbour.
    pub peer: Option<SwitchId>,
    /// When the link last came back after a failure, in the network's time.
    pub recovered_at: Option<Duration>,
    /// How many refused frames, as the interface counts them, the stats have accounted for.
    pub tx_dropped: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Present,
    Removed,
    /// A new interface with this index has the port's name, but cannot be used.
    Refused(u32),
}

impl PortRecord {
    fn new(interface: &Interface, port: &PortConfig, config: &SwitchConfig) -> Self {
        let has_meters = !matches!(config.balancing.lb, Balancer::Ecmp | Balancer::Wecmp)
            || config.balancing.rate_control()
            || config.policy.uses_utilisation();
        Self {
            interface: interface.clone(),
            presence: Presence::Present,
            is_fabric: port.is_fabric(),
            settings: port.settings(),
            reverse: port.reverse_settings(),
            underlay: port.underlay.unwrap_or_default().0,
            needs_speed: has_meters && port.link.rate.is_none(),
            speed: None,
            has_carrier: false,
            neighbour: None,
            peer: None,
            recovered_at: None,
            tx_dropped: interface.tx_dropped,
        }
    }

    /// What the switch itself must do to the frames that leave the port, and to those that arrive.
    pub fn emulated(&self) -> [LinkSettings; 2] {
        [self.settings, self.reverse]
            .map(|it| LinkSettings { delay: Delay(it.delay.0.saturating_sub(self.underlay)), ..it })
    }

    /// The link as the balancers see it: with the card's speed, if it has no rate of its own.
    pub fn metered(&self) -> LinkSettings {
        LinkSettings { rate: self.speed.unwrap_or(self.settings.rate), ..self.settings }
    }

    pub fn is_present(&self) -> bool {
        self.presence == Presence::Present
    }

    /// Records an event at this port.
    pub fn report(&self, events: &mut Recorder, kind: &str, detail: Option<&str>) {
        let event = events.record(kind, detail);
        (event.port, event.peer) = (Some(self.interface.name.clone()), self.neighbour.clone());
    }

    /// A card negotiates its speed each time that it gets carrier. False if no meter needs the speed.
    pub fn read_speed(&mut self, events: &mut Recorder) -> bool {
        if self.needs_speed {
            self.speed = ethtool::speed(&self.interface.name).map(Rate::from_bits_per_second);
            if self.speed.is_none() {
                self.report(events, "warning", Some(NO_SPEED));
            }
        }
        self.needs_speed
    }
}

/// What a switch on a server needs to take an interface over.
pub struct Server<'a> {
    pub takeover: &'a mut Takeover,
    pub config: &'a SwitchConfig,
    pub force: bool,
}

impl Server<'_> {
    /// Checks all of `interfaces`, and then prepares them for the ports from `first` on.
    pub async fn take(
        &mut self,
        netlink: &Handle,
        interfaces: &[Interface],
        first: usize,
    ) -> Result<()> {
        interfaces
            .iter()
            .try_for_each(|interface| takeover::check_mode(interface, self.config.xdp))?;
        if !self.force {
            takeover::check_unused(netlink, interfaces).await?;
        }
        for (interface, port) in interfaces.iter().zip(&self.config.ports[first..]) {
            self.takeover.take(netlink, interface, port, self.config.overhead()).await?;
        }
        Ok(())
    }
}

fn attach(dataplane: &mut DataPlane, interface: &Interface, mode: XdpMode) -> Result<()> {
    let (name, is_native) = (&interface.name, matches!(mode, XdpMode::Driver));
    if is_native && interface.is_bond {
        bail!("{name} is a bond, and native XDP would run on its members instead");
    }
    dataplane.attach(interface.index, mode).with_context(|| match is_native {
        true if interface.is_veth => {
            format!("{name} refused native XDP, which needs an MTU of 3506 or less at its far end")
        }
        true => format!("{name} refused native XDP"),
        false => format!("{name} refused generic XDP"),
    })
}

/// All ports get one mode: a native program cannot redirect to a driver that has no XDP.
pub fn attach_all(
    dataplane: &mut DataPlane,
    interfaces: &[Interface],
    choice: XdpChoice,
) -> Result<XdpMode> {
    let mut try_mode = |mode| {
        interfaces.iter().try_for_each(|interface| dataplane.detach(interface.index))?;
        interfaces.iter().try_for_each(|interface| attach(dataplane, interface, mode))?;
        anyhow::Ok(mode)
    };
    match choice {
        XdpChoice::Native => try_mode(XdpMode::Driver),
        XdpChoice::Generic => try_mode(XdpMode::Skb),
        XdpChoice::Auto => try_mode(XdpMode::Driver).or_else(|error| {
            tracing::warn!("{error:#}; falling back to generic XDP on all ports, which is slower");
            try_mode(XdpMode::Skb)
        }),
    }
}

pub struct Ports {
    records: Vec<PortRecord>,
    pub mode: XdpMode,
    pub dilation: Dilation,
}

impl Index<Port> for Ports {
    type Output = PortRecord;

    fn index(&self, port: Port) -> &PortRecord {
        &self.records[port.index()]
    }
}

impl IndexMut<Port> for Ports {
    fn index_mut(&mut self, port: Port) -> &mut PortRecord {
        &mut self.records[port.index()]
    }
}

impl Ports {
    pub fn new(config: &SwitchConfig, interfaces: &[Interface], mode: XdpMode) -> Self {
        let record = |(interface, port)| PortRecord::new(interface, port, config);
        let records = interfaces.iter().zip(&config.ports).map(record).collect();
        Self { records, mode, dilation: config.dilate }
    }

    pub fn ids(&self) -> impl Iterator<Item = Port> + use<> {
        (0..self.records.len() as u16).map(Port)
    }

    pub fn get(&self, port: Port) -> Option<&PortRecord> {
        self.records.get(port.index())
    }

    pub fn iter(&self) -> impl Iterator<Item = (Port, &PortRecord)> {
        self.ids().zip(&self.records)
    }

    /// The ports that lead to other switches.
    pub fn fabric(&self) -> impl Iterator<Item = (Port, &PortRecord)> {
        self.iter().filter(|(_, record)| record.is_fabric)
    }

    pub fn find(&self, matches: impl Fn(&PortRecord) -> bool) -> Option<Port> {
        self.ids().find(|&port| matches(&self[port]))
    }

    /// Gives the data plane a port's settings. The link engine must know them first.
    pub fn apply_link(&self, port: Port, dataplane: &DataPlane) {
        let [link, reverse] = self[port].emulated().map(|it| self.dilation.link_on_wall(&it));
        dataplane.set_link(port, &link, &reverse);
    }

    pub fn is_native(&self) -> bool {
        matches!(self.mode, XdpMode::Driver)
    }

    pub fn mode_name(&self) -> &'static str {
        if self.is_native() { "native" } else { "generic" }
    }

    /// Checks and prepares a new interface for `port`, and attaches the program. Returns its mode.
    pub async fn attach_replacement(
        &self,
        port: Port,
        new: &Interface,
        server: &mut Server<'_>,
        netlink: &Handle,
        dataplane: &mut DataPlane,
    ) -> Result<XdpMode> {
        let present = self.records.iter().filter(|record| record.is_present());
        takeover::check_fits(new, present.map(|record| &record.interface))?;
        server.take(netlink, std::slice::from_ref(new), port.index()).await?;
        let old_mac = self[port].interface.mac.unwrap_or_default();
        dataplane.add_port(port, new.index, old_mac, self[port].is_fabric)?;
        match attach(dataplane, new, self.mode) {
            Err(error) if server.config.xdp == XdpChoice::Auto && self.is_native() => {
                tracing::warn!("{error:#}; falling back to generic XDP on that port");
                attach(dataplane, new, XdpMode::Skb).map(|()| XdpMode::Skb)
            }
            result => result.map(|()| self.mode),
        }
    }
}
