//! Ordinary programs on a lab's hosts.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;
use std::process::Command;

use crate::rig::{
    Lab, Running, eventually, failed, file, francis, is_alive, pair, path, succeeded, turn,
};

const FRANCIS: &str = env!("CARGO_BIN_EXE_francis");

fn shell(lab: &Lab, host: &str, script: &str) -> String {
    succeeded(lab.command(&format!("exec {host} -- sh -ec")).arg(script).output().unwrap())
}

/// Starts nginx on `host`, serving its name, and returns the options that reach that nginx.
fn serve(lab: &Lab, host: &str, folder: &Path) -> String {
    let config = folder.join(host);
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path /run/{kind};"))
        .concat();
    let server = format!("server {{ listen 80; return 200 {host}; }}");
    let text =
        format!("pid /run/nginx.pid; events {{}} http {{ access_log off; {temporary} {server} }}");
    fs::write(&config, text).unwrap();
    let nginx = format!("nginx -e /run/nginx.log -c {}", config.display());
    shell(lab, host, &format!("{nginx} >/dev/null 2>&1"));
    nginx
}

fn page(lab: &Lab, host: &str) -> Option<String> {
    use std::io::{Read, Write};
    let address = (lab.address(host, "ipv4"), 80);
    let mut stream = lab.namespace("h0").run(|| Ok(std::net::TcpStream::connect(address)?)).ok()?;
    let mut text = String::new();
    stream
        .write_all(b"GET / HTTP/1.0\r\n\r\n")
        .and_then(|()| stream.read_to_string(&mut text))
        .ok()?;
    text.split("\r\n\r\n").nth(1).map(str::to_owned)
}

#[test]
fn each_host_runs_its_own_nginx_and_down_ends_it() {
    let (lab, folder) =
        (Lab::from_yaml(&pair(""), "--private /var/run"), tempfile::tempdir().unwrap());
    let [first, _] = ["h0", "h1"].map(|host| serve(&lab, host, folder.path()));
    let pages = || ["h0", "h1"].map(|host| page(&lab, host));
    eventually("both serve", || pages() == [Some("h0".into()), Some("h1".into())]);
    shell(&lab, "h0", &format!("{first} -s stop"));
    eventually("only the second serves", || pages() == [None, Some("h1".into())]);
    // The lab's own files stay in view, so commands work inside it.
    let pid = shell(&lab, "h0", &format!("'{FRANCIS}' exec h1 -- cat /run/nginx.pid"));
    let pid = pid.trim().parse().unwrap();
    assert!(is_alive(pid));
    lab.run("down");
    assert!(!is_alive(pid));
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn down_ends_programs_however_they_have_detached() {
    let lab = Lab::from_yaml(&pair(""), "");
    let folder = tempfile::tempdir().unwrap();
    let ways = [
        "",
        "unshare --net --uts --mount",
        "sh -c 'trap \"\" TERM; exec \"$@\"' -",
        "sh -c 'mount -t tmpfs other /run; exec \"$@\"' -",
        &format!(
            "sh -c 'mount --rbind /usr $0; exec chroot $0/.. \"$@\"' {}",
            folder.path().join("usr").display()
        ),
    ];
    fs::create_dir(folder.path().join("usr")).unwrap();
    for name in ["bin", "lib", "lib64"] {
        symlink(format!("usr/{name}"), folder.path().join(name)).unwrap();
    }
    let pids = ways.map(|way| {
        let script = format!("setsid {way} env -i sleep 600 >/dev/null 2>&1 & echo $!");
        let pid: u64 = shell(&lab, "h0", &script).trim().parse().unwrap();
        eventually(way, || fs::read_to_string(format!("/proc/{pid}/comm")).unwrap() == "sleep\n");
        pid
    });
    let mut stranger = Command::new("ip");
    stranger.args(["netns", "exec", &format!("francis.{}.h0", lab.name), "sleep", "600"]);
    let stranger = Running(stranger.env("FRANCIS_NODE", "h0").spawn().unwrap());
    lab.run("down");
    assert_eq!(pids.map(is_alive), [false; 5]);
    assert!(is_alive(stranger.0.id().into()));
}

#[test]
fn a_private_path_starts_as_a_copy_and_is_then_each_hosts_own() {
    let folder = tempfile::tempdir().unwrap();
    let (own, single) = (folder.path().join("a folder, own"), folder.path().join("single"));
    let secret = own.join("inner/secret");
    fs::create_dir_all(own.join("inner")).unwrap();
    for file in [&secret, &single] {
        fs::write(file, "old\n").unwrap();
    }
    fs::set_permissions(&secret, PermissionsExt::from_mode(0o640)).unwrap();
    chown(&secret, Some(12), Some(34)).unwrap();
    symlink("inner/secret", own.join("link")).unwrap();
    let resolver = fs::read("/etc/resolv.conf").unwrap();

    let topology = format!("{}private: [{own:?}, {secret:?}]", pair(""));
    let lab = Lab::from_yaml(
        &topology,
        &format!("--private {} --private /etc/resolv.conf", single.display()),
    );
    let files = format!("{:?} {single:?} /etc/resolv.conf", own.join("link"));
    shell(&lab, "h0", &format!("echo new | tee {files}"));
    assert_eq!(shell(&lab, "h0", &format!("cat {files}")), "new\nnew\nnew\n");
    for node in ["h1", "s1"] {
        assert_eq!(shell(&lab, node, &format!("cat {files}")), "old\nold\nnameserver 127.0.0.1\n");
    }
    assert_eq!(shell(&lab, "h1", &format!("stat -c '%a %u %g' {secret:?}")), "640 12 34\n");
    let mut relative = lab.command("exec h0 -- cat link");
    assert_eq!(succeeded(relative.current_dir(&own).output().unwrap()), "new\n");

    lab.run("down");
    assert_eq!(
        (fs::read(&secret).unwrap(), secret.metadata().unwrap().uid()),
        (b"old\n".into(), 12)
    );
    assert_eq!(fs::read("/etc/resolv.conf").unwrap(), resolver);
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn a_path_that_cannot_be_private_is_refused() {
    let (lab, folder) = (Lab::reserve(), tempfile::tempdir().unwrap());
    let (huge, deep) = (folder.path().join("huge"), folder.path().join("deep"));
    fs::File::create(&huge).unwrap().set_len(1 << 42).unwrap();
    fs::create_dir_all(deep.join("d/".repeat(70))).unwrap();
    for (private, cause) in [
        ("/no/such", "does not exist"),
        ("/", "must share"),
        ("/proc/sys", "must share"),
        ("/dev/null", "not a folder"),
        (huge.to_str().unwrap(), "half of the free memory"),
        (deep.to_str().unwrap(), "64 folders deep"),
    ] {
        failed(lab.attempt(&format!("up leafspine --private {private}")), 2, &[private, cause]);
    }
    let relative = file(format!("{}private: [run]", pair("")));
    failed(lab.attempt(&format!("up {}", path(&relative))), 2, &[":6:", "must start with /"]);
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn an_experiment_has_private_paths_and_leaves_no_daemon_behind() {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    let text = r#"
version: 1
topology: leafspine:2x1x1
lab: {private: [/run, /etc/hosts]}
duration: 200ms
commands:
  - {host: h0, run: 'mkdir /run/only-once; setsid env -i sleep 600 & echo $! > $FRANCIS_OUT/pid'}
  - {host: h1, run: 'mkdir /run/only-once'}
"#;
    let experiment = file(text);
    succeeded(francis().args(["run", path(&experiment)]).current_dir(&folder).output().unwrap());
    let pid = fs::read_to_string(folder.path().join("run-1/commands/1/pid")).unwrap();
    assert!(!is_alive(pid.trim().parse().unwrap()) && !Path::new("/run/only-once").exists());
}

#[test]
fn exec_shows_the_machines_cgroups_and_the_hosts_interfaces() {
    let lab = Lab::from_yaml(&pair(""), "");
    let script = "stat -f -c %T /sys/fs/cgroup /sys/fs/cgroup/*/; ls /sys/fs/cgroup";
    let outside = Command::new("sh").args(["-c", script]).output().unwrap();
    let inside = lab.command("exec h0 -- sh -c").arg(script).output().unwrap();
    assert_eq!(succeeded(inside), succeeded(outside));
    assert!(shell(&lab, "s1", "ls /sys/class/net").contains("p1"));
}

#[test]
fn a_host_announces_a_new_mac_address() {
    let lab = Lab::from_yaml(&pair(""), "");
    lab.run("exec h1 -- ip link set eth0 address 02:00:00:00:00:77");
    // Far less than the 30 s after which the switch would ask by itself.
    lab.run("exec h0 -- ping -4 -c 1 -i 0.2 -w 10 h1");
    lab.run("exec h0 -- ping -6 -c 1 -i 0.2 -w 10 h1");
}

#[test]
fn tcp_buffers_grow_with_the_bandwidth_delay_product_in_the_hosts_alone() {
    const FILES: &str = "/proc/sys/net/ipv4/tcp_rmem /proc/sys/net/ipv4/tcp_wmem";
    let sizes = |text: String| -> Vec<u64> {
        text.split_whitespace().map(|size| size.parse().unwrap()).collect()
    };
    let of_machine = || sizes(FILES.split(' ').flat_map(fs::read_to_string).collect());
    let (lab, before) = (Lab::reserve(), of_machine());
    let topology = file(pair("rate: 700mbit, delay: 40ms"));
    let up = format!("up {} --host-rate unlimited", path(&topology));
    // The product is 7 MB at first, then 20 MB, and then 10 kB.
    for (words, mebibytes, is_raised) in [
        (&*up, 28, true),
        ("link set s1 s2 --rate 2gbit", 77, true),
        ("link set s1 s2 --rate 1mbit", 77, false),
    ] {
        let mut expected = before.clone();
        [2, 5].into_iter().for_each(|at| expected[at] = before[at].max(mebibytes << 20));
        let output = lab.attempt(words);
        let note = format!("TCP buffers may grow to {mebibytes} MiB");
        let has_note = String::from_utf8_lossy(&output.stderr).contains(&note);
        assert_eq!(has_note, is_raised && expected != before, "{output:?}");
        assert_eq!(sizes(shell(&lab, "h1", &format!("cat {FILES}"))), expected, "{words}");
        let recorded = lab.json("status")["tcp"]["buffer_bytes"].as_u64();
        assert_eq!(recorded, (expected != before).then_some(mebibytes << 20));
    }
    assert_eq!(of_machine(), before);
}
