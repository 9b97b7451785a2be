//! Draws a dependency graph for Graphviz, with the shapes of Figure 6.

use petgraph::visit::EdgeRef;

use super::graph::{Graph, Node};
use super::{Change, Network, Update, rate_name};

impl Graph {
    /// Operations are ellipses, paths are triangles and resources are boxes. Each strongly connected
    /// component has a frame.
    pub fn to_dot(&self, network: &Network, update: &Update) -> String {
        let mut lines = vec!["digraph update {".to_owned()];
        for (component, members) in self.components.iter().enumerate().rev() {
            let nodes = members.iter().map(|&node| {
                let (shape, [first, second]) = describe(&self.nodes[node], network, update);
                let (first, second) = (escaped(&first), escaped(&second));
                format!("  n{} [shape={shape}, label=\"{first}\\n{second}\"];", node.index())
            });
            if members.len() == 1 {
                lines.extend(nodes);
                continue;
            }
            lines.push(format!("  subgraph cluster_{component} {{"));
            lines.extend(nodes.map(|line| format!("  {line}")));
            lines.push("  }".to_owned());
        }
        for edge in self.nodes.edge_references() {
            let ends = [edge.source(), edge.target()];
            let is_memory = ends.iter().any(|&end| matches!(self.nodes[end], Node::Memory { .. }));
            let label = match *edge.weight() {
                0 => String::new(),
                rules if is_memory => format!(" [label=\"{rules}\"]"),
                rate => format!(" [label=\"{}\"]", amount(rate)),
            };
            lines.push(format!("  n{} -> n{}{label};", ends[0].index(), ends[1].index()));
        }
        lines.join("\n") + "\n}\n"
    }
}

fn describe(node: &Node, network: &Network, update: &Update) -> (&'static str, [String; 2]) {
    let name = |flow| update.flow_name(Some(flow)).to_owned();
    match *node {
        Node::Operation { flow, switch, change } => {
            let verb = match change {
                Change::Add => "add",
                Change::Change => "change",
                Change::Delete => "delete",
            };
            ("ellipse", [name(flow), format!("{verb} at {}", network.name(switch))])
        }
        Node::Path { flow, ref path } => ("triangle", [name(flow), network.path_name(path)]),
        Node::Link { from, to, free, overload } => {
            let amount = match overload {
                0 => format!("{} free", amount(free)),
                _ => format!("{} over", amount(overload)),
            };
            ("box", [network.path_name(&[from, to]), amount])
        }
        Node::Memory { switch, free } => {
            ("box", [network.name(switch).to_owned(), format!("{free} rules free")])
        }
    }
}

fn amount(rate: i128) -> String {
    rate_name(rate.try_into().unwrap_or(u64::MAX))
}

fn escaped(text: &str) -> String {
    let quoted = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    quoted.replace(char::is_control, " ")
}
