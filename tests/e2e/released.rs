//! The parts of the first release's interface that need a lab. See `tests/released/main.rs`.

#[path = "../released/lists.rs"]
mod lists;

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::Value;

use self::lists::{assert_keys, assert_like, assert_names};
use crate::rig::{self, Lab, Running, eventually, items, signal, succeeded};

/// A command that runs in the folder of the release's files.
fn command(lab: &Lab, words: &str) -> Command {
    let mut command = lab.command(words);
    command.current_dir(lists::path("files"));
    command
}

/// The command's report, whether or not it failed.
#[track_caller]
fn json(command: &mut Command) -> Value {
    let output = command.arg("--json").output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

#[track_caller]
fn check(lab: &Lab, title: &str, words: &str) -> Value {
    let report = json(&mut command(lab, words));
    assert_keys(title, &report);
    report
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Starts a command that serves, and gives the address that it printed.
fn serve(lab: &Lab, words: &str) -> (Running, String) {
    let mut command = lab.command(&format!("{words} --json"));
    let mut server = Running(command.stdout(Stdio::piped()).spawn().unwrap());
    let reports = serde_json::Deserializer::from_reader(server.0.stdout.as_mut().unwrap());
    let report: Value = reports.into_iter().next().unwrap().unwrap();
    assert_keys("a server", &report);
    (server, text(&report["url"]).to_owned())
}

/// Makes each request under `[title]` in `names.txt`, and gives the bodies of the answers.
fn request_all(title: &str, base: &str) -> Vec<String> {
    let (host, prefix) = base.strip_prefix("http://").unwrap().split_once('/').unwrap();
    let request = |line: &String| {
        let mut words = line.splitn(3, ' ');
        let [method, route, body] = [(); 3].map(|()| words.next().unwrap_or_default());
        let (mut stream, mut answer) = (TcpStream::connect(host).unwrap(), String::new());
        let request = format!(
            "{method} /{prefix}{} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\
             Content-Length: {}\r\n\r\n{body}",
            &route[1..],
            body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert!(answer.starts_with("HTTP/1.1 200"), "{line}: {answer}");
        let body = answer.split_once("\r\n\r\n").unwrap().1;
        if route.starts_with("/api/") {
            assert_keys(&format!("{method} {route}"), &serde_json::from_str(body).unwrap());
        }
        body.to_owned()
    };
    lists::section("names.txt", title).iter().map(request).collect()
}

#[test]
fn a_lab_keeps_its_reports_routes_metrics_and_events() {
    let lab = Lab::reserve();
    let up = "up topology.yaml --controller --apps clock,multicast --stretch 1 --rate-control on --delta 4 \
        --round-trip 2ms --flowlet-gap 5ms --probe-period 8ms --rate-window 30000 --large-after 200000";
    assert_like("files/status.json", &json(&mut command(&lab, up)));
    assert_like("files/status.json", &lab.json("status"));
    assert_keys("list", &lab.json("list"));
    let variables = lab.run("exec h0 -- env");
    assert_names("variables of exec", variables.lines().filter_map(|it| it.split('=').next()));
    let shell = lab.command("exec h0").env("SHELL", "hostname").output().unwrap();
    assert_eq!(succeeded(shell), "h0\n");

    let open = |host| lab.namespace(host).run(|| Ok(UdpSocket::bind("0.0.0.0:5000")?)).unwrap();
    let (sender, receiver) = (open("h0"), open("h1"));
    receiver.join_multicast_v4(&[239, 1, 1, 1].into(), &[0; 4].into()).unwrap();
    eventually("the group has a tree", || {
        sender.send_to(b"x", "239.1.1.1:5000").unwrap();
        lab.json("multicast")["groups"][0]["trees"][0]["stage"] == "optimised"
    });
    check(&lab, "multicast", "multicast");
    check(&lab, "clock", "clock");
    let (_page, url) = serve(&lab, "ui");
    request_all("routes of ui", &url);
    check(&lab, "path", "path h0 h1");
    check(&lab, "algo mst", "algo mst");
    let folder = tempfile::tempdir().unwrap();
    let capture = format!("capture s1 --duration 100ms -w {}/s1.pcapng", folder.path().display());
    check(&lab, "capture", &capture);
    assert_like("files/update.json", &json(&mut command(&lab, "update update.yaml")));
    check(&lab, "flows", "flows");
    check(&lab, "drain", "drain s6");
    check(&lab, "drain", "undrain s6");

    check(&lab, "link", "link set s5 s6 --rate 10mbit");
    check(&lab, "link --one-way", "link blackhole s5 s6 --one-way");
    check(&lab, "link", "link up s5 s6");
    // The reports have more in them after a drop at a port, and with a host cut off.
    eventually("a port drops a frame", || {
        lab.attempt("exec h0 -- ping -c 1 -t 1 -W 1 h1");
        lab.port("s1", "h0")["drops"]["ttl-expired"].is_number()
    });
    check(&lab, "link", "link down h1 s4");
    check(&lab, "pingall", "pingall -4");
    check(&lab, "stats", "stats");
    check_metrics(&lab);
    check_events(&lab);
    check(&lab, "down", "down");
}

fn check_metrics(lab: &Lab) {
    let (_server, url) = serve(lab, "metrics --listen 0");
    let scraped = request_all("routes of metrics", url.strip_suffix("metrics").unwrap()).concat();
    let (printed, report) = (lab.run("metrics"), lab.json("metrics"));
    for line in lists::section("names.txt", "metrics") {
        let words: Vec<&str> = line.split(' ').collect();
        let (name, kind, labels) = (words[0], words[1], &words[2..]);
        for text in [&scraped, &printed] {
            assert!(text.contains(&format!("# TYPE {name} {kind}\n")), "{line}");
            let mut samples = text.lines().filter(|it| it.split(['{', ' ']).next() == Some(name));
            let has = |sample: &str, label: &str| {
                sample.split(['{', ',']).any(|pair| pair.starts_with(&format!("{label}=")))
            };
            assert!(samples.any(|it| labels.iter().all(|label| has(it, label))), "{line}");
        }
        let family = &report["metrics"][name];
        assert_keys("a metric", family);
        let is_labelled = |it: &Value| labels.iter().all(|&label| it["labels"][label].is_string());
        assert!(family["type"] == kind && items(&family["samples"]).any(is_labelled), "{line}");
    }
    // This metric has a sample for every reason, even if no frame was dropped for it.
    let drops = items(&report["metrics"]["francis_drops_total"]["samples"]);
    assert_names("drop reasons", drops.map(|sample| text(&sample["labels"]["reason"])));
}

fn check_events(lab: &Lab) {
    check(lab, "node", "node down s7");
    check(lab, "node", "node up s7");
    for pid in [&lab.node("s6")["pid"], &lab.json("status")["controller"]["pid"]] {
        signal(pid.as_u64().unwrap(), Signal::SIGKILL);
    }
    signal(lab.node("s5")["pid"].as_u64().unwrap(), Signal::SIGTERM);
    for (process, kind) in
        [("s6", "daemon-restarted"), ("controller", "controller-died"), ("s5", "stopped")]
    {
        eventually(kind, || lab.has_event(process, kind));
    }
    let report = check(lab, "events", "events");
    assert_names("event kinds", items(&report["events"]).map(|event| text(&event["kind"])));
}

/// Checks the files of an experiment against those that the release wrote.
fn check_results(folder: &Path, tables: &[&str]) -> Value {
    let headings = |text: &str| -> Vec<String> {
        text.lines().next().unwrap().split(',').map(str::to_owned).collect()
    };
    for table in tables {
        let found = headings(&fs::read_to_string(folder.join(table)).unwrap());
        let released = headings(&lists::read(&format!("files/{table}")));
        assert!(found.starts_with(&released), "{table}: {found:?} must start with {released:?}");
    }
    assert!(folder.join("report.html").is_file());
    serde_json::from_slice(&fs::read(folder.join("results.json")).unwrap()).unwrap()
}

#[test]
fn experiments_keep_their_results_and_variables() {
    let (lab, folder) = (Lab::reserve(), tempfile::tempdir().unwrap());
    let [run, fct] = ["run", "fct"].map(|name| folder.path().join(name));
    let mut experiment = command(&lab, "run experiment.yaml --out");
    let report = json(experiment.arg(&run).env("SUDO_UID", "12345").env("SUDO_GID", "54321"));
    assert_like("files/results.json", &report);
    assert_like("files/results.json", &check_results(&run, &["flows.csv", "throughput.csv"]));
    let owner = fs::metadata(run.join("results.json")).unwrap();
    assert_eq!((owner.uid(), owner.gid()), (12345, 54321));
    let variables = fs::read_to_string(run.join("commands/1/variables")).unwrap();
    assert_names("variables of run", variables.lines().filter_map(|it| it.split('=').next()));

    let words = "fct leafspine:2x1x1 --lb ecmp --workload sizes.cdf --duration 500ms --repeat 1";
    check(&lab, "fct", &format!("{words} --out {}", fct.display()));
    assert_keys("fct", &check_results(&fct, &["flows.csv"]));
}

#[test]
fn doctor_and_soak_keep_their_keys() {
    let lab = Lab::reserve();
    check(&lab, "doctor", "doctor");
    check(&lab, "soak", "soak leafspine:2x2x1 --rate 100mbit --duration 1ms --transfers 1");
}

#[test]
fn switch_and_fabric_files_open_whole() {
    let (lab, folder) = (Lab::up("leafspine:2x1x1"), tempfile::tempdir().unwrap());
    // The switches run in a host of the lab, where they have a loopback interface to themselves.
    let name = format!("{}-own", lab.name);
    let in_host = |words: &str| {
        let mut command = lab.command("exec h0 --");
        command.arg(env!("CARGO_BIN_EXE_francis")).args(words.split(' ')).current_dir(&folder);
        command
    };
    for interface in ["edge", "core"] {
        lab.run(&format!("exec h0 -- ip link add {interface} type veth peer name {interface}-far"));
    }
    let key = folder.path().join("fabric.key");
    fs::write(&key, "a secret of sixteen bytes").unwrap();
    fs::set_permissions(key, fs::Permissions::from_mode(0o600)).unwrap();
    for file in ["switch.yaml", "switch-f10.yaml", "fabric.yaml"] {
        let text = lists::read(&format!("files/{file}")).replace("released", &name);
        fs::write(folder.path().join(file), text).unwrap();
    }
    for file in ["switch.yaml", "switch-f10.yaml"] {
        let (mut start, log) = (in_host(&format!("switch --config {file}")), rig::file(""));
        let mut switch = Running(start.stderr(log.reopen().unwrap()).spawn().unwrap());
        eventually("the fabric file leads to the switch", || {
            assert_eq!(switch.0.try_wait().unwrap(), None, "{:?}", fs::read_to_string(&log));
            in_host("flows --fabric fabric.yaml").output().unwrap().status.success()
        });
        let stats = lab.json(&format!("stats {name}"));
        assert_eq!(stats["switches"][0]["ports"][1]["link"]["rate"], "10mbit");
        assert_keys("list with a stand-alone switch", &lab.json("list"));
        signal(switch.0.id().into(), Signal::SIGTERM);
        assert!(switch.0.wait().unwrap().success());
    }
    let _ = fs::remove_dir_all(format!("/run/francis/controllers/{name}"));
}
