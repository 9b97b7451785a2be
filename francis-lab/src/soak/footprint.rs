//! Whether the lab's long-lived processes stay the same size.

use std::collections::BTreeMap;
use std::fs;

use anyhow::Result;
use serde::Serialize;

use crate::lab::Lab;
use crate::machine::memory_figure;

/// With fewer readings than this, no trend is computed.
const MIN_READINGS: usize = 20;
/// A process may grow by this share, and this much more, since allocators keep what a peak needed.
const SLACK: (f64, u64) = (0.1, 1 << 20);
const SPARE_FILES: u64 = 4;

/// For each process by name and id, its bytes and open files after each round.
#[derive(Default)]
pub struct MemorySamples {
    readings: BTreeMap<(String, u32), Vec<[u64; 2]>>,
    rounds: usize,
}

/// Medians of the second quarter of the soak, and of the last. The first is for warming up.
#[derive(Serialize)]
pub struct Trend {
    pub process: String,
    pub early_bytes: u64,
    pub late_bytes: u64,
    pub early_files: u64,
    pub late_files: u64,
}

impl MemorySamples {
    pub fn read(&mut self, lab: &Lab) -> Result<()> {
        let state = lab.state()?;
        let daemons = state.plan.switches.iter().zip(&state.daemons);
        let all = daemons.map(|(switch, daemon)| (switch.name.as_str(), daemon.pid)).chain([
            ("supervisor", lab.supervisor()?.map(|pid| pid.as_raw() as u32)),
            ("controller", state.controller.and_then(|controller| controller.pid)),
        ]);
        for (name, pid) in all.filter_map(|(name, pid)| Some((name, pid?))) {
            self.readings.entry((name.to_owned(), pid)).or_default().extend(footprint(pid).ok());
        }
        self.rounds += 1;
        Ok(())
    }

    /// Of the processes that lived throughout. A short soak has none.
    pub fn trends(&self) -> Vec<Trend> {
        let lasting =
            self.readings.iter().filter(|(_, all)| all.len() >= self.rounds.max(MIN_READINGS));
        let trend = |((name, _), all): (&(String, u32), &Vec<[u64; 2]>)| {
            let median = |quarter: usize, figure: usize| {
                let part = &all[quarter * all.len() / 4..(quarter + 1) * all.len() / 4];
                let mut values: Vec<u64> = part.iter().map(|reading| reading[figure]).collect();
                *values.select_nth_unstable(part.len() / 2).1
            };
            Trend {
                process: name.clone(),
                early_bytes: median(1, 0),
                late_bytes: median(3, 0),
                early_files: median(1, 1),
                late_files: median(3, 1),
            }
        };
        lasting.map(trend).collect()
    }
}

impl Trend {
    pub fn problem(&self) -> Option<String> {
        let Self { ref process, early_bytes, late_bytes, early_files, late_files } = *self;
        if late_bytes > early_bytes + (early_bytes as f64 * SLACK.0) as u64 + SLACK.1 {
            return Some(format!("{process} grew from {early_bytes} to {late_bytes} bytes"));
        }
        (late_files > early_files + SPARE_FILES)
            .then(|| format!("{process} went from {early_files} to {late_files} open files"))
    }
}

/// Its own memory with that of its BPF maps, and its open files.
fn footprint(pid: u32) -> Result<[u64; 2]> {
    let (mut maps, mut files) = (BTreeMap::new(), 0);
    for entry in fs::read_dir(format!("/proc/{pid}/fdinfo"))? {
        let text = fs::read_to_string(entry?.path()).unwrap_or_default();
        let figure = |key: &str| {
            text.lines().find_map(|line| line.strip_prefix(key)?.trim().parse::<u64>().ok())
        };
        maps.extend(figure("map_id:").zip(figure("memlock:")));
        files += 1;
    }
    Ok([
        memory_figure(&format!("/proc/{pid}/status"), "RssAnon")? + maps.values().sum::<u64>(),
        files,
    ])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leak_is_told_from_warming_up_and_from_a_peak() {
        let series = |of: fn(u64) -> [u64; 2]| (0..100).map(of).collect::<Vec<_>>();
        let readings = BTreeMap::from([
            (("warms".to_owned(), 1), series(|round| [round.min(20) << 20, 9])),
            (
                ("peaks".to_owned(), 2),
                series(|round| [if round == 99 { 90 << 20 } else { 5 << 20 }, 9]),
            ),
            (("leaks".to_owned(), 3), series(|round| [(5 << 20) + round * 40_000, 9])),
            (("hoards".to_owned(), 4), series(|round| [5 << 20, 9 + round / 5])),
        ]);
        let trends = MemorySamples { readings, rounds: 100 }.trends();
        let guilty = trends.iter().filter(|trend| trend.problem().is_some());
        assert_eq!(guilty.map(|trend| &trend.process[..]).collect::<Vec<_>>(), ["hoards", "leaks"]);
    }
}
