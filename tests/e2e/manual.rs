//! The commands of the README, the tutorial and the page on plug-ins, run in the order in which a reader meets them.
//!
//! Each line of an `sh` code block is one command. A `yaml` block that starts with `# NAME` is a
//! file that the reader saves under that name.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::rig::{Lab, Running, eventually, items, succeeded};

/// Commands that install the program or run the test suite.
const SKIPPED: [&str; 2] = ["install target/release/francis /usr/local/bin", "./tests/run.sh"];

/// The language and the text of each fenced code block.
fn code_blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// The arguments that a line gives to `francis`, or `None` if the line is skipped.
fn arguments_of(line: &str) -> Option<String> {
    let command = line.split_once(" #").map_or(line, |(command, _comment)| command).trim();
    let command = command.strip_prefix("sudo ").unwrap_or(command);
    if SKIPPED.contains(&command) {
        return None;
    }
    assert!(!command.contains(['\'', '"', '\\', '|', '>', '&', '$']), "needs a shell: {line}");
    let (program, arguments) = command.split_once(' ').unwrap_or((command, ""));
    Some(match program {
        "francis" | "./target/release/francis" => arguments.to_owned(),
        // These scripts build the program, and then run one command of it.
        "./netns/up.sh" => format!("up {arguments}"),
        "./netns/down.sh" => format!("down {arguments}"),
        _ => panic!("neither a francis command nor a skipped one: {line}"),
    })
}

/// Starts a server, waits until it has printed its address, and stops it.
fn start_and_stop(mut command: Command) {
    let mut server = Running(command.stdout(Stdio::piped()).spawn().unwrap());
    let mut url = String::new();
    BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut url).unwrap();
    assert!(url.starts_with("http://127.0.0.1:"), "the server printed {url:?}");
}

fn run_in(folder: &Path, lab: &Lab, arguments: &str) {
    let mut command = lab.command(arguments);
    command.current_dir(folder);
    if arguments == "ui" {
        start_and_stop(command);
        return;
    }
    let output = command.output().unwrap();
    assert!(output.status.success(), "francis {arguments}: {output:?}");

    // iperf3 goes into the background before it listens, and a reader types more slowly than this.
    if let Some(exec) = arguments.strip_suffix("iperf3 -s -D") {
        eventually("iperf3 listens", || lab.run(&format!("{exec} ss -Hltn")).contains(":5201"));
    }
}

/// With the compiler that built this test, whichever user it belongs to.
fn test_with_cargo(folder: &Path, arguments: &str) {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(arguments.split(' ')).current_dir(folder).env_remove("CARGO_TARGET_DIR");
    cargo.env("RUSTC", Path::new(env!("CARGO")).with_file_name("rustc"));
    cargo.env("RUSTDOC", Path::new(env!("CARGO")).with_file_name("rustdoc"));
    let output = cargo.output().unwrap();
    assert!(!String::from_utf8_lossy(&output.stderr).contains("warning"), "{output:?}");
    assert!(succeeded(output).contains("1 passed"));
}

/// Follows a page in a folder that has only the examples. Returns the number of francis commands
/// that ran, and the folder.
fn follow(page: &str) -> (usize, TempDir) {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let page = std::fs::read_to_string(checkout.join(page)).unwrap();
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(checkout.join("examples"), folder.path().join("examples")).unwrap();
    let lab = Lab::reserve();

    let mut commands = 0;
    for (language, text) in code_blocks(&page) {
        if language == "sh" {
            for line in text.lines().filter(|line| !line.is_empty()) {
                if let Some(arguments) = line.strip_prefix("cargo ") {
                    test_with_cargo(folder.path(), arguments);
                } else if let Some(arguments) = arguments_of(line) {
                    run_in(folder.path(), &lab, &arguments);
                    commands += 1;
                }
            }
        } else if language == "yaml" {
            let name = text.lines().next().and_then(|line| line.strip_prefix("# "));
            let name = name.expect("a yaml block starts with a comment that names its file");
            std::fs::write(folder.path().join(name), text).unwrap();
        }
    }
    assert_eq!(lab.traces(), Vec::<String>::new(), "the page leaves its lab up");
    (commands, folder)
}

#[test]
fn the_commands_of_the_readme_work() {
    assert_eq!(follow("README.md").0, 12);
}

#[test]
fn the_commands_of_the_tutorial_work() {
    assert_eq!(follow("docs/tutorial.md").0, 16);
}

#[test]
fn the_page_on_plug_ins_leads_from_new_to_a_report() {
    let (commands, folder) = follow("docs/plugins.md");
    let read = |path: &str| std::fs::read(folder.path().join(path)).unwrap();
    let [first, second]: [Value; 2] = ["first", "second"]
        .map(|out| serde_json::from_slice(&read(&format!("{out}/results.json"))).unwrap());
    assert_eq!(commands, 14);
    assert_eq!(
        items(&first["runs"]).map(|run| &run["lb"]).collect::<Vec<_>>(),
        ["ecmp", "p4te", "./mine"]
    );
    let recorded = &first["settings"]["plugins"]["./mine"];
    assert_eq!(
        recorded["balancer_sha256"],
        format!("{:x}", Sha256::digest(read("mine/src/lib.rs")))
    );
    assert_eq!(recorded["param"]["slack"], 3000);
    assert!(String::from_utf8(read("first/report.html")).unwrap().contains("./mine"));
    let moved = |run: usize| {
        second["runs"][run]["testbed"]["balancing"]["counters"]["moved"].as_u64().unwrap()
    };
    assert!(moved(0) > moved(1), "{} and {}", moved(0), moved(1));
}
