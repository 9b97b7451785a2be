//! Mistakes get a message that names the place and the cause, and build nothing.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::rig::{Lab, failed, file, francis, pair, path, succeeded};

#[test]
fn a_bad_topology_exits_2_and_names_the_line_and_the_cause() {
    let lab = Lab::reserve();
    let crowded: Vec<String> = (0..65).map(|host| format!("h{host}: s1")).collect();
    let cases = [
        (pair("").replace("[s1, s2, {}]", "[s1, s9]"), [":5:", "s9"]),
        (pair("rat: 1mbit"), [":5:", "rate"]),
        (pair("rate: 10parsecs"), [":5:", "10parsecs"]),
        (pair("").replace("switches: [s1, s2]", "switches: [s1, s2, s1]"), [":2:", "s1"]),
        (pair("").replace("version: 1", "version: 2"), [":1:", "version"]),
        (format!("version: 1\nswitches: [s1]\nhosts: {{{}}}", crowded.join(", ")), ["s1", "64"]),
    ];
    for (text, [place, cause]) in cases {
        let file = file(text);
        for command in ["up", "topo show"] {
            failed(
                lab.attempt(&format!("{command} {}", path(&file))),
                2,
                &[path(&file), place, cause],
            );
        }
    }
    let others = [
        ("fattree5", "even"),
        ("fattree64", "too large"),
        ("jupiter", "too large"),
        ("leafspine:2x2x70", "64"),
        ("fatree4", "did you mean"),
        ("/dev/zero", "/dev/zero"),
        ("fattree4 --rate fast", "fast"),
        ("fattree4 --cc nonesuch", "nonesuch"),
    ];
    for (arguments, cause) in others {
        failed(lab.attempt(&format!("up {arguments}")), 2, &[cause]);
    }
    assert_eq!(lab.traces(), [""; 0]);
    failed(francis().args(["--lab", "../etc", "down"]).output().unwrap(), 2, &["name"]);
    failed(lab.attempt("status"), 1, &["not up"]);
}

#[test]
fn another_tools_file_is_told_which_formats_are_read_and_never_to_upgrade() {
    let lab = Lab::reserve();
    let update = file("version: 1\nflows: []");
    let editor = r#"{"version": "2", "controllers": [], "hosts": [], "switches": [], "links": []}"#;
    let foreign: [&[u8]; 8] = [
        editor.as_bytes(),
        br#"{"version": 4, "hosts": [{"number": 1}]}"#,
        b"version: '3'\nservices: {web: {image: web}}",
        b"version: 1\ndisable_existing_loggers: false",
        b"graph G {\n  a -- b;\n}",
        b"def build(self):\n    a = self.addSwitch('a')\n    if a: pass\n",
        b"<?xml version='1.0'?>\n<network/>",
        b"PK\x03\x04\xff\x00",
    ];
    for (command, accepted) in [
        ("topo show", "GraphML"),
        ("update --simulate", "examples/updates/"),
        ("run --dry-run", "examples/experiments/"),
        ("switch --config", "examples/switch.yaml"),
        (&format!("update {} --fabric", path(&update)), "examples/fabric.yaml"),
    ] {
        for bytes in foreign {
            let file = file(bytes);
            let output = lab.attempt(&format!("{command} {}", path(&file)));
            assert!(!String::from_utf8_lossy(&output.stderr).contains("upgrade"), "{output:?}");
            failed(output, 2, &[accepted]);
        }
    }
    let editor = file(editor);
    failed(lab.attempt(&format!("workload show {}", path(&editor))), 2, &["CSV table"]);
    failed(lab.attempt(&format!("up leafspine --policy @{}", path(&editor))), 2, &["Contra"]);
    let newer = file(pair("").replace("version: 1", "version: 2"));
    failed(lab.attempt(&format!("topo show {}", path(&newer))), 2, &["upgrade francis"]);
}

#[test]
fn without_root_only_topologies_can_be_shown() {
    let _lab = Lab::reserve();
    // The build may be in a directory that others cannot enter.
    let directory = tempfile::tempdir().unwrap();
    std::fs::set_permissions(directory.path(), PermissionsExt::from_mode(0o755)).unwrap();
    let copy = directory.path().join("francis");
    succeeded(Command::new("cp").arg(env!("CARGO_BIN_EXE_francis")).arg(&copy).output().unwrap());
    let as_nobody = |words: &str| {
        Command::new(&copy)
            .args(words.split(' '))
            .uid(65_534)
            .gid(65_534)
            .current_dir("/")
            .output()
            .unwrap()
    };

    for command in ["up fattree4", "down", "status", "exec h0 true"] {
        failed(as_nobody(command), 1, &["root", "sudo"]);
    }
    let report: serde_json::Value =
        serde_json::from_str(&succeeded(as_nobody("topo show fattree3-4 --json"))).unwrap();
    assert_eq!([&report["switches"], &report["links"], &report["hosts"]], [15, 21, 12]);
    assert!(String::from_utf8_lossy(&as_nobody("doctor").stdout).contains("sudo"));
}

/// Makes the kernel seem to lack a feature: the system call fails if it has this first argument.
fn without((call, argument): (libc::c_long, i32), command: &mut Command) -> &mut Command {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let (load, unless, answer) =
        (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, libc::BPF_JMP | libc::BPF_JEQ, libc::BPF_RET);
    let mut filter = [
        step(load, 0, 0),
        step(unless, 3, call as u32),
        step(load, 0, 16),
        step(unless, 1, argument as u32),
        step(answer, 0, libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32),
        step(answer, 0, libc::SECCOMP_RET_ALLOW),
    ];
    // SAFETY: one system call, given a program that outlives it.
    unsafe {
        command.pre_exec(move || {
            let program =
                libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
            nix::errno::Errno::result(libc::prctl(
                libc::PR_SET_SECCOMP,
                libc::SECCOMP_MODE_FILTER,
                &program,
            ))?;
            Ok(())
        })
    }
}

#[test]
fn a_kernel_that_lacks_a_feature_is_told_which_and_nothing_is_left() {
    let lab = Lab::reserve();
    assert_eq!(lab.json("doctor")["ready"], true);
    let (bpf_maps, af_xdp) = ((libc::SYS_bpf, 0), (libc::SYS_socket, libc::AF_XDP));
    failed(
        without(bpf_maps, &mut lab.command("up leafspine:2x1x1")).output().unwrap(),
        1,
        &["XDP program", "CONFIG_BPF_SYSCALL"],
    );
    assert_eq!(lab.traces(), [""; 0]);
    failed(
        without(bpf_maps, &mut lab.command("doctor")).output().unwrap(),
        1,
        &["cannot run a lab"],
    );
    // Only a stand-alone switch needs AF_XDP.
    let advice = succeeded(without(af_xdp, &mut lab.command("doctor")).output().unwrap());
    assert!(advice.contains("CONFIG_XDP_SOCKETS"), "{advice}");

    // A kernel that has the features is not refused for its version number.
    for words in [&["doctor"][..], &["up", "leafspine:2x1x1"]] {
        let mut old = Command::new("setarch");
        old.args(["--uname-2.6", env!("CARGO_BIN_EXE_francis"), "--lab", &lab.name]).args(words);
        crate::rig::succeeded(old.output().unwrap());
    }
}
