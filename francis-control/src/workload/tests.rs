//! Distributions against means worked out on paper, and schedules against their definitions.

use std::collections::BTreeSet;
use std::time::Duration;

use proptest::prelude::*;

use super::*;

/// Half the flows average 500 bytes and half average 2,000.
const PLAIN: &str = "0 0\n1000 0.5\n3000 1\n";

fn parse(text: &str) -> Result<Workload, String> {
    Workload::parse("w.txt", text.as_bytes(), ReadOptions::default()).map_err(|e| e.to_string())
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected, "{found} is not near {expected}");
}

#[test]
fn builtins_have_the_published_means() {
    assert_near(Workload::builtin("websearch").unwrap().mean_bytes(), 1_711_250.0, 1e-12);
    assert_near(Workload::builtin("Data-Mining").unwrap().mean_bytes(), 12_658_198.6, 1e-12);
    assert_eq!(Workload::builtin("hadoop"), None);
}

#[test]
fn every_spelling_of_a_file_gives_the_same_points() {
    let plain = parse(PLAIN).unwrap();
    for text in [
        "\u{feff}0\t0\r\n1000\t\t0.5\r\n\r\n3000 \t1",
        "# sizes\n0 0 // none\n% half\n1e3   5E-1\n3.0e+03 1.0\n",
        "Trace of 2024\n\nflow size,cdf\n0,0,\n1000, 0.5,\n,,\n3000,1,\n",
        "sep=;\n\"size\";\"cdf\"\n0;0\n1000;0,5\n3000;1,000\n",
        "0 0\n1000 0,5\n3000 1\n",
        "\"0\",\"0\"\n\"1000\",\"0,5\"\n\"3000\",\"1\"\n",
        "0 0\n1000 50\n3000 100\n",
        "0,0%\n1000,50 %\n3000,100%\n",
        ",cdf,bytes\n0,0,0\n1,0.5,1000\n2,1,3000\n",
        "Size (KB)  CDF\n0 0\n1 0.5\n3 1\n",
    ] {
        assert_eq!(parse(text).map(|workload| workload.points), Ok(plain.points.clone()), "{text}");
    }
    let utf16: Vec<u8> = PLAIN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(Workload::parse("w.txt", &utf16, ReadOptions::default()), Ok(plain));
}

#[test]
fn three_columns_count_packets() {
    let workload = parse("2 1 0\n2 1 0.5\n10 1 1\n").unwrap();
    assert_eq!(workload.assumptions().unit, SizeUnit::Packets);
    assert_near(workload.mean_bytes(), (0.5 * 2.0 + 0.5 * 6.0) * 1460.0, 1e-12);
}

#[test]
fn a_leading_mean_makes_steps_and_is_checked() {
    let workload = parse("175\n100 0.75\n400 1\n").unwrap();
    assert_eq!(workload.mean_bytes(), 175.0);
    assert_eq!([0.0, 0.75, 0.76, 1.0].map(|p| workload.quantile(p)), [100.0, 100.0, 400.0, 400.0]);
    assert_eq!(workload.assumptions().notes.len(), 3);
    let notes = parse("999\n100 0.75\n400 1\n").unwrap().assumptions().notes;
    assert!(notes[3].contains("states a mean of 999"));
}

#[test]
fn flags_override_what_the_form_suggests() {
    let reading = ReadOptions {
        unit: "Kilobytes".parse().ok(),
        interpolation: "step".parse().ok(),
        probability: None,
    };
    assert_eq!(Workload::parse("w", PLAIN.as_bytes(), reading).unwrap().mean_bytes(), 2e6);
    let percent = ReadOptions { probability: Some(ProbabilityUnit::Percent), ..reading };
    assert!(Workload::parse("w", PLAIN.as_bytes(), percent).is_err());
    assert_eq!(serde_json::to_value(Pattern::AllToAll).unwrap(), Pattern::AllToAll.to_string());
}

#[test]
fn quantiles_interpolate_and_scale() {
    let workload = parse(PLAIN).unwrap().scaled(2.0);
    let found = [0.25, 0.5, 0.75, 7.0].map(|p| workload.quantile(p));
    assert_eq!(found, [1000.0, 2000.0, 4000.0, 6000.0]);
    assert!(workload.quantile(f64::NAN) < 1e-9);
}

#[test]
fn refusals_name_the_line_and_the_cause() {
    for (text, expected) in [
        ("# nothing\n", "w.txt: the file has no points"),
        ("1 0.5\n\n2 0.4\n3 1\n", "w.txt:3: the probability falls to 0.4 from 0.5 on line 1"),
        ("5 0.5\n2 1\n", "w.txt:2: the size falls"),
        ("9\n1 0.1\n2 0.4\n", "w.txt:3: the distribution ends at 0.4, not 1, so 60% of flows"),
        ("1 10\n2 97\n", "w.txt:2: the distribution ends at 97, not 100"),
        ("1 0.5\n2 1.02\n", "w.txt:2: probability 1.02 is above 1"),
        ("10,000 0.5\n20,000 1\n", "w.txt:1: the mark in size \"10,000\""),
        ("10.000;0,5\n20.000;1\n", "w.txt:1: the mark in size \"10.000\""),
        ("10 000 0.5\n20 000 1\n", "w.txt:1: cannot tell which of 3 columns"),
        ("l0 0.5\n20 1\n", "w.txt:1: expected a size"),
        ("1 0.5\n2 NaN\n", "w.txt:2: expected a probability"),
        ("-1 0.5\n2 1\n", "w.txt:1: expected a size"),
        ("1 0.5\n2\n3 1\n", "w.txt:2: expected 2 columns"),
        ("0,\n5,0.5\n9,1\n", "w.txt:1: size 0 has no probability"),
        ("10\n20\n30\n", "w.txt:2: expected a size and a cumulative probability"),
        ("size_mb,cdf\n1,1\n", "w.txt:1: the header gives sizes in \"mb\""),
        ("1e13 1\n", "w.txt:1: 10000000000000 bytes is above the limit"),
        ("0 1\n", "w.txt: every flow has size 0"),
    ] {
        let message = parse(text).unwrap_err();
        assert!(message.starts_with(expected), "{message}");
    }
}

/// 1,000 flows a second of [`PLAIN`], for 20 seconds.
fn traffic<'a>(pattern: Pattern, workload: &'a Workload, racks: &'a [Vec<usize>]) -> Traffic<'a> {
    let duration = Duration::from_secs(20);
    Traffic { pattern, workload, size_scale: 2.0, racks, bits_per_second: 2e7, duration, seed: 1 }
}

fn draw(pattern: Pattern, racks: &[Vec<usize>]) -> Vec<Flow> {
    traffic(pattern, &parse(PLAIN).unwrap(), racks).flows().unwrap()
}

fn pairs(pattern: Pattern, racks: &[Vec<usize>]) -> Vec<(usize, usize)> {
    let pairs: BTreeSet<_> = draw(pattern, racks).iter().map(|flow| (flow.src, flow.dst)).collect();
    pairs.into_iter().collect()
}

#[test]
fn arrivals_are_poisson_at_the_offered_rate() {
    let flows = draw(Pattern::Stride, &[vec![0], vec![1]]);
    let share = |count: usize| count as f64 / flows.len() as f64;
    assert!(flows.is_sorted_by_key(|flow| flow.start));
    assert_near(flows.iter().map(|flow| flow.bytes as f64).sum::<f64>() * 8.0 / 20.0, 2e7, 0.03);
    let long_gaps = flows.windows(2).filter(|two| (two[1].start - two[0].start).as_millis() >= 1);
    assert_near(share(long_gaps.count()), (-1f64).exp(), 0.03);
    assert_near(share(flows.iter().filter(|flow| flow.large).count()), 0.1, 0.07);
    assert!(flows.iter().all(|flow| flow.bytes == 5200 || flow.large == (flow.bytes > 5200)));
}

#[test]
fn the_seed_alone_decides_the_schedule() {
    let (workload, racks) = (parse(PLAIN).unwrap(), [vec![0, 1], vec![2, 3]]);
    for pattern in [Pattern::Stride, Pattern::AllToAll, Pattern::Incast] {
        let traffic = traffic(pattern, &workload, &racks);
        assert_eq!(traffic.flows(), traffic.flows());
        assert_ne!(traffic.flows(), Traffic { seed: 2, ..traffic }.flows());
    }
}

#[test]
fn stride_sends_to_the_next_host_of_the_next_rack() {
    let racks = [vec![0, 1, 2], vec![3, 4], vec![9]];
    assert_eq!(pairs(Pattern::Stride, &racks), [(0, 4), (1, 3), (2, 4), (3, 9), (4, 9), (9, 1)]);
    assert_eq!(pairs(Pattern::Stride, &racks[..1]), [(0, 1), (1, 2), (2, 0)]);
}

#[test]
fn all_to_all_leaves_the_rack_if_it_can() {
    assert_eq!(pairs(Pattern::AllToAll, &[vec![0, 1], vec![2]]), [(0, 2), (1, 2), (2, 0), (2, 1)]);
    assert_eq!(pairs(Pattern::AllToAll, &[vec![4, 7]]), [(4, 7), (7, 4)]);
}

#[test]
fn incast_is_one_burst_from_twelve_hosts_of_other_racks() {
    let racks: Vec<Vec<usize>> = (0..5).map(|rack| (8 * rack..8 * rack + 8).collect()).collect();
    let flows = draw(Pattern::Incast, &racks);
    let count =
        |bytes, large| flows.iter().filter(|f| (f.bytes, f.large) == (bytes, large)).count();
    assert_eq!((count(1 << 20, false), count(2 << 20, true), flows.len()), (24, 8, 32));
    assert!(flows.iter().all(|f| f.start.is_zero() && f.dst == flows[0].dst));
    assert!(flows.iter().all(|f| f.src / 8 != f.dst / 8));
    assert_eq!(flows.iter().map(|f| f.src).collect::<BTreeSet<_>>().len(), 12);
    assert_eq!(flows.iter().map(|f| f.src / 8).collect::<BTreeSet<_>>().len(), 4);
    assert_eq!(pairs(Pattern::Incast, &[vec![0, 1]]).len(), 1);
}

#[test]
fn impossible_traffic_is_refused() {
    let (workload, racks) = (parse(PLAIN).unwrap(), [vec![0], vec![1]]);
    let good = traffic(Pattern::Stride, &workload, &racks);
    for (bad, expected) in [
        (Traffic { racks: &racks[..1], ..good }, "two hosts"),
        (Traffic { duration: Duration::MAX, ..good }, "the limit is 2000000"),
        (Traffic { size_scale: f64::NAN, ..good }, "size scale"),
        (Traffic { bits_per_second: f64::INFINITY, ..good }, "cannot offer"),
    ] {
        assert!(bad.flows().unwrap_err().contains(expected), "{expected}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..crate::seeded() })]

    #[test]
    fn any_text_is_refused_or_is_a_distribution(
        text in "((size|cdf|kb|0|1|100|0.5|1e9|é)?[ ,;\t\"%#.\n-]{0,2}){0,12}(\n9 1)?",
        bytes in any::<Vec<u8>>(),
    ) {
        for bytes in [text.as_bytes(), &bytes] {
            if let Ok(workload) = Workload::parse("w", bytes, ReadOptions::default()) {
                prop_assert!(workload.mean_bytes() > 0.0);
                prop_assert!([0.0, 0.3, 0.9, 1.0].map(|p| workload.quantile(p)).is_sorted());
            }
        }
    }

    #[test]
    fn the_steps_of_a_sample_have_the_samples_mean(
        mut sizes in prop::collection::vec(1..1_000_000_u32, 1..30),
        separator in "( +|\t|, ?|;)",
    ) {
        sizes.sort_unstable();
        let count = sizes.len() as f64;
        let line = |(rank, size)| format!("{size}{separator}{}\n", f64::from(rank) / count);
        let text: String = (1..).zip(&sizes).map(line).collect();
        let reading = ReadOptions { interpolation: Some(Interpolation::Step), ..ReadOptions::default() };
        let mean = Workload::parse("w", text.as_bytes(), reading).unwrap().mean_bytes();
        assert_near(mean, f64::from(sizes.iter().sum::<u32>()) / count, 1e-9);
    }
}
