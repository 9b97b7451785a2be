//! The flows that updates have placed, kept in the switch's directory so that they outlast a restart.
//! A restart does not put them back in force: their labels may mean something else by then. They are
//! *lost* until a controller has placed them again.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::api::control::FlowRule;

pub struct SavedFlows {
    directory: PathBuf,
    /// Each flow has a file, named by a number, so that a change writes only that flow.
    numbers: BTreeMap<String, u64>,
    next_number: u64,
    lost: BTreeMap<String, FlowRule>,
}

impl SavedFlows {
    /// Every flow that is found in the directory starts as lost.
    pub fn open(switch_directory: &Path) -> Self {
        let directory = switch_directory.join("flows");
        let read = |entry: fs::DirEntry| {
            let number: u64 = entry.file_name().to_str()?.parse().ok()?;
            Some((number, serde_json::from_slice::<FlowRule>(&fs::read(entry.path()).ok()?).ok()?))
        };
        let found: Vec<_> =
            fs::read_dir(&directory).into_iter().flatten().flatten().filter_map(read).collect();
        Self {
            directory,
            numbers: found.iter().map(|(number, rule)| (rule.name.clone(), *number)).collect(),
            next_number: found.iter().map(|(number, _)| number + 1).max().unwrap_or(0),
            lost: found.into_iter().map(|(_, rule)| (rule.name.clone(), rule)).collect(),
        }
    }

    pub fn lost(&self) -> impl Iterator<Item = &FlowRule> {
        self.lost.values()
    }

    /// Says whether the flow was lost.
    pub fn save(&mut self, rule: &FlowRule) -> Result<bool> {
        let number = *self.numbers.entry(rule.name.clone()).or_insert(self.next_number);
        self.next_number = self.next_number.max(number + 1);
        let (draft, bytes) = (self.directory.join("draft"), serde_json::to_vec(rule)?);
        fs::create_dir_all(&self.directory)
            .and_then(|()| fs::write(&draft, bytes))
            .and_then(|()| fs::rename(&draft, self.directory.join(number.to_string())))
            .with_context(|| format!("cannot save the flow {:?}", rule.name))?;
        Ok(self.lost.remove(&rule.name).is_some())
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        self.lost.remove(name);
        let file = self.numbers.remove(name).map(|number| self.directory.join(number.to_string()));
        match file.map(fs::remove_file) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => {
                Err(error).with_context(|| format!("cannot forget the flow {name:?}"))
            }
            _ => Ok(()),
        }
    }
}
