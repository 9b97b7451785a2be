//! The switches that a controller is in charge of, and how it reaches them: a lab's through their
//! control sockets, and lab servers' over TCP with a key.

use std::fs::{self, File};
use std::net::IpAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use francis_common::SwitchId;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::Step::{Index, Key as Field};
use francis_control::config::input::{Format, check_name, did_you_mean};
use francis_switch::api::Request;
use francis_switch::api::control::Control;
use francis_switch::remote::{self, Key};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::failure::{BadInput, refuse};
use crate::lab::{Cable, Lab, Node, addresses, source};

const FORMAT: Format = Format {
    name: "a list of switches",
    version: 1,
    accepted: "francis's own YAML or JSON (version 1), as in examples/fabric.yaml",
};
const MAX_SWITCHES: usize = 512;
const CONTROLLERS: &str = "/run/francis/controllers";

pub struct Site {
    /// For the controller's socket and locks.
    pub directory: PathBuf,
    pub switches: Vec<Member>,
    pub hosts: Vec<Host>,
    pub dilation: Dilation,
    transport: Transport,
}

enum Transport {
    /// A lab's control sockets. The list holds the two switches of each link.
    Lab(Lab, Vec<[usize; 2]>),
    Remote(Key),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    pub name: String,
    pub id: u16,
    /// A host and a port.
    address: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Host {
    pub name: String,
    pub switch: String,
    pub addresses: Vec<IpAddr>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FabricFile {
    #[serde(rename = "version")]
    _version: u32,
    name: String,
    key: PathBuf,
    switches: Vec<Member>,
    #[serde(default)]
    hosts: Vec<Host>,
}

impl FabricFile {
    fn parse(name: &str, bytes: &[u8]) -> Result<Self> {
        let (document, file) = FORMAT.read::<Self>(name, bytes)?;
        file.name.parse::<Lab>().map_err(|cause| {
            document.error_at(&[Field("name")], cause.replace("lab's", "fabric's"))
        })?;
        if !(1..=MAX_SWITCHES).contains(&file.switches.len()) {
            bail!(
                document.error_at(
                    &[Field("switches")],
                    format!("list from 1 to {MAX_SWITCHES} switches")
                )
            );
        }
        for (index, switch) in file.switches.iter().enumerate() {
            let at = |cause: String| document.error_at(&[Field("switches"), Index(index)], cause);
            check_name(&switch.name).map_err(at)?;
            if file.switches[..index]
                .iter()
                .any(|other| other.id == switch.id || other.name.eq_ignore_ascii_case(&switch.name))
            {
                bail!(at("an earlier switch has its name or its id".into()));
            }
            if switch.address.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err())
            {
                bail!(at("an address is a host and a port, such as rack1:7654".into()));
            }
        }
        for (index, host) in file.hosts.iter().enumerate() {
            let at = |cause: String| document.error_at(&[Field("hosts"), Index(index)], cause);
            check_name(&host.name).map_err(at)?;
            let names = file.switches.iter().map(|switch| switch.name.as_str());
            if !names.clone().any(|name| name.eq_ignore_ascii_case(&host.switch)) {
                let hint = did_you_mean(&host.switch, names);
                bail!(at(format!("no switch {:?}{hint}", host.switch)));
            }
            if !(1..=2).contains(&host.addresses.len()) {
                bail!(at("give a host one address, or one of each family".into()));
            }
        }
        Ok(file)
    }
}

impl Site {
    /// The servers that `fabric` lists, or else the lab.
    pub fn find(lab: &Lab, fabric: Option<&Path>) -> Result<Self> {
        let Some(path) = fabric else { return Self::of_lab(lab) };
        let FabricFile { name, key, switches, hosts, .. } =
            FabricFile::parse(&path.to_string_lossy(), &source::read(path)?)?;
        let key = path.with_file_name("").join(key);
        crate::overwrite::protect(&key);
        let key = Key::read(&key).map_err(BadInput)?;
        Ok(Self {
            directory: Path::new(CONTROLLERS).join(name),
            switches,
            hosts,
            dilation: Dilation::NONE,
            transport: Transport::Remote(key),
        })
    }

    fn of_lab(lab: &Lab) -> Result<Self> {
        let plan = lab.state()?.plan;
        let ends = |cable: &Cable| {
            cable.ports().map(|port_id| port_id.switch).collect::<Vec<_>>().try_into().ok()
        };
        let member = |(id, name)| Member { name, id, address: String::new() };
        let host = |index: usize| Host {
            name: plan.hosts[index].name.clone(),
            switch: plan.switches[plan.cables[index].a.switch].name.clone(),
            addresses: addresses(Node::Host(index)).to_vec(),
        };
        Ok(Self {
            directory: lab.controller_directory(),
            switches: (0..)
                .zip(plan.switches.iter().map(|switch| switch.name.clone()))
                .map(member)
                .collect(),
            hosts: (0..plan.hosts.len()).map(host).collect(),
            dilation: plan.dilation,
            transport: Transport::Lab(
                lab.clone(),
                plan.fabric_cables().iter().filter_map(ends).collect(),
            ),
        })
    }

    /// Whether it is a lab that has gone.
    pub fn is_gone(&self) -> bool {
        matches!(&self.transport, Transport::Lab(lab, _) if lab.supervisor().is_ok_and(|pid| pid.is_none()))
    }

    /// The pairs of switches that may be linked, working or not. Of servers, any may be.
    pub fn cables(&self) -> Vec<[usize; 2]> {
        match &self.transport {
            Transport::Lab(_, cables) => cables.clone(),
            Transport::Remote(_) => {
                (0..self.switches.len()).flat_map(|b| (0..b).map(move |a| [a, b])).collect()
            }
        }
    }

    pub fn ask<T: DeserializeOwned>(&self, switch: usize, request: Control) -> Result<T> {
        let Member { name, address, .. } = &self.switches[switch];
        match &self.transport {
            Transport::Lab(lab, _) => lab.ask_switch(switch, &Request::Control(request)),
            Transport::Remote(key) => remote::call(address, key, &request),
        }
        .with_context(|| format!("switch {name}"))
    }

    pub fn id(&self, switch: usize) -> SwitchId {
        SwitchId(self.switches[switch].id)
    }

    pub fn index(&self, SwitchId(id): SwitchId) -> Option<usize> {
        self.switches.iter().position(|switch| switch.id == id)
    }

    pub fn switch(&self, name: &str) -> Result<usize> {
        let names = self.switches.iter().map(|switch| switch.name.as_str());
        match names.clone().position(|own| own.eq_ignore_ascii_case(name)) {
            Some(index) => Ok(index),
            None => refuse!("no switch {name:?}{}", did_you_mean(name, names)),
        }
    }

    /// Waits until no other change of the rules is under way, and holds off others until it is dropped.
    pub fn lock_rules(&self) -> Result<File> {
        make_directory(&self.directory)?;
        let file = File::create(self.directory.join("turn"))?;
        file.lock()?;
        Ok(file)
    }
}

pub fn make_directory(path: &Path) -> Result<()> {
    Ok(fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?)
}

/// The file in its directory that a controller keeps locked.
pub const LOCK: &str = "lock";

#[cfg(test)]
mod tests {
    use francis_control::random::Random;

    use super::*;

    #[test]
    fn a_damaged_fabric_file_is_read_or_refused_with_its_name() {
        let example = include_bytes!("../../../examples/fabric.yaml");
        assert_eq!(FabricFile::parse("f", example).unwrap().switches.len(), 2);
        let (mut random, mut refused) = (Random::new(1), 0);
        for _ in 0..2000 {
            let mut bytes = example.to_vec();
            bytes[random.below(example.len())] = example[random.below(example.len())];
            if let Err(error) = FabricFile::parse("f.yaml", &bytes) {
                assert!(error.to_string().starts_with("f.yaml"), "{error}");
                refused += 1;
            }
        }
        assert!((200..1900).contains(&refused), "{refused}");
    }
}
