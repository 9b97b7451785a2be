//! A drawing as an SVG file that stands alone.

use francis_control::topology::Role;

use super::Drawing;
use super::shapes::{Caption, Link, Node, Rect};
use crate::text::escaped;

pub fn render(
    title: &str,
    Drawing { size: [width, height], nodes, links, tiers, pods }: &Drawing,
) -> String {
    let link = |Link { ends, curve: [[x0, y0], [x1, y1], [x2, y2]], .. }: &Link| {
        let [a, b] = ends.map(|node| escaped(&nodes[node].name));
        format!(
            r#"<path d="M{x0:.1} {y0:.1}Q{x1:.1} {y1:.1} {x2:.1} {y2:.1}"><title>{a} – {b}</title></path>"#
        )
    };
    let node = |Node { name, role, frame, label }: &Node| {
        let (shape, label) = (rectangle(frame, fill(*role)), text(label));
        format!(
            r##"<g><title>{}</title><g stroke="#44546a">{shape}</g>{label}</g>"##,
            escaped(name)
        )
    };
    // XML has no way to write most control characters, and a file's name may hold them.
    let title = escaped(&title.replace(char::is_control, " "));
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0}" height="{height:.0}" viewBox="0 0 {width:.0} {height:.0}" font-family="monospace" text-anchor="middle">"#
        ),
        format!(r#"<title>{title}</title><rect width="100%" height="100%" fill="white"/>"#),
    ];
    let mut group = |attributes: &str, parts: Vec<String>| {
        lines.push(format!("<g {attributes}>\n{}\n</g>", parts.join("\n")));
    };
    group(r#"id="pods""#, pods.iter().map(|pod| rectangle(pod, "#f3f5f8")).collect());
    group(r##"id="tiers" fill="#66717f""##, tiers.iter().map(text).collect());
    group(r##"id="links" fill="none" stroke="#8b97a6""##, links.iter().map(link).collect());
    group(r##"id="nodes" fill="#1c2430""##, nodes.iter().map(node).collect());
    lines.join("\n") + "\n</svg>\n"
}

pub fn fill(role: Option<Role>) -> &'static str {
    match role {
        None => "#ffffff",
        Some(Role::Core | Role::Spine) => "#cfdcee",
        Some(Role::Agg) => "#e2eaf5",
        Some(Role::Edge | Role::Leaf | Role::Switch) => "#f4f7fc",
    }
}

fn rectangle(&Rect { centre: [x, y], size: [width, height] }: &Rect, fill: &str) -> String {
    let (x, y) = (x - width / 2.0, y - height / 2.0);
    format!(
        r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" rx="5" fill="{fill}"/>"#
    )
}

fn text(Caption { text, at: [x, y], font, upright }: &Caption) -> String {
    let (turn, text) = (if *upright { " rotate(-90)" } else { "" }, escaped(text));
    format!(
        r#"<text transform="translate({x:.1} {y:.1}){turn}" y="{:.1}" font-size="{font}">{text}</text>"#,
        font * 0.35
    )
}
