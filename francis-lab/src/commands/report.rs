//! `francis report`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;

use super::output::Output;
use crate::experiment::results::{Results, SizeClasses};
use crate::experiment::{has_repeats, read_results, size};
use crate::failure::refuse;
use crate::folder::Folder;
use crate::overwrite::resolved;

#[derive(Args)]
pub struct ReportOptions {
    /// Folders that `fct` or `run` wrote. Ratios are relative to the first scheme of the first one
    #[arg(required = true, num_args = 1..=32, value_name = "DIR")]
    pub folders: Vec<PathBuf>,
    /// A new folder for the report [default: the one folder itself, or the first free report-N for several]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Report flows in classes of up to these sizes, such as 10kB,1MB [default: the experiment's]
    #[arg(long, value_name = "SIZES", value_parser = size::classes)]
    pub size_classes: Option<SizeClasses>,
}

pub fn run(options: &ReportOptions, output: Output) -> Result<()> {
    let mut results = match &options.folders[..] {
        [only] => read_results(only)?,
        several => {
            let all = several.iter().map(|it| read_results(it)).collect::<Result<Vec<_>>>()?;
            Results::compared(names(several)?.into_iter().zip(all).collect())?
        }
    };
    if let Some(classes) = &options.size_classes {
        results.size_classes = classes.clone();
    }
    let (folder, files) = match (&options.folders[..], options.out.as_deref()) {
        // The measurements themselves are never written again.
        ([only], None) => (Folder::reopen(Some(only), "report")?, results.report_files()?),
        (_, out) => (Folder::claim(out, "report")?, results.files()?),
    };
    folder.write(&files)?;
    output.emit(&results.summary(), |_| results.table())?;
    eprintln!("The report is {}.", folder.path().join("report.html").display());
    Ok(())
}

/// The folders' own names or, if two have the same name, their paths.
fn names(folders: &[PathBuf]) -> Result<Vec<String>> {
    let paths: Vec<PathBuf> = folders.iter().map(|folder| resolved(folder)).collect();
    if has_repeats(&paths) {
        refuse!("the same folder is named twice");
    }
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let names: Vec<String> = paths.iter().map(|path| name(path)).collect();
    let as_given = || folders.iter().map(|folder| folder.display().to_string()).collect();
    Ok(if has_repeats(&names) { as_given() } else { names })
}
