//! The page, the metrics, the drawings and the completions.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, Running, eventually, failed, francis, pair, succeeded};

/// A command that serves, and the address that it printed.
fn serve(lab: &Lab, words: &str) -> (Running, String) {
    let mut command = lab.command(words);
    let mut server = Running(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut url = String::new();
    BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut url).unwrap();
    assert!(url.starts_with("http://127.0.0.1:"), "{url}");
    (server, url.trim().to_owned())
}

/// The status and the body. `headers` replace the usual `Host`, if they have one.
fn ask(url: &str, headers: &[&str], body: Option<&str>) -> (u16, String) {
    let (host, path) = url.strip_prefix("http://").unwrap().split_once('/').unwrap();
    let (method, body) = body.map_or(("GET", ""), |body| ("POST", body));
    let mut head = format!("{method} /{path} HTTP/1.1\r\nConnection: close\r\n");
    if !headers.iter().any(|header| header.starts_with("Host")) {
        head += &format!("Host: {host}\r\n");
    }
    head.extend(headers.iter().flat_map(|header| [header, "\r\n"]));
    let (mut stream, mut answer) = (TcpStream::connect(host).unwrap(), String::new());
    stream
        .write_all(format!("{head}Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
        .unwrap();
    stream.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.to_owned())
}

fn browse(lab: &Lab) {
    let (_server, url) = serve(lab, "ui");
    let mut node = Command::new("node");
    node.args([concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/browser/page.js"), &url]);
    node.env("FRANCIS", env!("CARGO_BIN_EXE_francis")).env("FRANCIS_LAB", &lab.name);
    succeeded(node.output().expect("this test needs Node.js: run sudo ./tests/run.sh"));
}

#[test]
fn the_page_shows_traffic_paths_and_trees_and_a_click_fails_a_link() {
    let lab = Lab::up("fattree4 --rate 10mbit --apps clock,multicast");
    lab.run("link set h15 edge7 --rate 1mbit");
    let open = |host| lab.namespace(host).run(|| Ok(UdpSocket::bind("0.0.0.0:5000")?)).unwrap();
    let (sender, receiver) = (open("h0"), open("h15"));
    receiver.join_multicast_v4(&[239, 1, 1, 1].into(), &[0; 4].into()).unwrap();
    std::thread::scope(|scope| {
        let browser = scope.spawn(|| browse(&lab));
        for _ in (0..40_000).take_while(|_| !browser.is_finished()) {
            // The lab is down at the end.
            let _ = sender.send_to(&[0; 1200], "239.1.1.1:5000");
            std::thread::sleep(Duration::from_millis(5));
        }
    });
}

#[test]
fn the_page_needs_its_token_and_refuses_other_origins() {
    let lab = Lab::from_yaml(&pair(""), "");
    let ((_server, url), (_other, other_url)) = (serve(&lab, "ui"), serve(&lab, "ui"));
    let split = |url: &str| {
        let (origin, token) = url.trim_end_matches('/').rsplit_once('/').unwrap();
        (origin.to_owned(), token.to_owned())
    };
    let ((origin, _), (_, other_token)) = (split(&url), split(&other_url));
    let (api, down) = (format!("{url}api/link"), r#"{"a": "s1", "b": "s2", "action": "down"}"#);
    for (url, header) in [
        (format!("{origin}/api/link"), "Accept: */*"),
        (format!("{origin}//api/link"), "Accept: */*"),
        (format!("{origin}/{other_token}/api/link"), "Accept: */*"),
        (api.clone(), "Origin: http://site.example"),
        (api.clone(), "Origin: http://127.0.0.1:1"),
        (api.clone(), "Origin: null"),
        (api.clone(), "Host: rebound.example"),
    ] {
        assert_eq!(ask(&url, &[header], Some(down)).0, 403, "{url} {header}");
    }
    assert_eq!(ask(&format!("{origin}/"), &[], None).0, 403);
    assert_eq!(ask(&api, &[], None).0, 405);
    assert_eq!(ask(&format!("{url}../../etc/passwd"), &[], None).0, 404);
    assert_eq!(ask(&api, &[], Some(&" ".repeat(5000))).0, 413);
    assert_eq!(ask(&api, &[], Some(&down.replace("s2", "s3"))).0, 400);
    assert_eq!(lab.json("status")["links"][0]["state"], "up");
    assert_eq!(ask(&api, &[&format!("Origin: {origin}")], Some(down)).0, 200);
    assert_eq!(lab.json("status")["links"][0]["state"], "down");
}

#[test]
fn metrics_count_real_frames_and_no_reset_lowers_them() {
    let lab = Lab::from_yaml(&pair(""), "");
    let (_server, url) = serve(&lab, "metrics --listen 0");
    let scrape = || -> BTreeMap<String, f64> {
        let (status, text) = ask(&url, &[], None);
        assert_eq!(status, 200);
        let samples = text.lines().filter(|line| !line.starts_with("# "));
        let pairs = samples.map(|line| line.rsplit_once(' ').unwrap());
        pairs.map(|(name, value)| (name.to_owned(), value.parse().unwrap())).collect()
    };
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    send_numbered(&sender, 0..50, 958, Duration::ZERO);
    assert_eq!(numbers(&receiver).len(), 50);
    let before = scrape();
    let bytes = before[r#"francis_port_transmit_bytes_total{peer="h1",port="p0",switch="s2"}"#];
    assert!((50_000.0..52_000.0).contains(&bytes), "{bytes}");

    lab.run("stats --reset");
    lab.run("link down s1 s2");
    let after = scrape();
    for (name, count) in before.iter().filter(|(name, _)| name.contains("_total")) {
        assert!(after[name] >= *count, "{name}");
    }
    assert_eq!(after[r#"francis_link_state{a="s1",b="s2",index="0",state="down"}"#], 1.0);
    let own = lab.run("metrics s1");
    assert!(own.contains(r#"francis_switch_up{switch="s1"} 1"#) && !own.contains(r#"switch="s2""#));
    lab.run("down");
    eventually("the lab is reported gone", || scrape() == [("francis_up".into(), 0.0)].into());
}

#[test]
fn a_topology_is_drawn_whole_and_never_over_its_own_file() {
    let folder = tempfile::tempdir().unwrap();
    let show = |words: &str| {
        francis()
            .args(["topo", "show"])
            .args(words.split(' '))
            .current_dir(&folder)
            .output()
            .unwrap()
    };
    let dot = succeeded(show("fattree4 --svg a.svg --dot -"));
    let svg = std::fs::read_to_string(folder.path().join("a.svg")).unwrap();
    assert_eq!([dot.matches(" -- ").count(), svg.matches("<path").count()], [48; 2]);
    assert!(dot.contains(r#""core0" -- "agg0""#) && svg.contains(">edge7</text>"), "{dot}");

    std::fs::write(folder.path().join("own.yaml"), pair("")).unwrap();
    failed(show("own.yaml --svg ./own.yaml"), 2, &["replace own.yaml"]);
    failed(show("own.yaml --svg b.svg --dot missing/b.dot"), 2, &["cannot write"]);
    failed(show("fattree64 --svg b.svg"), 2, &["too large to draw"]);
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn bash_completes_commands_and_their_options() {
    let script = succeeded(francis().args(["completions", "bash"]).output().unwrap());
    let offers = |line: &str| {
        let program = format!(
            "{script}\nCOMP_WORDS=({line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))\n\
             _francis francis \"${{COMP_WORDS[-1]}}\" \"${{COMP_WORDS[-2]}}\"; echo \"${{COMPREPLY[*]}}\""
        );
        let file = crate::rig::file(program);
        succeeded(Command::new("bash").arg(file.path()).output().unwrap()).trim().to_owned()
    };
    assert_eq!(offers("francis link bl"), "blackhole");
    assert_eq!(offers("francis up --host-r"), "--host-rate");
    assert_eq!(offers("francis up --lb p"), "p4te p4te-paper");
    assert_eq!(offers("francis update --scheduler s"), "swan");
    assert_eq!(offers("francis sup"), "");
}
