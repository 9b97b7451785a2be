//! Writes a plan as a containerlab topology, with the configuration of a stand-alone switch for each switch.

use std::path::Path;

use anyhow::{Context, Result};
use francis_switch::config::{SwitchConfig, XdpChoice};
use serde_json::{Value, json};

use super::plan::gateways;
use super::{End, Node, Plan, PortId, addresses};
use crate::failure::refuse;

/// Where the image's own command expects its configuration.
const CONFIG: &str = "/etc/francis/switch.yaml";
/// In a link, containerlab takes these names for something other than a node.
const RESERVED: [&str; 3] = ["host", "mgmt-net", "macvlan"];
/// All of a lab's addresses, for IPv4 and IPv6. The default routes belong to the management network.
const NETWORKS: [&str; 2] = ["10.0.0.0/8", "fdfc::/16"];

pub struct Images<'a> {
    pub switch: &'a str,
    pub host: &'a str,
}

/// The relative name and the text of each file. The topology comes first.
pub fn files(plan: &Plan, images: &Images<'_>) -> Result<Vec<(String, String)>> {
    if let Some(name) = plan.nodes().map(|node| plan.name(node)).find(|it| RESERVED.contains(it)) {
        refuse!("containerlab keeps the name {name:?} for itself (rename that node)");
    }
    let name = lab_name(&plan.topology);
    let mut files = vec![(format!("{name}.clab.yml"), topology(plan, &name, images))];
    for switch in 0..plan.switches.len() {
        files.push((config_file(plan, switch), config(plan, switch)?));
    }
    Ok(files)
}

fn lab_name(topology: &str) -> String {
    let file = Path::new(topology).file_name().unwrap_or_default().to_string_lossy();
    let stem = file.split('.').next().unwrap_or_default().to_ascii_lowercase();
    let name = stem.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    Some(name.trim_matches('-')).filter(|it| !it.is_empty()).unwrap_or("francis").to_owned()
}

fn config_file(plan: &Plan, switch: usize) -> String {
    format!("switches/{}.yaml", plan.switches[switch].name)
}

/// `eth0` is containerlab's management interface.
fn interface(end: End) -> String {
    match end {
        End::Host(_) => "eth1".to_owned(),
        End::Switch(PortId { port, .. }) => format!("eth{}", port + 1),
    }
}

/// Each of the user's words is written as a JSON string, which YAML reads as the same text.
fn topology(plan: &Plan, name: &str, images: &Images<'_>) -> String {
    let mut lines = vec![format!("name: {}", json!(name)), "topology:".into(), "  nodes:".into()];
    for node in plan.nodes() {
        let image = if matches!(node, Node::Host(_)) { images.host } else { images.switch };
        lines.push(format!("    {}:", json!(plan.name(node))));
        lines.extend(["      kind: linux".into(), format!("      image: {}", json!(image))]);
        match node {
            Node::Switch(switch) => {
                let bind = format!("{}:{CONFIG}:ro", config_file(plan, switch));
                lines.push(format!("      binds: [{}]", json!(bind)));
            }
            Node::Host(host) => {
                lines.extend(["      cmd: sleep infinity".into(), "      exec:".into()]);
                lines.extend(host_commands(host).map(|command| format!("        - {command}")));
            }
        }
    }
    lines.push(format!("  links:{}", if plan.cables.is_empty() { " []" } else { "" }));
    for cable in &plan.cables {
        let endpoint = |end: End| json!(format!("{}:{}", plan.name(end.node()), interface(end)));
        let [a, b] = [End::Switch(cable.a), cable.b].map(endpoint);
        // containerlab's own MTU of 9,500 would allow only generic XDP.
        let header = if matches!(cable.b, End::Switch(_)) { plan.overhead() } else { 0 };
        let mtu = u32::from(cable.settings.mtu.bytes()) + header;
        lines.extend([format!("    - endpoints: [{a}, {b}]"), format!("      mtu: {mtu}")]);
    }
    lines.join("\n") + "\n"
}

fn host_commands(host: usize) -> impl Iterator<Item = String> {
    let families = addresses(Node::Host(host)).into_iter().zip(gateways(host)).zip(NETWORKS);
    let routing = families.flat_map(|((address, gateway), network)| {
        let (length, flag) = (gateway.prefix_len(), if address.is_ipv6() { " nodad" } else { "" });
        [
            format!("ip address add {address}/{length} dev eth1{flag}"),
            format!("ip route add {network} via {}", gateway.addr()),
        ]
    });
    ["ethtool -K eth1 tx off gro on".to_owned()].into_iter().chain(routing)
}

/// One line for each port, and for each setting that is not the default.
fn config(plan: &Plan, switch: usize) -> Result<String> {
    let mut config = plan.switch_config(switch);
    // Kubernetes may put the containers on different machines.
    (config.xdp, config.shared_clock, config.detection.patience) = (XdpChoice::Auto, false, None);
    for (port, port_id) in config.ports.iter_mut().zip(plan.ports(switch)) {
        port.interface = interface(End::Switch(port_id));
    }
    let SwitchConfig { version, name, id, .. } = &config;
    let mut text = format!("version: {version}\nname: {}\nid: {id}\n", json!(name));
    let usual = json!(SwitchConfig::parse(name, format!("{text}ports: []").as_bytes())?);
    for (key, value) in json!(config).as_object().context("no settings")? {
        if key != "ports" && *value != usual[key] {
            text += &format!("{key}: {}\n", without_blanks(value));
        }
    }
    text += if config.ports.is_empty() { "ports: []\n" } else { "ports:\n" };
    text.extend(config.ports.iter().map(|port| format!("  - {}\n", without_blanks(&json!(port)))));
    Ok(text)
}

/// Leaves out the keys whose values are null, empty lists or empty mappings.
fn without_blanks(value: &Value) -> Value {
    let Value::Object(entries) = value else { return value.clone() };
    let kept = entries.iter().filter(|(_, it)| ![json!(null), json!([]), json!({})].contains(it));
    Value::Object(kept.map(|(key, value)| (key.clone(), without_blanks(value))).collect())
}

#[cfg(test)]
mod tests {
    use francis_control::balancing::Balancer;
    use francis_control::topology::Topology;

    use super::*;
    use crate::commands::options::parse_lab;
    use crate::lab::TcpSettings;

    #[test]
    fn the_files_read_back_as_the_plan() {
        for words in [
            "",
            "--recovery none --queue codel --delay 1ms --loss 1% --ecn off",
            "--recovery f10 --apps clock,multicast --mtu 1400 --rate unlimited",
            "--policy path.lat --engine-memory 1MB --window 50 --rate-control off",
        ] {
            let words = Vec::from_iter(["abfattree4"].into_iter().chain(words.split_whitespace()));
            let (options, built) = (parse_lab(&words).unwrap(), Topology::builtin(words[0]));
            let built = built.unwrap().unwrap();
            let plan = Plan::of(&built, &options, Balancer::Hula, TcpSettings::default());
            let files = files(&plan, &Images { switch: "a: \"b\"\n", host: "#" }).unwrap();
            let (read, _) = Topology::read(&files[0].0, files[0].1.as_bytes()).unwrap();
            let ends = |it: &Topology| Vec::from_iter(it.links.iter().map(|link| (link.a, link.b)));
            assert_eq!((ends(&read), read.hosts.len()), (ends(&built), 16));
            for (switch, (name, text)) in files[1..].iter().enumerate() {
                let mut expected = plan.switch_config(switch);
                (expected.xdp, expected.shared_clock) = (XdpChoice::Auto, false);
                expected.detection.patience = None;
                (1..)
                    .zip(&mut expected.ports)
                    .for_each(|(nth, it)| it.interface = format!("eth{nth}"));
                assert_eq!(SwitchConfig::parse(name, text.as_bytes()).unwrap(), expected, "{text}");
            }
        }
    }
}
