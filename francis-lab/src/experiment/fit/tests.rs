//! The estimate of a run's traffic, and the advice that follows from it. No test depends on the
//! exact values of the model's constants.

use std::time::Duration;

use francis_control::balancing::Balancer;
use francis_control::workload::Flow;

use super::model::{ACKS_PER_FRAME, Budget};
use super::{Demand, Measured, Offer, Sizing, Spelling, Steady, forecast, least_dilation};
use crate::commands::options::parse_lab;
use crate::experiment::udp::Udp;
use crate::experiment::{ENDLESS, Layout};
use crate::lab::{Plan, TcpSettings, source};

const FATTREE: &str = "fattree4 --rate 30mbit --host-rate 30mbit --delay 100us";
/// Ten seconds of 288 Mbit/s, which kept two cores full for twenty seconds.
const OVERLOADED: Measured = Measured {
    seconds: 20.0,
    cpu_seconds: 40.0,
    peak_cores: 2.0,
    frames: 400_000,
    bytes: 360_000_000,
    has_crashed: false,
};

fn plan(words: &str) -> Plan {
    let options = parse_lab(&words.split(' ').collect::<Vec<_>>()).unwrap();
    let topology = source::topology(&options.topology).unwrap();
    Plan::of(&topology, &options, Balancer::Ecmp, TcpSettings::default())
}

fn demand(plan: &Plan, offer: &Offer<'_>) -> Demand {
    Demand::of(plan, &Layout::of(plan), offer)
}

fn workload(plan: &Plan, load: f64) -> Offer<'static> {
    let bits = load * Layout::of(plan).capacity;
    Offer { workload: Some(Steady { load, bits, mean_bytes: 170e3 }), ..Offer::default() }
}

/// Each flow is its sender, its receiver, its start in seconds and its size.
fn flows(list: &[(usize, usize, u64, u64)]) -> Offer<'static> {
    let flow = |&(src, dst, at, bytes)| {
        let start = Duration::from_secs(at);
        Flow { start, src, dst, bytes, large: true }
    };
    Offer { tcp: list.iter().map(flow).collect(), ..Offer::default() }
}

fn on_two_cores<'a>(plan: &'a Plan, offer: &Offer<'_>) -> Sizing<'a> {
    Sizing::with_cores(plan, demand(plan, offer), Spelling::CommandLine, 2)
}

fn warning(plan: &Plan, offer: &Offer<'_>) -> Option<String> {
    forecast([("ecmp".to_owned(), on_two_cores(plan, offer))])
}

/// The first text between backquotes.
fn pasted(text: &str) -> &str {
    text.split('`').nth(1).expect(text)
}

#[test]
fn the_estimate_is_bounded_by_the_links() {
    // Hosts 0 and 1 share one uplink, and so do hosts 2 and 3.
    let plan = plan("leafspine:2x1x2 --rate 10mbit --host-rate 100mbit");
    for (offer, mbit) in [
        (workload(&plan, 0.5), 10.0),
        (workload(&plan, 2.0), 20.0),
        (flows(&[(0, 2, 0, ENDLESS), (1, 3, 0, ENDLESS)]), 10.0),
        (flows(&[(0, 2, 0, ENDLESS), (3, 1, 5, ENDLESS)]), 20.0),
        (flows(&[(0, 1, 0, ENDLESS), (0, 1, 0, ENDLESS)]), 100.0),
        // The first flow takes under a second, so these two never run together.
        (flows(&[(0, 2, 0, 1_000_000), (3, 1, 5, 1_000_000)]), 10.0),
    ] {
        let found = demand(&plan, &offer).at(1.0);
        let frames = mbit * 1e6 / 8.0 / 1514.0 * (1.0 + ACKS_PER_FRAME);
        assert!((found.bits / 1e6 - mbit).abs() < 0.01, "{} is not {mbit} Mbit/s", found.bits);
        assert!((1.0..1.05).contains(&(found.frames / frames + 1e-9)), "{}", found.frames);
    }
}

#[test]
fn a_udp_stream_counts_its_own_packets_and_no_acks() {
    let packets_per_second = 10_000.0;
    let udp =
        [Udp { from: 0, to: 1, at: Duration::ZERO, packets_per_second, payload: 58, port: 1 }];
    let offer = Offer { udp: &udp, ..Offer::default() };
    for (rate, frames) in [("unlimited", 10_000.0), ("4mbit", 5000.0)] {
        let plan = plan(&format!("leafspine:2x1x1 --rate {rate}"));
        assert_eq!(demand(&plan, &offer).at(1.0).frames.round(), frames);
    }
}

#[test]
fn a_saturated_run_is_told_the_sixth_that_fits() {
    let plan = plan(FATTREE);
    let advice = on_two_cores(&plan, &workload(&plan, 0.6)).advise(&OVERLOADED);
    let (share, load) = (advice.share.unwrap(), advice.load);
    assert!((0.08..=1.0 / 6.0).contains(&share), "{}", advice.text);
    let rate = format!("{}mbit", (share * 3000.0).round() / 100.0);
    assert_eq!(pasted(&advice.text), format!("--rate {rate} --host-rate {rate}"));
    // Two flows of 30 Mbit/s are more than the machine carries, however seldom they come.
    assert_eq!(load, None);
}

#[test]
fn a_lower_load_is_named_if_single_flows_fit() {
    let plan = plan("fattree4 --rate 10mbit");
    let advice = on_two_cores(&plan, &workload(&plan, 1.5)).advise(&OVERLOADED);
    let (share, load) = (advice.share.unwrap(), advice.load.unwrap());
    // The links carry no more than a load of 1, so that load is the same traffic as that share.
    assert!((load - share).abs() < 0.011 && load < 0.3, "{}", advice.text);
    assert!(advice.text.contains(&format!("`--load {load}`")), "{}", advice.text);
}

#[test]
fn the_model_wins_over_a_run_that_looked_cheap() {
    let plan = plan("fattree4 --rate 10gbit");
    let offer = workload(&plan, 0.6);
    let cheap = Measured { bytes: 1 << 50, ..OVERLOADED };
    let share = on_two_cores(&plan, &offer).advise(&cheap).share.unwrap();
    let used = demand(&plan, &offer).at(share).frames / Budget::of(&plan, 2).frames_per_second();
    assert!((0.9..=1.0).contains(&used), "{used}");
}

#[test]
fn a_crash_or_a_stall_is_not_blamed_on_the_load() {
    let plan = plan("fattree4 --rate 1mbit");
    let sizing = on_two_cores(&plan, &workload(&plan, 0.6));
    let idle = Measured { cpu_seconds: 2.0, peak_cores: 0.2, frames: 9000, ..OVERLOADED };
    for (run, cause) in [(Measured { has_crashed: true, ..OVERLOADED }, "crash"), (idle, "stalled")]
    {
        let advice = sizing.advise(&run);
        assert!(advice.text.contains(cause) && advice.share.is_none(), "{}", advice.text);
    }
}

#[test]
fn one_full_thread_among_many_idle_cores_is_not_taken_for_a_stall() {
    let plan = plan("fattree4 --rate 10gbit");
    let demand = demand(&plan, &workload(&plan, 0.6));
    let sizing = Sizing::with_cores(&plan, demand, Spelling::File, 128);
    let text = sizing.advise(&OVERLOADED).text;
    assert!(pasted(&text).starts_with("rate: ") && text.contains(", host_rate: "), "{text}");
}

#[test]
fn following_a_forecast_silences_it() {
    let offers: [fn(&Plan) -> Offer<'static>; 3] = [
        |plan| workload(plan, 0.6),
        |_| flows(&[(0, 15, 0, ENDLESS), (4, 9, 1, ENDLESS)]),
        |_| flows(&[(0, 15, 0, 200_000_000), (1, 15, 0, 200_000_000)]),
    ];
    for (rate, offer) in ["10gbit", "unlimited", "100gbit"].into_iter().zip(offers) {
        let heavy = plan(&format!("fattree4 --rate {rate}"));
        let text = warning(&heavy, &offer(&heavy)).expect(rate);
        let light = plan(&format!("fattree4 {}", pasted(&text)));
        assert_eq!(warning(&light, &offer(&light)), None, "{text}");
    }
}

#[test]
fn the_users_programs_count_only_after_they_have_overloaded_a_run() {
    let plan = plan("leafspine:2x1x1 --rate 10gbit");
    let offer = Offer { programs: vec![0, 1], ..Offer::default() };
    assert_eq!(warning(&plan, &offer), None);
    assert!(on_two_cores(&plan, &offer).advise(&OVERLOADED).share.unwrap() < 0.005);
}

#[test]
fn rates_that_no_option_changes_are_named_in_the_topology() {
    for settings in ["{rate: 9gbit}", "{reverse: {rate: 9gbit}}"] {
        let file = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
        let nodes = "version: 1\nswitches: [a, b]\nhosts: {h0: a, h1: b}";
        std::fs::write(&file, format!("{nodes}\nlinks: [[a, b, {settings}]]")).unwrap();
        let plan = plan(&format!("{} --rate 1mbit --host-rate unlimited", file.path().display()));
        let text = warning(&plan, &flows(&[(1, 0, 0, ENDLESS)])).unwrap();
        assert!(text.contains("in the topology, change "), "{text}");
        assert!(text.contains("9gbit to ") && !text.contains("--rate"), "{text}");
    }
}

#[test]
fn the_chosen_dilation_is_the_least_that_fits() {
    let offers: [fn(&Plan) -> Offer<'static>; 2] =
        [|plan| workload(plan, 0.6), |_| flows(&[(0, 15, 0, ENDLESS), (4, 9, 0, 200_000_000)])];
    for offer in offers {
        let at = |factor: u32| {
            let plan = plan(&format!("fattree4 --rate 100gbit --dilate {factor}"));
            warning(&plan, &offer(&plan))
        };
        let (plan, options) = (plan("fattree4 --rate 100gbit"), parse_lab(&["fattree4"]).unwrap());
        let least = least_dilation(&on_two_cores(&plan, &offer(&plan)), &options).unwrap().factor();
        assert_eq!(at(least), None);
        assert_eq!(pasted(&at(least * 9 / 10).unwrap()), format!("--dilate {least}"));
        assert!(at(1).unwrap().ends_with(&format!("`--dilate {least}`")));
    }
}

#[test]
fn a_light_lab_is_not_dilated_and_an_unlimited_one_cannot_be() {
    let least = |words: &str| {
        let (plan, options) = (plan(words), parse_lab(&words.split(' ').collect::<Vec<_>>()));
        least_dilation(&on_two_cores(&plan, &flows(&[(0, 15, 0, ENDLESS)])), &options.unwrap())
    };
    assert!(least("fattree4 --rate 1mbit").unwrap().is_none());
    assert_eq!(least("fattree4 --rate 1mbit --rto-min 100us").unwrap().factor(), 10);
    assert!(least("fattree4 --rate unlimited").unwrap_err().to_string().contains("unlimited"));
}
