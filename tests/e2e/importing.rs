//! Other tools' topology files, as live labs.

use crate::rig::{Lab, count, items};

#[test]
fn each_sample_comes_up_and_its_hosts_reach_each_other() {
    let lab = Lab::reserve();
    for name in
        ["cities.gml", "cities.graphml", "fabric.clab.yml", "triangle.p4.json", "leafspine.ns3.txt"]
    {
        let file = format!("{}/../examples/topologies/{name}", env!("CARGO_MANIFEST_DIR"));
        let shown = lab.json(&format!("topo show {file}"));
        lab.run(&format!("up {file}"));
        let hosts = count(&shown["hosts"]);
        assert!(hosts > 1 && lab.reachable() == hosts * (hosts - 1), "{name}");
        if name == "cities.gml" {
            assert!(items(&shown["notes"]).any(|note| note.to_string().contains("coordinates")));
            // London and Paris are 340 km apart.
            assert!(lab.ping("h0", "-c 1 h1")[0] > 3.0);
        }
        lab.run("down");
    }
}
