//! Reads a topology file: checks its names and resolves them to switches.

use std::collections::HashMap;
use std::path::PathBuf;

use francis_common::SwitchId;

use super::syntax::{AnyForm, File};
use super::{Host, Link, Size, Switch, Topology};
use crate::config::input::Step::{Index, Key};
use crate::config::input::{Document, Format, InputError, check_name, did_you_mean};

pub(super) const FORMAT: Format = Format {
    name: "a topology",
    version: 1,
    accepted: "francis's own YAML or JSON (version 1), GML, GraphML, node-link JSON, containerlab \
               YAML, P4 JSON, or the text of the ns-3 simulators HPCC and ConWeave",
};

impl Topology {
    /// Reads the YAML or JSON format that `docs/topologies.md` describes. The graph need not be
    /// connected: see [`Self::components`].
    pub fn from_yaml(file_name: &str, bytes: &[u8]) -> Result<Self, InputError> {
        Self::from_document(&FORMAT.decode(file_name, bytes)?)
    }

    pub(super) fn from_document(document: &Document) -> Result<Self, InputError> {
        let file: File = FORMAT.parse(document)?;
        check_size(&file).map_err(|cause| document.error_at(&[Key("switches")], cause))?;
        let names = Names::declare(&file, document)?;

        let switches = file.switches.iter();
        let topology = Self {
            switches: switches
                .map(|AnyForm(entry)| Switch { name: entry.name.clone(), role: entry.role })
                .collect(),
            hosts: hosts(&file, &names, document)?,
            links: links(&file, &names, document)?,
            defaults: file.defaults,
            host_defaults: file.host_defaults,
            private: private(&file, document)?,
        };
        match topology.first_over_port_limit() {
            Some((index, cause)) => Err(document.error_at(&[Key("switches"), Index(index)], cause)),
            None => Ok(topology),
        }
    }
}

fn check_size(file: &File) -> Result<(), String> {
    if file.switches.is_empty() {
        return Err("there are no switches (list them, as in \"switches: [s1, s2]\")".to_owned());
    }
    let (switches, hosts, links) = (file.switches.len(), file.hosts.0.len(), file.links.len());
    Size { switches: switches as u64, hosts: hosts as u64, links: links as u64 }.check()
}

fn private(file: &File, document: &Document) -> Result<Vec<PathBuf>, InputError> {
    match file.private.iter().position(|path| !path.starts_with('/')) {
        Some(index) => Err(document.error_at(
            &[Key("private"), Index(index)],
            format!("the private path {:?} must start with /, as in /run", file.private[index]),
        )),
        None => Ok(file.private.iter().map(PathBuf::from).collect()),
    }
}

fn hosts(file: &File, names: &Names<'_>, document: &Document) -> Result<Vec<Host>, InputError> {
    let mut hosts = Vec::new();
    for (index, (name, entry)) in file.hosts.0.iter().enumerate() {
        let refuse = |key, cause| {
            let path = [Key("hosts"), Index(index), Key(key)];
            document.error_at(&path, format!("host {name:?}: {cause}"))
        };
        let switch = names.switch(&entry.switch).map_err(|cause| refuse("switch", cause))?;
        let (settings, reverse) = (entry.settings(), entry.reverse);
        reverse.check_one_way(true).map_err(|cause| refuse("reverse", cause))?;
        hosts.push(Host { name: name.clone(), switch, settings, reverse });
    }
    Ok(hosts)
}

fn links(file: &File, names: &Names<'_>, document: &Document) -> Result<Vec<Link>, InputError> {
    let mut links = Vec::new();
    for (index, AnyForm(entry)) in file.links.iter().enumerate() {
        // A link written as a list has no such key, and its error falls on the list's first line.
        let refuse = |key, cause: &str| {
            let link = format!("{}-{}", entry.a, entry.b);
            let path = [Key("links"), Index(index), Key(key)];
            document.error_at(&path, format!("link {link:?}: {cause}"))
        };
        let a = names.switch(&entry.a).map_err(|cause| refuse("a", &cause))?;
        let b = names.switch(&entry.b).map_err(|cause| refuse("b", &cause))?;
        if a == b {
            return Err(refuse("b", "it joins a switch to itself (name two different switches)"));
        }
        entry.reverse.check_one_way(false).map_err(|cause| refuse("reverse", &cause))?;
        links.push(Link { a, b, settings: entry.settings(), reverse: entry.reverse });
    }
    Ok(links)
}

/// The declared nodes. Their names must differ by more than letter case, as host names do.
struct Names<'a> {
    file: &'a File,
    /// By lower-case name: the name as declared, and the id if it is a switch.
    nodes: HashMap<String, (&'a str, Option<SwitchId>)>,
}

impl<'a> Names<'a> {
    fn declare(file: &'a File, document: &Document) -> Result<Self, InputError> {
        let mut names = Self { file, nodes: HashMap::new() };
        for (index, AnyForm(entry)) in file.switches.iter().enumerate() {
            let path = [Key("switches"), Index(index), Key("name")];
            let id = Some(SwitchId(index as u16));
            names.add(&entry.name, id).map_err(|cause| document.error_at(&path, cause))?;
        }
        for (index, (name, _)) in file.hosts.0.iter().enumerate() {
            let path = [Key("hosts"), Index(index)];
            names.add(name, None).map_err(|cause| document.error_at(&path, cause))?;
        }
        Ok(names)
    }

    fn add(&mut self, name: &'a str, id: Option<SwitchId>) -> Result<(), String> {
        check_name(name)?;
        let Some((first, first_id)) = self.nodes.insert(name.to_ascii_lowercase(), (name, id))
        else {
            return Ok(());
        };
        let kind = if first_id.is_some() { "switch" } else { "host" };
        Err(if first == name {
            format!("{name:?} is already the name of a {kind} (rename one of them)")
        } else {
            format!(
                "{name:?} differs only in letter case from {kind} {first:?} (rename one of them)"
            )
        })
    }

    fn switch(&self, name: &str) -> Result<SwitchId, String> {
        match self.nodes.get(&name.to_ascii_lowercase()) {
            Some(&(declared, Some(id))) if declared == name => Ok(id),
            Some((_, None)) => Err(format!(
                "{name:?} is a host, not a switch (a host's only link is its entry in \"hosts\")"
            )),
            _ => {
                let known = self.file.switches.iter().map(|AnyForm(entry)| entry.name.as_str());
                let hint = did_you_mean(name, known);
                let mend = if hint.is_empty() { " (add it to \"switches\")" } else { &hint };
                Err(format!("no switch {name:?}{mend}"))
            }
        }
    }
}
