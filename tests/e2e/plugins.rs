//! Balancers and reactions that are plug-ins: the built-in ones, and a user's own.

use std::fs;
use std::path::Path;
use std::process::Output;
use std::time::Duration;

use tempfile::TempDir;

use crate::rig::rack::Rack;
use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, failed, francis, items, succeeded};

const SMALL: &str = "leafspine:2x2x1";

fn folder_with(source: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("src")).unwrap();
    fs::write(folder.path().join("src/lib.rs"), source).unwrap();
    folder
}

/// A balancer whose `choose` has this body, from line 5 on.
fn choosing(body: &str) -> TempDir {
    folder_with(&format!(
        "use francis::balancer::*;
balancer! {{ pub struct Mine {{}} }}
impl Balancer for Mine {{
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {{
{body}
    }}
}}"
    ))
}

fn sent_to(lab: &Lab, spine: &str) -> u64 {
    count(&lab.port("leaf0", spine)["tx_frames"])
}

fn in_folder(folder: &Path, words: &str) -> Output {
    francis().args(words.split(' ')).current_dir(folder).output().unwrap()
}

#[test]
fn spray_shares_one_flow_evenly_and_drill_avoids_the_slow_uplink() {
    for lb in ["spray", "drill"] {
        let lab = Lab::up(&format!("{SMALL} --lb {lb} --rate 1gbit --buffer 1000"));
        lab.run("link set leaf0 spine0 --rate 50kbit");
        let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
        send_numbered(&sender, 0..600, 1000, Duration::from_micros(300));
        let slow = sent_to(&lab, "spine0");
        assert!(
            if lb == "spray" { (200..400).contains(&slow) } else { slow < 100 },
            "{lb}: {slow}"
        );
    }
}

#[test]
fn conga_learns_of_a_full_link_behind_a_spine_from_the_packets_that_come_back() {
    let lab = Lab::up(&format!("{SMALL} --lb conga --rate 1gbit --round-trip 50ms --buffer 1000"));
    lab.run("link set spine0 leaf1 --rate 200kbit --one-way");
    let send = |from, to, flows| {
        for _ in 0..flows {
            let (sender, _receiver) = lab.route(from, to, "ipv4").udp();
            send_numbered(&sender, 0..4, 1400, Duration::ZERO);
        }
    };
    // Nothing has come back yet, so leaf0 cannot know.
    eventually("both uplinks are used", || {
        send("h0", "h1", 4);
        sent_to(&lab, "spine0") >= 8 && sent_to(&lab, "spine1") >= 8
    });
    let steered = || count(&lab.json("stats leaf0")["balancing"]["counters"]["steered"]);
    assert_eq!(steered(), 0);
    eventually("new flowlets avoid spine0", || {
        send("h1", "h0", 1);
        let before = (sent_to(&lab, "spine0"), steered());
        send("h0", "h1", 8);
        sent_to(&lab, "spine0") == before.0 && steered() >= before.1 + 7
    });
}

#[test]
fn a_users_balancer_keeps_one_state_in_xdp_and_the_engine_and_cannot_lose_a_packet() {
    let folder = folder_with(
        "\u{feff}use francis::balancer::*;\r
balancer! { pub struct Mine { port: Parameter = 1, chosen: Counter, hops: Counter } }\r
impl Balancer for Mine {
    fn choose(&self, _: &Switch, _: &mut Packet, _: PortSet) -> Port {
        self.chosen.add(1);
        Port(self.port.get() as u16)
    }
    fn leave(&self, _: &Switch, packet: &mut Packet, _: Port) {
        packet.header += 0x101;
        packet.destination = SwitchId(9);
        if packet.is_last_hop && packet.bytes > 1000 {
            self.hops.add(u64::from(packet.header));
        }
    }
}",
    );
    let lb = format!("--lb {}", folder.path().display());
    let lab = Lab::reserve();
    failed(lab.attempt(&format!("up {SMALL} {lb} --param pot=2")), 2, &["did you mean \"port\""]);
    lab.run(&format!("up {SMALL} {lb} --param PORT=2 --rate unlimited"));
    let (sender, receiver) = lab.route("h0", "h1", "ipv6").udp();
    let deliver = || {
        lab.run("stats --reset");
        send_numbered(&sender, 0..50, 1200, Duration::from_micros(200));
        let mut received = 0;
        eventually("all arrive", || {
            received += numbers(&receiver).len();
            received == 50
        });
        assert_eq!(lab.path("h0 h1").len(), 5);
        let made = lab.json("stats")["balancing"].clone();
        assert_eq!([&made["counters"]["chosen"], &made["counters"]["hops"]], [50, 50 * 3 * 0x101]);
        count(&made["corrected"])
    };
    assert_eq!((deliver(), sent_to(&lab, "spine1")), (0, 50));
    lab.run("link set leaf0 spine1 --delay 1ms");
    assert_eq!((deliver(), sent_to(&lab, "spine1")), (0, 50));
    drop(lab);

    // Port 0 leads back to the host, and port 66 would be port 2 if only its low bits counted.
    for port in [0, 66] {
        let lab = Lab::up(&format!("{SMALL} {lb} --param port={port} --delay 100us"));
        lab.route("h0", "h1", "ipv4").assert_transfer_keeps_its_hash(100_000);
        assert!(count(&lab.json("stats")["balancing"]["corrected"]) > 60);
        assert!(lab.run("stats").contains("chose a dead or wrong port"));
    }
}

#[test]
fn a_balancer_that_cannot_run_is_refused_at_its_own_line() {
    let lab = Lab::reserve();
    for (body, expected) in [
        ("ports.best()", ["src/lib.rs:5:", "does not compile"]),
        (
            "let mut all = [0_u16; 8];\nall[packet.flow as usize % 8] = 1;\nports.iter().find(|it| it.0 == all[2]).unwrap()",
            ["src/lib.rs:7: ", "can panic"],
        ),
        ("Port((switch.now() as f64 * 0.3) as u16)", ["src/lib.rs:5:", "no floating point"]),
        ("unsafe { *(8 as *const Port) }", ["src/lib.rs:5:", "unsafe"]),
        ("let all = Vec::from_iter(ports.iter());\nall[0]", ["src/lib.rs:5:", "Vec"]),
        (
            "let all = [Port(1), Port(2)];\nall[packet.flow as usize]",
            ["src/lib.rs:6: ", "can panic"],
        ),
    ] {
        let folder = choosing(body);
        failed(lab.attempt(&format!("up {SMALL} --lb {}", folder.path().display())), 2, &expected);
        let words = format!("up {SMALL} --recovery {}", folder.path().display());
        failed(lab.attempt(&words), 2, &["is not a reaction"]);
    }
    failed(lab.attempt(&format!("up {SMALL} --lb ./missing")), 2, &["francis new balancer"]);
    failed(lab.attempt(&format!("up {SMALL} --lb ecmp --param a=1")), 2, &["no parameter \"a\""]);

    let (folder, empty) = (choosing("ports.first()"), tempfile::tempdir().unwrap());
    let mut bare = lab.command(&format!("up {SMALL} --lb {}", folder.path().display()));
    bare.env_clear()
        .env("PATH", empty.path())
        .env("HOME", empty.path())
        .env("FRANCIS_LAB", &lab.name);
    failed(bare.output().unwrap(), 1, &["rustup toolchain install 1."]);
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn new_makes_a_short_file_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    succeeded(in_folder(folder.path(), "new balancer mine"));
    let source = folder.path().join("mine/src/lib.rs");
    assert!(fs::read_to_string(&source).unwrap().lines().count() < 60);
    fs::write(&source, "my work").unwrap();
    failed(in_folder(folder.path(), "new reaction mine"), 2, &["already exists"]);
    failed(in_folder(folder.path(), "new balancer a\"b"), 2, &["a balancer's name is"]);
    failed(in_folder(folder.path(), "new balancer no/such"), 2, &["cannot make"]);
    assert_eq!(fs::read_to_string(source).unwrap(), "my work");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn stand_alone_switches_build_their_plug_ins_and_must_share_them() {
    let (rack, folder) = (Rack::new(""), tempfile::tempdir().unwrap());
    succeeded(in_folder(folder.path(), "new balancer mine"));
    succeeded(in_folder(folder.path(), "new reaction repair"));
    // The configuration files lie beside the folder.
    let name = folder.path().file_name().unwrap().display();
    let own = format!(
        "balancing: {{lb: {name}/mine}}\nparam: {{Slack: 1}}\nrecovery: {{scheme: {name}/repair}}"
    );
    let configs = [0, 1].map(|index| rack.config(index, &own, "core"));
    let [_first, second] = [0, 1].map(|index| rack.start(index, &configs[index], &[]));
    rack.assert_forwards();
    assert_eq!(rack.stats(0).unwrap()["balancing"]["counters"]["moved"], 0);
    second.stop();
    let other = rack.config(
        1,
        &own.replace(&format!("{name}/mine}}\nparam: {{Slack: 1}}"), "spray}"),
        "core",
    );
    let _other = rack.start(1, &other, &[]);
    eventually("the difference is reported", || rack.events(0, "conflict", "") > 0);
}

#[test]
fn a_loop_free_alternate_is_installed_before_the_optimisation() {
    let triangle =
        "version: 1\nswitches: [a, b, c]\nhosts: {h0: a, h1: b}\nlinks: [[a, b], [b, c], [c, a]]";
    let lab =
        Lab::from_yaml(triangle, "--recovery lfa --lb hula --apps clock,multicast --controller");
    assert_eq!(lab.path("h0 h1"), ["h0", "a", "b", "h1"]);
    failed(lab.attempt("drain c"), 2, &["is not told of drains"]);
    lab.run("link down a b");
    assert_eq!((lab.path("h0 h1").len(), lab.reachable()), (5, 2));
    let events = lab.json("events");
    let of_a = items(&events["events"]).filter(|event| event["switch"] == "a");
    let kinds: Vec<_> =
        of_a.map(|event| &event["kind"]).skip_while(|kind| *kind != "link-down").collect();
    let place =
        |kind: &str| kinds.iter().position(|it| *it == kind).unwrap_or_else(|| panic!("{kinds:?}"));
    assert!(place("recovered") < place("optimised"));
    assert!(items(&events["reactions"]).last().unwrap()["optimised_us"].is_u64());
    lab.run("link up a b");
    assert_eq!(lab.path("h0 h1").len(), 4);
}

#[test]
fn a_reaction_that_finds_no_route_or_panics_is_not_called_a_success() {
    let lab = Lab::reserve();
    for (body, simulated, live) in [
        ("Status::Idle", "lead nowhere", "installed no route from leaf0 to leaf1"),
        ("panic!(\"not yet\")", "src/lib.rs:5:", "not yet"),
    ] {
        let folder = folder_with(&format!(
            "use francis::reaction::*;\nreaction!(Mine);\n#[derive(Default)] pub struct Mine;
impl Reaction for Mine {{ fn round(&mut self, _: &mut dyn Switch, _: u32, _: &[(Port, Message)]) -> Status {{
{body} }} }}"
        ));
        let path = folder.path().display();
        failed(lab.attempt(&format!("sim {path} {SMALL}")), 1, &[simulated]);
        failed(lab.attempt(&format!("up {SMALL} --recovery {path}")), 1, &[live]);
    }
    assert_eq!(lab.traces(), [""; 0]);
}
