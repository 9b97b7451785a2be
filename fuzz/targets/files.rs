//! Update files, workloads, flow lists, policies and quantities. Each input goes to all of them.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::LazyLock;

use francis_control::apps::routing::policy::Policy;
use francis_control::config::input::{check_name, decode_text};
use francis_control::config::units::{Buffer, Delay, Ecn, Loss, Memory, Mtu, Rate};
use francis_control::dionysus::{Installed, UpdateFile};
use francis_control::topology::Topology;
use francis_control::workload::{FlowList, ReadOptions, Workload};

static WAN: LazyLock<Topology> = LazyLock::new(|| {
    Topology::from_yaml("wan8", include_bytes!("../../examples/updates/wan8.yaml")).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(file) = UpdateFile::parse("file", bytes)
        && let Ok(resolved) = file.resolve(&WAN)
        && let Err(refusal) = Installed::of_current(&resolved.network, &resolved.update)
    {
        file.locate(&refusal);
    }
    if let Ok(workload) = Workload::parse("file", bytes, ReadOptions::default()) {
        assert!(workload.mean_bytes().is_finite() && workload.mean_bytes() > 0.0);
        assert!(workload.quantile(0.1) <= workload.quantile(0.9));
    }
    match FlowList::parse("file", bytes) {
        Ok(list) => {
            assert!(!list.flows.is_empty() && !list.notes.concat().contains(char::is_control));
            for flow in list.flows {
                assert_eq!(check_name(&flow.src).and(check_name(&flow.dst)), Ok(()));
                assert!(flow.src != flow.dst && flow.bytes > 0, "{flow:?}");
            }
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    }
    let Ok(text) = decode_text("file", bytes) else { return };
    match text.parse::<Policy>() {
        Ok(policy) => drop(policy.at("a")),
        Err(error) => drop(error.to_string()),
    }
    reads_what_it_prints::<Rate>(&text);
    reads_what_it_prints::<Delay>(&text);
    reads_what_it_prints::<Loss>(&text);
    reads_what_it_prints::<Buffer>(&text);
    reads_what_it_prints::<Ecn>(&text);
    reads_what_it_prints::<Mtu>(&text);
    reads_what_it_prints::<Memory>(&text);
});

fn reads_what_it_prints<T: FromStr + Display + PartialEq + Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}
