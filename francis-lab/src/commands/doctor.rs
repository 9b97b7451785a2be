//! `francis doctor`.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::output::Output;
use crate::lab::checks::{Check, Checks};
use crate::text::table;

#[derive(Serialize)]
struct Report {
    ready: bool,
    checks: Vec<Check>,
}

pub fn run(output: Output) -> Result<()> {
    let mut checks = Checks::default();
    checks.check_required();
    checks.check_optional();
    let report = Report {
        ready: checks.0.iter().all(|check| check.ok || !check.required),
        checks: checks.0,
    };
    output.emit(&report, |report| {
        let rows = report.checks.iter().map(|check| {
            let verdict = if check.ok {
                "ok"
            } else if check.required {
                "MISSING"
            } else {
                "advice"
            };
            [check.name.to_owned(), verdict.to_owned(), check.explanation().unwrap_or_default()]
        });
        table(["CHECK", "RESULT", ""], rows)
    })?;
    ensure!(report.ready, "this machine cannot run a lab yet");
    Ok(())
}
