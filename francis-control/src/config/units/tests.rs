//! Link quantities and settings, as users write them.

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::time::Duration;

use proptest::prelude::*;
use serde_json::json;

use crate::config::link::{LinkOverrides, LinkSettings};
use crate::config::units::{Buffer, Delay, Ecn, Loss, Mtu, Rate, UnitError};

fn read<T: FromStr<Err = UnitError>>(text: &str) -> T {
    text.parse().unwrap()
}

#[track_caller]
fn assert_refused<T: FromStr<Err = UnitError> + Debug>(cases: &[(&str, &str)]) {
    for (text, cause) in cases {
        let message = text.parse::<T>().unwrap_err().to_string();
        assert!(message.contains(cause) && message.contains("(write "), "{message}");
    }
}

#[test]
fn every_spelling_of_a_rate_means_bits() {
    for text in ["100mbit", "100MBIT", "100Mbps", "100mbps", " 100 Mbit/s ", "100Mb/s", "0.1gbit"] {
        assert_eq!(read::<Rate>(text).bits_per_second(), Some(100_000_000), "{text}");
    }
    for text in ["100M", "100 MBPS", "100 Mbits/sec", "100 Mbit / s", "100 megabits per second"] {
        assert_eq!(read::<Rate>(text), read("100mbit"), "{text}");
    }
    assert_eq!(read::<Rate>("Unlimited").bits_per_second(), None);
}

#[test]
fn delays_are_exact_to_the_nanosecond() {
    for text in
        ["250us", "250\u{b5}s", "250\u{3bc}s", "0.25 MS", "250000ns", "250 microseconds", "2.5e-4s"]
    {
        assert_eq!(read::<Delay>(text).0, Duration::from_micros(250), "{text}");
    }
}

#[test]
fn loss_is_a_percentage_or_a_fraction() {
    for (text, fraction) in [("1%", 0.01), ("0.01", 0.01), ("0.5 %", 0.005), ("100%", 1.0)] {
        assert_eq!(read::<Loss>(text).fraction(), fraction, "{text}");
    }
}

#[test]
fn ambiguous_and_impossible_values_are_refused_with_a_mend() {
    assert_refused::<Rate>(&[
        ("100", "no unit"),
        ("10MB/s", "bytes or bits"),
        ("10MBps", "bytes or bits"),
        ("10 Mbytes/sec", "bytes or bits"),
        ("10mb", "unknown unit"),
        ("1,5gbit", "comma"),
        ("0mbit", "out of range"),
        ("999bit", "out of range"),
        ("401gbit", "out of range"),
        ("1e999gbit", "out of range"),
        ("-1mbit", "negative"),
        ("NaN", "number"),
        ("", "number"),
    ]);
    assert_refused::<Delay>(&[("5", "no unit"), ("10.1s", "range"), ("0.1ns", "range")]);
    assert_refused::<Loss>(&[("1", "ambiguous"), ("101%", "range"), ("1e-12", "range")]);
    assert_refused::<Buffer>(&[("0", "range"), ("100001", "range"), ("64kb", "unknown unit")]);
    assert_refused::<Ecn>(&[("on", "auto, off"), ("2.5", "whole"), ("0", "range")]);
    assert_refused::<Mtu>(&[("1279", "range"), ("9000", "range"), ("67036", "range")]);
}

#[test]
fn a_constructed_rate_stays_in_range() {
    assert_eq!(Rate::from_bits_per_second(0).to_string(), "1kbit");
    assert_eq!(Rate::from_bits_per_second(u64::MAX).to_string(), "400gbit");
}

#[test]
fn automatic_marking_starts_at_a_quarter_of_the_buffer() {
    assert_eq!(Ecn::Auto.threshold(read("100 packets")), Some(25));
    assert_eq!(Ecn::Auto.threshold(read("3p")), Some(1));
    assert_eq!(read::<Ecn>("20").threshold(Buffer::default()), Some(20));
    assert_eq!(read::<Ecn>("OFF").threshold(Buffer::default()), None);
}

#[test]
fn settings_survive_json() {
    let written = json!({
        "rate": "100mbit", "delay": "0", "loss": "0%", "buffer": 100, "ecn": "auto", "mtu": 1500
    });
    assert_eq!(serde_json::to_value(LinkSettings::default()).unwrap(), written);
    assert_eq!(serde_json::from_value::<LinkSettings>(written).unwrap(), LinkSettings::default());
}

#[test]
fn overrides_take_numbers_and_write_only_what_is_set() {
    let overrides: LinkOverrides =
        serde_json::from_value(json!({"delay": 0, "loss": 0.015, "ecn": 20})).unwrap();
    let written = json!({"delay": "0", "loss": "1.5%", "ecn": "20"});
    assert_eq!(serde_json::to_value(overrides).unwrap(), written);
    assert!(serde_json::from_value::<LinkOverrides>(json!({"speed": "1gbit"})).is_err());
}

#[test]
fn the_nearest_source_of_a_setting_wins() {
    let near = LinkOverrides { rate: Some(read("1mbit")), ..Default::default() };
    let far = LinkOverrides { rate: Some(read("2mbit")), mtu: Some(read("2000")), ..near };
    let expected = LinkSettings { rate: read("1mbit"), mtu: read("2000"), ..Default::default() };
    assert_eq!(near.or(far).over(LinkSettings::default()), expected);
}

fn assert_prints_what_it_reads<T: FromStr<Err = UnitError> + Display + PartialEq + Debug>(
    text: &str,
) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse(), Ok(value));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..crate::seeded() })]

    #[test]
    fn every_rate_and_delay_prints_exactly(
        bits in 1_000..=400_000_000_000u64,
        nanoseconds in 0..=10_000_000_000u64,
    ) {
        let rate = Rate::from_bits_per_second(bits);
        prop_assert_eq!(read::<Rate>(&rate.to_string()).bits_per_second(), Some(bits));
        let delay = Delay(Duration::from_nanos(nanoseconds));
        prop_assert_eq!(read::<Delay>(&delay.to_string()), delay);
    }

    #[test]
    fn any_text_is_refused_or_round_trips(
        text in r"-?[0-9]{0,5}(\.[0-9]{0,9})?(e-?[0-9]{1,3})? ?([kmg]bit|[nuµm]?s|%|p|)|\PC{0,8}",
    ) {
        assert_prints_what_it_reads::<Rate>(&text);
        assert_prints_what_it_reads::<Delay>(&text);
        assert_prints_what_it_reads::<Loss>(&text);
        assert_prints_what_it_reads::<Buffer>(&text);
        assert_prints_what_it_reads::<Ecn>(&text);
        assert_prints_what_it_reads::<Mtu>(&text);
    }
}
