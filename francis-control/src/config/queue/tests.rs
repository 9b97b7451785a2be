use proptest::prelude::*;

use super::*;
use crate::config::input::Document;
use crate::config::link::LinkOverrides;

fn read(text: &str) -> Queue {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}

fn in_file(value: &str) -> Result<Queue, String> {
    let document = Document::decode("t", format!("rate: 1mbit\nqueue: {value}").as_bytes());
    let link = document.and_then(|document| document.parse::<LinkOverrides>());
    link.map(|link| link.queue.unwrap()).map_err(|error| error.to_string())
}

#[test]
fn a_plain_word_in_any_letter_case_has_the_default_parameters() {
    for word in ["fifo", "priority", "drr", "red", "codel"] {
        assert_eq!(read(&format!(" {} ", word.to_uppercase())).to_string(), word);
        assert_eq!(in_file(word), Ok(read(word)));
    }
    assert_eq!(read("CoDel:Target=5ms, interval = 0.1s"), read("codel"));
    assert_eq!(read("red:probability=10%,weight=0.002"), read("red"));
    assert_eq!(read("drr:weights=1/1/1/1"), read("drr"));
}

#[test]
fn a_map_in_a_file_means_the_same_as_the_word() {
    for (map, word) in [
        ("{kind: codel, target: 2ms, interval: 50ms}", "codel:target=2ms,interval=50ms"),
        ("{Min: 5, max: 15, probability: 2%, KIND: RED}", "red:min=5,max=15,probability=0.02"),
        (
            "{kind: priority, classes: [46, [AF41, af42], rest, 8-15]}",
            "priority:classes=ef/af41+af42/rest/8-15",
        ),
        (
            "{kind: drr, classes: [ef], weights: [3, 1], quantum: 300}",
            "drr:classes=ef/rest,weights=3/1,quantum=300",
        ),
    ] {
        assert_eq!(in_file(map).unwrap().to_string(), word);
        assert_eq!(in_file(word), in_file(map));
    }
}

#[test]
fn the_default_map_puts_ef_first_and_lower_effort_last() {
    let classes = Classes::default();
    assert_eq!(
        [46, 48, 34, 18, 0, 63, 1, 8].map(|dscp| classes.of(dscp)),
        [0, 0, 1, 1, 2, 2, 3, 3]
    );
    assert_eq!(read("drr").class_names(), ["expedited", "assured", "best-effort", "bulk"]);
    assert_eq!(read("priority:classes=af11+cs7").class_names(), ["af11+cs7", "rest"]);
    assert_eq!((read("fifo").class_names().len(), read("red").class_names().len()), (0, 1));
}

#[test]
fn dscp_names_have_the_values_of_the_standards() {
    for (name, dscp) in
        [("be", 0), ("le", 1), ("cs1", 8), ("af11", 10), ("af23", 22), ("af43", 38), ("va", 44)]
    {
        let classes: Classes = name.parse().unwrap();
        assert_eq!((0..64).filter(|&it| classes.of(it) == 0).collect::<Vec<_>>(), [dscp]);
    }
}

#[test]
fn a_threshold_of_red_that_is_not_given_follows_from_the_other_or_the_buffer() {
    for (word, expected) in [
        ("red", (10.0, 30.0)),
        ("red:min=4", (4.0, 12.0)),
        ("red:max=60", (20.0, 60.0)),
        ("red:min=1,max=2", (1.0, 2.0)),
    ] {
        let Queue::Red(red) = read(word) else { panic!("{word}") };
        assert_eq!(red.thresholds("120".parse().unwrap()), expected);
    }
}

#[test]
fn each_mistake_is_named_with_its_mend() {
    for (value, expected) in [
        ("coddel", "t:2: queue: no queueing discipline \"coddel\" (did you mean \"codel\"?)"),
        ("fq_pie", "(use fifo, priority, drr, red, codel)"),
        ("7", "expected fifo, priority, drr, red, codel, or a map"),
        ("{target: 5ms}", "missing key \"kind\""),
        ("fifo:limit=5", "fifo has no parameter \"limit\" (it takes none)"),
        ("red:target=5ms", "(use min, max, probability, weight)"),
        ("red:min=5,MIN=6", "red's min is given twice"),
        ("red:min=15,max=5", "min of 15 is not below its max of 5"),
        ("red:probability=10", "red's probability: \"10\" is not above 0 and at most 1"),
        ("red:weight=nan", "red's weight"),
        ("codel:target=5", "codel's target: \"5\" has no unit"),
        ("codel:interval=5ms", "target of 5ms is not between 0 and its interval of 5ms"),
        ("drr:weights=3,1", "with / between the items"),
        ("drr:weights=3/1", "drr needs 4 weights, not 2"),
        ("drr:weights=1/1/1/0", "from 1 to 255"),
        ("priority:classes=64", "\"64\" is not a DSCP"),
        ("priority:classes=15-8", "\"15-8\" is not a DSCP"),
        ("priority:classes=ef/40-47", "DSCP 46 is listed twice"),
        ("priority:classes=1/2/3/4/5/6/7/8", "no class is left for the other DSCPs"),
        ("priority:classes=1/2/3/4/5/6/7/8/rest", "there are 9 classes"),
        ("{kind: priority, classes: [[[ef]]]}", "expected a word or a number, found a list"),
    ] {
        let error = in_file(value).unwrap_err();
        assert!(error.contains(expected), "{value}: {error}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_text_is_refused_or_reads_back_the_same(
        text in prop_oneof![
            "\\PC{0,20}",
            "(priority|drr):classes=((ef|rest|af[1-4][1-3]|[0-6]?[0-9](-[3-6][0-9])?)[/+]){0,8}cs[0-7]",
            "drr:weights=([0-9]{1,2}/){2,4}[0-9],quantum=[0-9]{1,5}",
            "red:min=[0-9],max=[0-9]{1,2},(probability|weight)=[01]\\.[0-9]{1,11}%?",
            "codel:(target|interval)=[0-9.e]{1,4}[num]?s",
        ],
    ) {
        if let Ok(queue) = text.parse::<Queue>() {
            prop_assert_eq!(queue.to_string().parse(), Ok(queue));
            let json = serde_json::to_string(&queue).unwrap();
            prop_assert_eq!(serde_json::from_str::<Queue>(&json).unwrap(), queue);
        }
    }

    #[test]
    fn every_dscp_goes_to_the_class_that_lists_it(wanted in prop::collection::vec(0..MAX_CLASSES, 64)) {
        let members = |class| (0..64).filter(|&dscp| wanted[dscp] == class).collect::<Vec<_>>();
        let lists: Vec<_> = (0..MAX_CLASSES).map(members).filter(|it| !it.is_empty()).collect();
        let queue = in_file(&format!("{{kind: priority, classes: {lists:?}}}")).unwrap();
        prop_assert_eq!(queue.class_names().len(), lists.len());
        for (class, list) in lists.iter().enumerate() {
            prop_assert!(list.iter().all(|&dscp| queue.classes().unwrap().of(dscp as u8) == class));
        }
    }
}
