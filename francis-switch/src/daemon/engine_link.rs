//! The daemon's tie to the link engine. If a lab's engine dies, the daemon joins the next one.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use francis_common::{Port, SwitchId};

use super::ports::Ports;
use super::timer::now;
use crate::config::SwitchConfig;
use crate::dataplane::DataPlane;
use crate::link_engine::{self, Client, Join, Message};

const RETRY: Duration = Duration::from_millis(20);

pub struct EngineLink {
    /// `None` while a lab has no engine.
    client: Option<Client>,
    /// Where a lab's engine listens. A stand-alone switch has its engine in its own process.
    directory: Option<PathBuf>,
    id: SwitchId,
    idle_interval: Duration,
    /// When to try to join next.
    pub deadline: Option<Duration>,
    /// The engines that have died since the counters were reset.
    pub deaths: u64,
}

impl EngineLink {
    pub fn start(
        config: &SwitchConfig,
        directory: Option<PathBuf>,
        ports: &Ports,
        dataplane: &mut DataPlane,
    ) -> Result<Self> {
        let (id, idle_interval) = (SwitchId(config.id), config.detection.idle_interval());
        let mut link =
            Self { client: None, directory, id, idle_interval, deadline: None, deaths: 0 };
        if link.directory.is_some() {
            link.try_to_join(ports, dataplane);
        } else {
            let client =
                link_engine::start_alone(dataplane.take_engine_plane()?, config.tolerance.0)?;
            link.join(client, ports, dataplane)?;
            ports.ids().try_for_each(|port| link.set_interface(port, ports))?;
        }
        Ok(link)
    }

    /// Returns whether the switch has an engine now.
    pub fn try_to_join(&mut self, ports: &Ports, dataplane: &mut DataPlane) -> bool {
        let client =
            self.directory.as_deref().and_then(|directory| Client::connect(directory).ok());
        if let Some(Err(error)) = client.map(|client| self.join(client, ports, dataplane)) {
            tracing::warn!("{error:#}");
        }
        self.deadline = self.client.is_none().then(|| now() + RETRY);
        self.client.is_some()
    }

    fn join(&mut self, mut client: Client, ports: &Ports, dataplane: &mut DataPlane) -> Result<()> {
        let links = ports.iter().map(|(_, record)| record.emulated()).collect();
        let (id, idle_interval, maps) = (self.id, self.idle_interval, dataplane.map_ids()?);
        client.tell(&Message::Join(Join {
            id,
            maps,
            links,
            idle_interval,
            dilation: ports.dilation,
        }))?;
        self.client = Some(client);
        Ok(())
    }

    /// Returns when the engine has died.
    pub async fn died(&self) {
        match &self.client {
            Some(client) => client.closed().await,
            None => std::future::pending().await,
        }
    }

    pub fn handle_death(&mut self) -> Result<()> {
        ensure!(self.directory.is_some(), "the link engine has stopped");
        (self.client, self.deadline, self.deaths) = (None, Some(now()), self.deaths + 1);
        Ok(())
    }

    pub fn set_link(&mut self, port: Port, ports: &Ports) {
        let [settings, reverse] = ports[port].emulated();
        // This fails only if the engine has died, and the next one gets the settings at the join.
        let _ = self.tell(&Message::SetLink { port, settings, reverse });
    }

    /// For a stand-alone switch: opens the way out by the port's present interface.
    pub fn set_interface(&mut self, port: Port, ports: &Ports) -> Result<()> {
        let record = &ports[port];
        let is_host_veth = ports.is_native() && record.interface.is_veth && !record.is_fabric;
        self.tell(&Message::SetInterface {
            port,
            name: record.interface.name.clone(),
            is_host_veth,
        })
    }

    /// Has XDP redirect a frame to `port` now, and says whether it did.
    pub fn redirect(&mut self, port: Port, frame: Vec<u8>) -> bool {
        self.tell(&Message::Redirect { port, frame }).is_ok()
    }

    fn tell(&mut self, message: &Message) -> Result<()> {
        self.client.as_mut().map_or(Ok(()), |client| client.tell(message))
    }
}
