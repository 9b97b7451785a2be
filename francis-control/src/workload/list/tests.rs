use std::time::Duration;

use proptest::prelude::*;

use super::FlowList;
use crate::config::input::{MAX_BYTES, check_name};

const HPCC: &str = "2\n4 1 3 100 1000000 2.000000001\n0 7 3 100 1500 2\n";
const CONWEAVE: &str = "2 \n4 1 3 1000000 2.000000001\n0 7 3 1500 2\n";
const CSV: &str = "src,dst,bytes,start\nh4,h1,1MB,2.000000001s\nh0,h7,1500,2000ms\n";
const FLOWS: &str = "h4>h1 1000000 at 2000000001, h0>h7 1500 at 2000000000";

#[track_caller]
fn parse(bytes: impl AsRef<[u8]>) -> FlowList {
    FlowList::parse("list", bytes.as_ref()).unwrap()
}

#[track_caller]
fn shown(bytes: impl AsRef<[u8]>) -> String {
    let flows = parse(bytes).flows.into_iter();
    let flows =
        flows.map(|it| format!("{}>{} {} at {}", it.src, it.dst, it.bytes, it.start.as_nanos()));
    flows.collect::<Vec<_>>().join(", ")
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, start: &str) {
    let message = FlowList::parse("list", bytes.as_ref()).unwrap_err().to_string();
    assert!(message.starts_with(start), "expected {start}\n     got {message}");
}

#[test]
fn every_form_gives_the_same_flows_in_any_encoding() {
    for (sample, is_ns3) in [(HPCC, true), (CONWEAVE, true), (CSV, false)] {
        assert_eq!(parse(sample).is_ns3, is_ns3);
        let spaced = format!("\u{feff}\r\n{}", sample.replace('\n', "\r\n\r\n"));
        assert_eq!(parse(&spaced).flows.iter().map(|it| it.line).collect::<Vec<_>>(), [4, 6]);
        for text in [sample.trim_end().to_owned(), sample.replace('\n', "\r"), spaced] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.into_bytes(), little, big] {
                assert_eq!(shown(bytes), FLOWS);
            }
        }
    }
}

#[test]
fn only_the_counted_rows_of_an_ns3_file_are_read() {
    let longer = format!("{HPCC}5 6 3 100 9 2.5\n\nSome words about the file.\n");
    assert_eq!(shown(&longer), FLOWS);
    assert_eq!(
        parse(longer).notes,
        [
            "ignored the priority and port of each flow",
            "read only 2 of the 3 flows, as line 1 says"
        ]
    );
}

#[test]
fn a_wrong_ns3_row_is_refused_by_its_line() {
    for (old, new, start) in [
        ("2\n4", "3\n4", "list:1: the number of flows is 3, but the file has only 2"),
        ("2\n4", "0\n4", "list: the list has no flows"),
        ("2\n4", "2000001\n4", "list:1: more than the limit of 2000000 flows"),
        ("2\n4", "99999999999999999999999\n4", "list:1: more than the limit"),
        ("2\n4", "4", "list: this is not a list of flows"),
        ("100 1500", "1500", "list:3: flow 2 of 2: expected source, destination, priority, port"),
        ("0 7", "0 -7", "list:3: flow 2 of 2: destination \"-7\" is not a whole number"),
        ("0 7", "7 7", "list:3: the flow goes from h7 to itself"),
        ("100 1500", "1000000 2", "list:3: flow 2 of 2: port \"1000000\" is not from 0"),
        ("1500", "0", "list:3: flow 2 of 2: size \"0\" is out of range"),
        ("1500 2", "1500 2s", "list:3: flow 2 of 2: start \"2s\" is not a number"),
        ("1500 2", "1500 nan", "list:3: flow 2 of 2: start \"nan\" is out of range"),
    ] {
        assert_refused(HPCC.replacen(old, new, 1), start);
    }
}

#[test]
fn csv_reads_as_spreadsheets_save_it() {
    for text in [
        "SRC;Dst;Bytes;Start\nh4;h1;1E+06;2,000000001 s\nh0;h7;1,5kB;2,000s\n",
        "sep=;\nsrc;dst;bytes;start;;\nh4;h1;1,00E+06;2000000001ns;;\n;;;;;\nh0;h7;1500;2s;;\n",
        "src\tdst\tbytes\tstart\nh4\th1\t1000000\t2000000,001µs\nh0\th7\t1500,0\t2,000s\n",
        "\"src\",\"dst\",\"bytes\",\"start\"\n\"h4\",h1,1M,\"2,000000001s\"\nh0, \"h7\" ,1500 B,2s",
        ",start,note,size,to,from\n0,2.000000001s,\"a,\n\"\"b\"\"\",1e6,h1,h4\n1,2s,,1500,h7,h0\n",
        "My flows,,,\n\nsrc,dst,Size (kB),start_ms\n4,1,1000,2000.000001\n# no\n0,7,1.5,2s\n",
        "# src,dst,bytes,start\nh4,h1,1MB,2.000000001s\nh0,h7,1500,2s\n",
    ] {
        assert_eq!(shown(text), FLOWS, "{text}");
    }
    let latin1 = b"src,dst,bytes,start\na,b,1KiB,5\xb5s\nb,a,1,0";
    assert_eq!(shown(latin1), "a>b 1024 at 5000, b>a 1 at 0");
}

#[test]
fn notes_say_what_csv_ignored_or_assumed() {
    assert_eq!(parse(format!("sep=,\n{CSV}")).notes, [""; 0]);
    assert_eq!(
        parse("Title\nsrc,src_port,dst,bytes,start\n1,80,h2,9,0\n").notes,
        [
            "ignored the text above the header on line 2",
            "ignored other columns: \"src_port\"",
            "took each number in src or dst for a host, as in h7 for 7",
        ]
    );
}

#[test]
fn a_wrong_csv_row_is_refused_by_its_line() {
    for (row, cause) in [
        ("h0,h1,5", "the row has no start"),
        ("h0,,5,1s", "the row has no dst"),
        ("h0,h1,5,0,5s", "the row has 5 cells, and the header has 4"),
        ("h0,H0,5,1s", "the flow goes from h0 to itself"),
        ("h 0,h1,5,1s", "src: name \"h 0\" contains ' '"),
        ("h0,h1,many,1s", "size \"many\" is not a number"),
        ("h0,h1,-5,1s", "size \"-5\" is out of range"),
        ("h0,h1,1001GB,1s", "size \"1001GB\" is out of range"),
        ("h0,h1,2.5,1s", "size \"2.5\" is not a whole number"),
        ("h0,h1,5Mb,1s", "size \"5Mb\" has no known unit"),
        ("h0,h1,64.000,1s", "size \"64.000\" seems to have a mark that groups"),
        ("h0,h1,\"1,000,000\",1s", "size \"1,000,000\" seems to have a mark that groups"),
        ("h0,h1,5,\"1,500us\"", "start \"1,500us\" seems to have a mark that groups"),
        ("h0,h1,5,2", "start \"2\" has no unit"),
        ("h0,h1,5,2 weeks", "start \"2 weeks\" has an unknown unit"),
        ("h0,h1,5,-1ms", "start \"-1ms\" is out of range"),
        ("h0,h1,5,86401s", "start \"86401s\" is out of range"),
        ("h0,h1,5,\"1s\nh1,h0,5,1s", "a quote is not closed"),
    ] {
        assert_refused(format!("{CSV}\n{row}\n"), &format!("list:5: {cause}"));
    }
    assert_refused("src;dst;bytes;start\na;b;1;0,5s\na;b;1;1.500us", "list:3: start \"1.500us\"");
}

#[test]
fn a_file_with_no_usable_header_or_no_flows_is_refused() {
    assert_refused("\nsrc,dst,bytes\nh0,h1,5", "list:2: the header has no column \"start\"");
    assert_refused("src,dst,bytes,start_s,start_ms", "list:1: the header has several columns");
    assert_refused("src,dst,bytes,start\n", "list: the list has no flows");
    for text in ["", "h0,h1,5,1s\n", "{\"flows\": []}"] {
        assert_refused(text, "list: this is not a list of flows");
    }
    assert_refused(b"PK\x03\x04\xff\x00", "list:1: this is not UTF-8");
    assert_refused(CSV.to_owned() + &"\n".repeat(MAX_BYTES), "list: the file is larger");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..crate::seeded() })]

    #[test]
    fn every_nanosecond_and_byte_is_kept(
        nanoseconds in 0..=86_400_000_000_000_u64,
        bytes in 1..=1_000_000_000_000_u64,
    ) {
        let start = Duration::from_nanos(nanoseconds);
        let (seconds, fraction) = (start.as_secs(), start.subsec_nanos());
        for text in [
            format!("1\n0 1 3 {bytes} {seconds}.{fraction:09}"),
            format!("src;dst;bytes;start\nh0;h1;{bytes};{seconds},{fraction:09}s"),
            format!("src,dst,bytes,start_us\nh0,h1,{bytes},{nanoseconds}e-3"),
        ] {
            prop_assert_eq!(shown(text), format!("h0>h1 {bytes} at {nanoseconds}"));
        }
    }

    #[test]
    fn a_damaged_list_is_refused_in_one_line_or_still_valid(
        sample in prop::sample::select(&[HPCC, CONWEAVE, CSV][..]),
        place in any::<prop::sample::Index>(),
        length in 0..8usize,
        replacement in "[ -~\n\tµ\u{feff}]{0,2}[\",;.e#0-9]?",
    ) {
        let (mut text, start) = (sample.to_owned(), place.index(sample.len()));
        text.replace_range(start..sample.len().min(start + length), &replacement);
        match FlowList::parse("list", text.as_bytes()) {
            Ok(list) => {
                prop_assert!(!list.flows.is_empty());
                for flow in list.flows {
                    prop_assert!(check_name(&flow.src).and(check_name(&flow.dst)).is_ok());
                    prop_assert!(flow.src != flow.dst && flow.bytes > 0);
                    prop_assert!((2..=text.lines().count()).contains(&flow.line));
                }
            }
            Err(error) => {
                let message = error.to_string();
                prop_assert!(message.starts_with("list:") && !message.contains('\n'), "{message}");
            }
        }
    }
}
