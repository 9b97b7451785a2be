//! Draws each switch's rule changes over time, as in Figure 11 of Dionysus.

use std::collections::{HashMap, HashSet};

use francis_control::dionysus::Network;

use super::report::{Entry, Report};
use crate::text::escaped;

const KINDS: [(&str, &str); 3] = [("add", "#56b4e9"), ("change", "#e69f00"), ("delete", "#b0b0b0")];
const PLOT_WIDTH: f64 = 800.0;
const ROW: f64 = 24.0;
const TOP: f64 = 44.0;
/// The width of one character, in pixels.
const LETTER: f64 = 7.5;

/// One row for each switch that changed. Pointing at a bar shows its rule.
pub fn draw(network: &Network, report: &Report) -> String {
    let busy: HashSet<&str> =
        report.operations.iter().filter_map(|at| at.switch.as_deref()).collect();
    let names = (0..network.switches()).map(|switch| network.name(switch));
    let names: Vec<&str> = names.filter(|name| busy.contains(name)).collect();
    let rows: HashMap<&str, f64> =
        (0..).zip(&names).map(|(row, &name)| (name, TOP + ROW * f64::from(row))).collect();
    let left = 20.0 + LETTER * names.iter().map(|name| name.len()).max().unwrap_or(0) as f64;
    let (bottom, span) = (TOP + ROW * names.len() as f64, report.duration_ms.max(1.0));
    let x = |time: f64| left + PLOT_WIDTH * time / span;

    let (width, height) = (left + PLOT_WIDTH + 30.0, bottom + 44.0);
    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" "#),
        r#"font-family="sans-serif" font-size="12">"#.to_owned(),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        text(left, 24.0, "start", &format!("{}: {:.1} ms", report.scheduler, report.duration_ms)),
        text(x(span / 2.0), bottom + 36.0, "middle", "Time (ms)"),
    ];
    for (place, (kind, colour)) in (0..).zip(KINDS) {
        let at = x(span) - 80.0 * f64::from(3 - place);
        parts.push(format!(r#"<rect x="{at}" y="13" width="14" height="14" fill="{colour}"/>"#));
        parts.push(text(at + 19.0, 24.0, "start", kind));
    }
    let step = tick_step(span);
    for time in (0..=(span / step) as u32).map(|nth| f64::from(nth) * step) {
        parts.push(format!(r##"<path d="M{:.1} {TOP}V{bottom}" stroke="#ddd"/>"##, x(time)));
        parts.push(text(x(time), bottom + 16.0, "middle", &time.to_string()));
    }
    parts.extend(names.iter().map(|name| text(left - 8.0, rows[name] + 16.0, "end", name)));
    for entry in &report.operations {
        if let Some(&top) = entry.switch.as_deref().and_then(|name| rows.get(name)) {
            parts.push(bar(entry, x(entry.start_ms), x(entry.end_ms), top));
        }
    }
    parts.join("\n") + "\n</svg>\n"
}

fn bar(entry: &Entry, start: f64, end: f64, top: f64) -> String {
    let Entry { kind, flow, detail, .. } = entry;
    let colour = KINDS.iter().find(|known| known.0 == *kind).map_or("black", |known| known.1);
    let (width, title) = ((end - start).max(1.0), escaped(&format!("{kind} for {flow}: {detail}")));
    let place =
        format!(r#"x="{start:.1}" y="{}" width="{width:.1}" height="{}""#, top + 3.0, ROW - 6.0);
    let look = format!(r#"fill="{colour}" stroke="black" stroke-width="0.4""#);
    let fits = width > LETTER * (flow.len() + 1) as f64;
    let name =
        if fits { text(start + width / 2.0, top + 16.0, "middle", flow) } else { String::new() };
    format!("<g><title>{title}</title><rect {place} {look}/>{name}</g>")
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y}" text-anchor="{anchor}">{}</text>"#, escaped(words))
}

/// A round number of milliseconds that divides `span` into ten parts at most.
fn tick_step(span: f64) -> f64 {
    let decade = 10_f64.powf((span / 10.0).log10().floor().max(0.0));
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
    steps.find(|step| span / step <= 10.0).unwrap_or(10.0 * decade)
}
