//! Setting up namespaces by hand, as the owner of a server would.

use std::os::fd::{AsFd, AsRawFd};
use std::process::{Command, Output};

use francis_switch::netns::Netns;

use super::succeeded;

pub fn attempt(space: &Netns, script: &str) -> Output {
    space.run(|| Ok(Command::new("sh").args(["-ec", script]).output()?)).unwrap()
}

#[track_caller]
pub fn sh(space: &Netns, script: &str) -> String {
    succeeded(attempt(space, script))
}

pub fn cable(near: &Netns, near_name: &str, far: &Netns, far_name: &str, options: &str) {
    let far = path_of(far);
    sh(
        near,
        &format!(
            "ip link add name {near_name} {options} type veth peer name {far_name} {options} netns {far}"
        ),
    );
}

pub fn move_interface(from: &Netns, name: &str, to: &Netns) {
    sh(from, &format!("ip link set {name} netns {}", path_of(to)));
}

fn path_of(space: &Netns) -> String {
    format!("/proc/{}/fd/{}", std::process::id(), space.as_fd().as_raw_fd())
}
