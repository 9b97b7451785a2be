//! A machine that was booted with `ipv6.disable=1`.

use crate::rig::{Lab, count, failed, items};

#[test]
#[ignore = "runs in a guest"]
fn a_lab_has_only_ipv4_and_says_so() {
    let lab = Lab::reserve();
    let doctor = lab.json("doctor");
    let check = items(&doctor["checks"]).find(|check| check["name"] == "IPv6").unwrap();
    assert!(doctor["ready"] == true && check["ok"] == false, "{doctor}");
    failed(lab.attempt("up leafspine:2x1x1 --apps multicast"), 0, &["note", "only IPv4"]);
    lab.route("h0", "h1", "ipv4").assert_transfer_keeps_its_hash(200_000);
    assert_eq!((lab.reachable(), lab.path("h0 h1").len()), (2, 5));
    assert!(lab.node("h0")["ipv6"].is_null());
    for words in ["pingall -6", "path h0 h1 -6"] {
        failed(lab.attempt(words), 2, &["only IPv4"]);
    }
    lab.run("down");
    let soak = lab.json("soak leafspine:2x2x1 --duration 3s --transfers 1");
    assert!(count(&soak["transfers"]["finished"]) > 0 && soak["transfers"]["stuck"] == 0, "{soak}");
}
