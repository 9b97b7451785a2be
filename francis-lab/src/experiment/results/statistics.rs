//! Means, percentiles and confidence intervals.

use distrs::StudentsT;
use serde::Serialize;

/// A mean over repeats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Estimate {
    pub mean: f64,
    /// The ends of the 95% Student-t interval, which needs two repeats.
    pub ci95: Option<[f64; 2]>,
    pub repeats: usize,
}

impl Estimate {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
        let (mean, count) = (mean(values.iter().copied())?, values.len() as f64);
        let ci95 = (values.len() > 1).then(|| {
            let standard_error = (squares(&values, mean) / (count - 1.0) / count).sqrt();
            let half = StudentsT::ppf(0.975, count - 1.0) * standard_error;
            [mean - half, mean + half]
        });
        Some(Self { mean, ci95, repeats: values.len() })
    }

    /// The geometric mean, so that a half and a double cancel, whichever scheme is the baseline.
    pub fn of_ratios(ratios: impl IntoIterator<Item = f64>) -> Option<Self> {
        let logs = Self::of(ratios.into_iter().map(f64::ln))?;
        Some(Self { mean: logs.mean.exp(), ci95: logs.ci95.map(|ends| ends.map(f64::exp)), ..logs })
    }
}

pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0));
    Some(sum / count).filter(|mean: &f64| mean.is_finite())
}

/// The least of `values` that `percent` of them do not exceed.
pub(super) fn percentile(values: impl IntoIterator<Item = f64>, percent: usize) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    let index = (values.len() * percent).div_ceil(100).checked_sub(1)?;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1).filter(|it| it.is_finite())
}

/// Standard deviation over mean, averaged over the switches that had a choice and used an uplink.
pub fn imbalance(uplink_bytes: &[Vec<u64>]) -> Option<f64> {
    mean(uplink_bytes.iter().filter(|uplinks| uplinks.len() > 1).filter_map(|uplinks| {
        let bytes: Vec<f64> = uplinks.iter().map(|&bytes| bytes as f64).collect();
        let mean = mean(bytes.iter().copied()).filter(|&mean| mean > 0.0)?;
        Some((squares(&bytes, mean) / bytes.len() as f64).sqrt() / mean)
    }))
}

/// The decimal places that show three significant digits of `value`.
pub(super) fn places(value: f64) -> usize {
    if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 6.0) as usize } else { 0 }
}

pub(super) fn significant(value: f64) -> String {
    format!("{value:.*}", places(value))
}

fn squares(values: &[f64], mean: f64) -> f64 {
    values.iter().map(|value| (value - mean).powi(2)).sum()
}
