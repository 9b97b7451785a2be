//! A drawing in Graphviz's DOT language. `neato -n` keeps its places, and `dot` its tiers.

use std::collections::BTreeMap;

use francis_control::topology::Topology;

use super::shapes::Node;
use super::{Drawing, svg};

pub fn render(title: &str, drawing: &Drawing, topology: &Topology) -> String {
    let mut lines = vec![
        r#"node [shape=box, style="rounded,filled", fontname=monospace, fontsize=12, margin=0.03, width=0.3, height=0.3]"#.to_owned(),
    ];
    let mut rows = BTreeMap::<i64, Vec<String>>::new();
    for Node { name, role, frame, label } in &drawing.nodes {
        let ([x, y], name) = (frame.centre, quoted(name));
        let look = match role {
            Some(role) => format!("role={role}, label={}", quoted(&label.text)),
            None => "role=host, shape=ellipse, fontsize=9, margin=0, height=0.2".to_owned(),
        };
        let (fill, up) = (svg::fill(*role), drawing.size[1] - y);
        lines.push(format!(r#"{name} [{look}, fillcolor="{fill}", pos="{x:.1},{up:.1}"]"#));
        rows.entry(y as i64).or_default().push(name);
    }
    if !drawing.tiers.is_empty() {
        lines.extend(rows.values().map(|row| format!("{{rank=same; {}}}", row.join("; "))));
    }
    let settings = topology.hosts.iter().map(|host| (host.settings, host.reverse));
    let settings = settings.chain(topology.links.iter().map(|link| (link.settings, link.reverse)));
    for (link, (own, reverse)) in drawing.links.iter().zip(settings) {
        // `dot` puts an edge's first node above its second.
        let mut ends = link.ends.map(|node| &drawing.nodes[node]);
        ends.sort_by(|a, b| a.frame.centre[1].total_cmp(&b.frame.centre[1]));
        let [upper, lower] = ends.map(|node| quoted(&node.name));
        let words = [
            own.rate.map(|rate| rate.to_string()),
            own.delay.map(|delay| delay.to_string()),
            own.jitter.map(|jitter| format!("jitter {jitter}")),
            own.queue.map(|queue| queue.to_string()),
            (reverse != Default::default())
                .then(|| format!("(from {}: {reverse})", drawing.nodes[link.ends[1]].name)),
        ];
        let label = match words.into_iter().flatten().collect::<Vec<_>>().join(" ").as_str() {
            "" => String::new(),
            words => format!(" [label={}]", quoted(words)),
        };
        lines.push(format!("{upper} -- {lower}{label}"));
    }
    format!("graph {} {{\n  {};\n}}\n", quoted(title), lines.join(";\n  "))
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"").replace(char::is_control, " "))
}
