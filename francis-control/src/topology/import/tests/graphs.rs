//! GML, GraphML and node-link JSON.

use proptest::prelude::*;

use super::{GML, GRAPHML, NODE_LINK, assert_reads, assert_refused, read};

/// Two nodes, and an edge between them with these attributes.
fn edge(attributes: &str) -> String {
    format!("graph [ node [id a] node [id b]\nedge [source a target b {attributes}] ]")
}

#[test]
fn gml_and_graphml_of_one_network_agree() {
    let (topology, notes) = read(GML);
    assert_eq!((topology.clone(), notes), read(GRAPHML));
    let names: Vec<_> = topology.switches.iter().map(|switch| &switch.name).collect();
    assert_eq!(names, ["London", "Paris", "Zurich", "Den_Haag"]);
    assert_eq!((topology.links.len(), topology.hosts.len()), (5, 4));
}

#[test]
fn delay_follows_the_great_circle_unless_it_is_given() {
    // A quarter of the equator is 10,007.5 km, here across the date line.
    let text = "graph [ node [id a lat 0 lon 135] node [id b lat 0 lon -135] node [id c]
        node [id d lat None lon 0] edge [source a target b] edge [source a target b delay \"1 ms\"]
        edge [source b target c] edge [source b target d] ]";
    let expected = "a b c d a=b{delay:50.038ms} a=b{delay:1ms} b=c b=d h0@a h1@b h2@c h3@d";
    assert_reads(text, expected, &["derived delays", "no delay for 2 of 4"]);
}

#[test]
fn a_length_wins_over_coordinates_and_a_delay_over_both() {
    let text = r#"{"nodes": [{"id": "a", "pos": [10.5, 0]}, {"id": "b", "pos": [11.5, 0]}], "edges": [
        {"source": "a", "target": "b", "dist": 130.0}, {"source": "a", "target": "b"},
        {"source": "a", "target": "b", "dist": 130, "delay": "2ms"}]}"#;
    // A degree of the equator is 111.2 km.
    let expected = "a b a=b{delay:650us} a=b{delay:556us} a=b{delay:2ms} h0@a h1@b";
    assert_reads(text, expected, &["from \"dist\"", "from coordinates", "took \"pos\""]);
    let xml = r#"<graphml><key id="d" attr.name="dist"/><graph><node id="a"/><node id="b"/>
        <edge source="a" target="b"><data key="d">8 km</data></edge></graph></graphml>"#;
    assert_reads(xml, "a b a=b{delay:40us} h0@a h1@b", &[]);
    for length in ["-1", "NaN", "1e30", "\"1,5\"", "\"3 miles\""] {
        assert_reads(edge(&format!("dist {length}")), "a b a=b h0@a h1@b", &["not a length"]);
    }
}

#[test]
fn coordinates_that_are_not_degrees_give_no_link_a_delay() {
    let plane = |far: &str, length: &str| {
        format!(
            "graph [ node [id a lon 0 lat 0] node [id b lon 3 lat 4] node [id c {far}]
            edge [source a target b] edge [source b target c {length}] ]"
        )
    };
    let hosts = "h0@a h1@b h2@c";
    let noted = ["not on the globe"];
    assert_reads(plane("lon 3 lat 104", ""), &format!("a b c a=b b=c {hosts}"), &noted);
    let expected = format!("a b c a=b b=c{{delay:100us}} {hosts}");
    assert_reads(plane("lon 3 lat 24", "dist 20"), &expected, &["far shorter"]);
    for position in ["[0.25, -0.5]", "[2, 3]"] {
        let text = format!(
            r#"{{"nodes": [{{"id": "a", "pos": [0, 1]}}, {{"id": "b", "pos": {position}}}],
            "links": [{{"source": "a", "target": "b"}}]}}"#
        );
        assert_reads(text, "a b a=b h0@a h1@b", &["drawing"]);
    }
}

#[test]
fn a_speed_is_taken_only_where_its_unit_is_known() {
    for (attributes, settings, noted) in [
        (r#"LinkSpeedRaw 2.5E9 LinkLabel "1G""#, "{rate:2.5gbit}", ""),
        (r#"LinkSpeed "622" LinkSpeedUnits "M""#, "{rate:622mbit}", ""),
        (r#"LinkLabel "10 Gbps""#, "{rate:10gbit}", ""),
        (r#"capacity "1.6 Tbit/s""#, "{rate:400gbit}", "brought speeds"),
        ("bw 10", "{rate:10mbit}", "Mbit/s"),
        ("capacity 10", "", "\"capacity\" where it has no unit"),
        ("delay 10", "", "\"delay\" where it has no unit"),
        (r#"LinkSpeed "<10" LinkSpeedUnits "G""#, "", "ignored speeds"),
        (r#"LinkLabel "Dark fibre""#, "", "no speed"),
        ("LinkSpeedRaw 0.0", "", "no speed"),
    ] {
        assert_reads(edge(attributes), &format!("a b a=b{settings} h0@a h1@b"), &[noted]);
    }
    assert_refused(edge(r#"speed "1 MB/s""#), r#"net:2: speed: "1 MB/s" could mean bytes or bits"#);
}

#[test]
fn any_label_gives_a_distinct_name() {
    let labels =
        ["A [x] # y", "Brno", "brno", "Brno_2", "AT&T &amp; K&ouml;ln", "?", "Москва", "h0"];
    let node = |(id, label)| format!("node [ id {id} label \"{label}\" graphics [ id 9 ] ]\n");
    let nodes: String = labels.iter().enumerate().map(node).collect();
    let (topology, _) = read(format!("# a map\nCreator \"x: y\"\ngraph\n[\n{nodes}]"));
    let names: Vec<_> = topology.switches.iter().map(|switch| &switch.name).collect();
    assert_eq!(names, ["A_x_y", "Brno", "brno_3", "Brno_2", "AT_T_Koln", "s5", "Moskva", "h0"]);
    assert_eq!(topology.hosts[0].name, "h0_2");
}

#[test]
fn latin_1_is_read_where_the_format_says_so() {
    assert_reads(b"graph [ node [ id 0 label \"Malm\xf6\" ] ]", "Malmo h0@Malmo", &["Latin-1"]);
    let body = b"<graphml><graph><node id='Malm\xf6'/></graph></graphml>";
    let declared = [b"<?xml version='1.0' encoding='ISO-8859-1'?>", &body[..]].concat();
    assert_reads(declared, "Malmo h0@Malmo", &["Latin-1"]);
    assert_refused(body, "net:1: this is not UTF-8");
}

#[test]
fn opposite_directed_edges_are_one_link() {
    let edges = ["a target b", "b target a", "a target b", "b target b"];
    let edges = edges.map(|ends| format!("edge [source {ends}]")).concat();
    let text = format!("graph [ node [id a] node [id b] node [id c] {edges} directed 1 ]");
    let noted = ["two-way", "skipped self-loops: \"b\"", "2 parts"];
    assert_reads(text, "a b c a=b a=b h0@a h1@b h2@c", &noted);
}

#[test]
fn graphml_has_defaults_groups_and_drawn_labels() {
    let text = r#"<!DOCTYPE graphml SYSTEM "graphml.dtd"><graphml xmlns:y="y">
        <key id="k" for="edge" attr.name="bandwidth"><default>1G</default></key>
        <key id="i" for="node" attr.name="id"/><key id="t" attr.name="type"/><key id="g"/>
        <graph edgedefault="directed"><edge source="n0::a" target="n1"/>
          <node id="n0"><graph><node id="n0::a"><data key="i">7</data>
            <data key="g"><y:Shape><y:NodeLabel><![CDATA[r<1>]]></y:NodeLabel></y:Shape></data>
          </node></graph></node>
          <node id="n1"/><node id="pc"><data key="t">host</data></node>
          <edge source="n1" target="n0::a"/>
          <edge source="pc" target="n1"><data key="k">5M</data></edge>
        </graph></graphml>"#;
    assert_reads(text, "r_1 n1 r_1=n1{rate:1gbit} pc@n1{rate:5mbit}", &["only group"]);
}

#[test]
fn node_link_json_keeps_its_hosts() {
    assert_reads(NODE_LINK, "s1 s2 s1=s2{rate:10mbit} h1@s2", &[]);
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (text, start) in [
        ("graph [\nnode [id 0]\nnode [id 0] ]", r#"net:3: id: "0" is already on line 2"#),
        ("graph [ node [id 0]\nedge [source 0 target 1] ]", "net:2: target: no node has the id"),
        ("graph [\nnode [label \"a\"] ]", "net:2: a node has no id"),
        ("graph [\nnode [id 0 lat \"1,5\" lon 2] ]", r#"net:2: lat: "1,5" is not a number"#),
        ("graph [\nnode [id 0", r#"net:2: this "[" is never closed"#),
        ("graph [\nnode [id \"0] ]", "net:2: a string never ends"),
        ("graph [ node [id 0]]\nnode [id 1] ]", "net:2: more follows the graph"),
        ("graph [ ]", "net: there are no nodes"),
        ("<html/>", r#"net:1: this XML is "html""#),
        ("<graphml>\n<graph>", r#"net:2: element "graph" is never closed"#),
        ("<graphml>\n<graph></node>", "net:2: not valid XML"),
        ("<graphml><graph/>\n<graph/></graphml>", "net:2: a second graph"),
    ] {
        assert_refused(text, start);
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_multigraph_reads_back_from_each_format(
        labels in prop::collection::vec(r"[!-~é][ -~]{0,5}", 6),
        edges in prop::collection::vec((0..6u16, 0..6u16), 0..12),
    ) {
        let (mut gml, mut xml) = (String::new(), String::new());
        for (id, label) in labels.iter().enumerate() {
            let label = quick_xml::escape::escape(label);
            gml += &format!("node [ id {id} label \"{label}\" ]");
            xml += &format!("<node id='{id}'><data key='d'>{label}</data></node>");
        }
        for (a, b) in &edges {
            gml += &format!("edge [ source {a} target {b} ]");
            xml += &format!("<edge source='{a}' target='{b}'/>");
        }
        let nodes = labels.iter().enumerate().map(|(id, label)| serde_json::json!({"id": id, "name": label}));
        let links = edges.iter().map(|(a, b)| serde_json::json!({"source": a, "target": b}));
        let json = serde_json::json!({"nodes": Vec::from_iter(nodes), "edges": Vec::from_iter(links)});

        let imported = read(format!("graph [ {gml} ]"));
        let key = "<key id='d' attr.name='label'/>";
        prop_assert_eq!(&read(format!("<graphml>{key}<graph>{xml}</graph></graphml>")), &imported);
        prop_assert_eq!(&read(json.to_string()), &imported);
        let ends = imported.0.links.iter().map(|link| (link.a.0, link.b.0));
        prop_assert!(ends.eq(edges.into_iter().filter(|(a, b)| a != b)));
        prop_assert_eq!(imported.0.switches.len(), labels.len());
    }
}
