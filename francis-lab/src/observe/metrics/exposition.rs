//! Prometheus's text exposition format, version 0.0.4.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Text = &'static str;
pub type Labels<'a> = [(&'static str, &'a str)];

/// Samples may come in any order: the format wants each metric's together.
#[derive(Default, Serialize)]
pub struct Exposition {
    metrics: BTreeMap<String, Family>,
}

#[derive(Serialize)]
struct Family {
    #[serde(rename = "type")]
    kind: &'static str,
    help: &'static str,
    samples: Vec<Sample>,
}

#[derive(Serialize)]
struct Sample {
    labels: BTreeMap<&'static str, String>,
    value: f64,
}

impl Exposition {
    pub fn counter(&mut self, name: &str, help: &'static str, labels: &Labels, count: u64) {
        self.add(format!("francis_{name}_total"), "counter", help, labels, count as f64);
    }

    pub fn gauge(&mut self, name: &str, help: Text, labels: &Labels, value: impl Into<f64>) {
        self.add(format!("francis_{name}"), "gauge", help, labels, value.into());
    }

    fn add(&mut self, name: String, kind: Text, help: Text, labels: &Labels, value: f64) {
        let family = self.metrics.entry(name).or_insert(Family { kind, help, samples: Vec::new() });
        let labels = labels.iter().map(|&(label, value)| (label, value.to_owned())).collect();
        family.samples.push(Sample { labels, value });
    }
}

impl fmt::Display for Exposition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, Family { kind, help, samples }) in &self.metrics {
            writeln!(f, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
            for Sample { labels, value } in samples {
                let pairs: Vec<String> = labels
                    .iter()
                    .map(|(label, text)| format!("{label}=\"{}\"", escaped(text)))
                    .collect();
                match pairs.join(",").as_str() {
                    "" => writeln!(f, "{name} {value}")?,
                    pairs => writeln!(f, "{name}{{{pairs}}} {value}")?,
                }
            }
        }
        Ok(())
    }
}

/// A server's interface may have a quote or a backslash in its name.
fn escaped(text: &str) -> String {
    text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_metrics_samples_stay_together_and_labels_are_escaped() {
        let mut metrics = Exposition::default();
        metrics.counter("frames", "Frames.", &[("port", "a\"b\\c\nd")], 1 << 50);
        metrics.gauge("up", "Up.", &[], true);
        metrics.counter("frames", "Frames.", &[("port", "p1")], 0);
        let expected = r#"# HELP francis_frames_total Frames.
# TYPE francis_frames_total counter
francis_frames_total{port="a\"b\\c\nd"} 1125899906842624
francis_frames_total{port="p1"} 0
# HELP francis_up Up.
# TYPE francis_up gauge
francis_up 1
"#;
        assert_eq!(metrics.to_string(), expected);
    }
}
