//! Joins the results of several experiments, so that one report compares them.

use anyhow::Result;
use serde_json::Map;

use super::{MissingRun, Results, Run};
use crate::failure::refuse;

impl Results {
    /// Each scheme is renamed to `NAME: SCHEME`. The size classes are those of the first experiment
    /// that has any.
    pub fn compared(named: Vec<(String, Self)>) -> Result<Self> {
        let swept = |results: &Self| Some(results.runs.first()?.sweep.clone()?.setting);
        for pair in named.windows(2) {
            if let [(a, first), (b, second)] = pair
                && swept(first) != swept(second)
            {
                refuse!(
                    "{a} and {b} cannot be compared, because they do not sweep the same setting"
                );
            }
        }
        let names: Vec<&str> = named.iter().map(|(name, _)| name.as_str()).collect();
        let title = format!("Comparison of {}", names.join(", "));
        let classes = named.iter().map(|(_, it)| &it.size_classes).find(|it| !it.is_empty());
        let size_classes = classes.cloned().unwrap_or_default();
        let (mut settings, mut planned_runs, mut runs) = (Map::new(), 0_usize, Vec::new());
        let mut missing = Vec::new();
        for (name, results) in named {
            let rename = |it: MissingRun| MissingRun { run: format!("{name}: {}", it.run), ..it };
            missing.extend(results.missing.into_iter().map(rename));
            let renamed = |run: Run| Run { lb: format!("{name}: {}", run.lb), ..run };
            runs.extend(results.runs.into_iter().map(renamed));
            planned_runs = planned_runs.saturating_add(results.planned_runs);
            settings.insert(name, results.settings);
        }
        Ok(Self { title, settings: settings.into(), planned_runs, size_classes, runs, missing })
    }
}
