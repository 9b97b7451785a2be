//! Topology files in every format. What is accepted must be consistent.

#![no_main]

use std::collections::HashSet;

use francis_control::config::input::check_name;
use francis_control::topology::Topology;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (topology, notes) = match Topology::read("file", bytes) {
        Ok(read) => read,
        Err(error) => return assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    };
    assert!(!notes.concat().contains(char::is_control), "{notes:?}");
    let Topology { switches, hosts, links, .. } = &topology;
    let count = switches.len() as u16;
    assert!(links.iter().all(|link| link.a != link.b && link.a.0.max(link.b.0) < count));
    assert!(hosts.iter().all(|host| host.switch.0 < count));
    let mut seen = HashSet::new();
    for name in switches.iter().map(|at| &at.name).chain(hosts.iter().map(|at| &at.name)) {
        assert!(check_name(name).is_ok() && seen.insert(name.to_lowercase()), "{name:?}");
    }
    assert_eq!(topology.check_ports(), Ok(()));
});
