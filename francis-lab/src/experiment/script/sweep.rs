//! Turns a file that sweeps a setting into one file for each value.

use std::fmt::Display;

use anyhow::Result;
use francis_control::config::input::Document;
use francis_control::config::input::Step::{Index, Key};

use super::scheme::{CommandParser, long_name};
use super::syntax::{File, Parsed, Values, WorkloadEntry};
use crate::experiment::has_repeats;
use crate::experiment::results::SweepValue;

const MAX_VALUES: usize = 32;
const MAX_VALUE_BYTES: usize = 200;
/// The keys of `workload`. Its `name` is swept as `workload`.
const OF_WORKLOAD: [&str; 7] =
    ["workload", "load", "pattern", "size_scale", "size_unit", "interpolation", "probability"];

pub fn files(
    document: &Document,
    mut file: File,
    parser: CommandParser,
) -> Result<Vec<(Option<SweepValue>, File)>> {
    let Some(sweep) = file.sweep.take() else { return Ok(vec![(None, file)]) };
    let refuse = |cause: &dyn Display| document.error_at(&[Key("sweep")], cause).into();
    let [(key, Values(values))] = &sweep.0[..] else {
        return Err(refuse(&"a sweep has one setting (compare others as schemes)"));
    };
    let is_bad = |value: &String| {
        !(1..=MAX_VALUE_BYTES).contains(&value.len()) || value.contains(char::is_control)
    };
    if !(1..=MAX_VALUES).contains(&values.len()) || has_repeats(values) || values.iter().any(is_bad)
    {
        return Err(refuse(&format!(
            "give 1 to {MAX_VALUES} different values, each of up to {MAX_VALUE_BYTES} bytes"
        )));
    }
    let setting = long_name(key).replace('-', "_");
    // Loads are a dimension of every report already.
    if let ("load", Some(workload)) = (&*setting, &mut file.workload) {
        workload.load = Some(Values(values.clone()));
        return Ok(vec![(None, file)]);
    }
    let with_value = |(nth, value): (usize, &String)| {
        let mut file: File = document.parse()?;
        set(&mut file, &setting, value, parser)
            .map_err(|cause| document.error_at(&[Key("sweep"), Index(0), Index(nth)], cause))?;
        Ok((Some(SweepValue { setting: setting.clone(), value: value.clone() }), file))
    };
    values.iter().enumerate().map(with_value).collect()
}

fn set(file: &mut File, setting: &str, value: &str, parser: CommandParser) -> Result<(), String> {
    if setting == "topology" {
        value.clone_into(&mut file.topology);
        return Ok(());
    }
    if OF_WORKLOAD.contains(&setting) {
        let missing = || format!("the file has no workload, so it has no {setting} to sweep");
        return set_in_workload(file.workload.as_mut().ok_or_else(missing)?, setting, value);
    }
    let (long, values) = (long_name(setting), Values(vec![value.to_owned()]));
    (parser.option)(&long, &values.0)?;
    let mut schemes = file.schemes.iter().flat_map(|schemes| &schemes.0);
    if let Some((name, _)) = schemes.find(|it| it.1.0.iter().any(|it| long_name(&it.0) == long)) {
        return Err(format!(
            "scheme {name:?} has its own {setting} (leave that out, or sweep another)"
        ));
    }
    file.lab.0.push((long, values));
    Ok(())
}

fn set_in_workload(workload: &mut WorkloadEntry, setting: &str, value: &str) -> Result<(), String> {
    match setting {
        "pattern" => workload.pattern = Some(Parsed(value.parse()?)),
        "size_unit" => workload.size_unit = Some(Parsed(value.parse()?)),
        "interpolation" => workload.interpolation = Some(Parsed(value.parse()?)),
        "probability" => workload.probability = Some(Parsed(value.parse()?)),
        "size_scale" => {
            let scale = value.parse().map_err(|_| format!("size scale {value:?} is no number"))?;
            workload.size_scale = Some(scale);
        }
        _ => value.clone_into(&mut workload.name),
    }
    Ok(())
}
