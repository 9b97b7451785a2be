//! Chooses an axis's range, ticks and labels.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

const MAX_TICKS: usize = 7;

#[derive(Clone)]
pub struct Axis {
    pub title: String,
    low: f64,
    high: f64,
    logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// From 0 to a round number that is at least `high`.
    pub fn linear(title: &str, high: f64) -> Self {
        let high = if high > 0.0 { high.clamp(1e-6, 1e15) } else { 1.0 };
        let decade = 10f64.powf((high / 5.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
        let step = steps.find(|step| high / step <= 6.0).unwrap_or(10.0 * decade);
        let count = (high / step).ceil();
        let ticks = (0..=count as u32).map(|nth| labelled(f64::from(nth) * step, high)).collect();
        Self { title: title.to_owned(), low: 0.0, high: count * step, logarithmic: false, ticks }
    }

    /// Between the round numbers that enclose the positive `values`.
    pub fn logarithmic(title: &str, values: impl Iterator<Item = f64>) -> Self {
        let values = values.filter(|&value| value > 0.0).map(|value| value.clamp(1e-6, 1e15));
        let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = ends.unwrap_or((1.0, 10.0));
        let round = |digits: &'static [f64]| {
            (-7..=16).flat_map(move |power| digits.iter().map(move |d| d * 10f64.powi(power)))
        };
        let low = round(&[1.0, 2.0, 5.0]).rfind(|&value| value <= least).unwrap_or(least);
        let high = round(&[1.0, 2.0, 5.0]).find(|&value| value > most).unwrap_or(2.0 * most);
        let within =
            |digits| round(digits).filter(|v| (low..=high).contains(v)).collect::<Vec<_>>();
        let mut ticks = within(&[1.0, 2.0, 5.0]);
        if ticks.len() > MAX_TICKS {
            ticks = within(&[1.0]);
        }
        let ticks = ticks.iter().step_by(ticks.len().div_ceil(MAX_TICKS).max(1));
        Self {
            title: title.to_owned(),
            low,
            high,
            logarithmic: true,
            ticks: ticks.map(|&at| labelled(at, high)).collect(),
        }
    }

    /// The given rising ticks, with a margin at each end. Crowded ones are thinned out.
    pub fn of_ticks(title: &str, ticks: Vec<(f64, String)>) -> Self {
        let [first, last] = [ticks.first(), ticks.last()].map(|end| end.map_or(0.0, |tick| tick.0));
        let margin = if last > first { 0.4 * (last - first) / ticks.len() as f64 } else { 0.5 };
        let every = ticks.len().div_ceil(10).max(1);
        let ticks = ticks.into_iter().step_by(every).collect();
        Self {
            title: title.to_owned(),
            low: first - margin,
            high: last + margin,
            logarithmic: false,
            ticks,
        }
    }

    pub fn shows(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

/// `0.25` or `1500`; on an axis that reaches far, `20k` or `1M`.
fn labelled(value: f64, high: f64) -> (f64, String) {
    let prefixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, prefix) =
        prefixes.into_iter().find(|p| high >= 1e5 && value >= p.0).unwrap_or((1.0, ""));
    (value, format!("{}{prefix}", (value / unit * 1e8).round() / 1e8))
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    /// A value beyond the axis is drawn at its end.
    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let value = value.max(self.low).min(self.high);
        let along = (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low));
        start + (along * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let wanted = !hint.weight().allow_light_points();
        self.ticks.iter().filter(|_| wanted).map(|tick| tick.0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let tick = self.ticks.iter().find(|tick| tick.0 == *value);
        tick.map(|tick| tick.1.clone()).unwrap_or_default()
    }
}
