//! A folder in which a test runs experiments, and reads their results.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::MutexGuard;

use serde_json::Value;
use tempfile::TempDir;

use super::{francis, succeeded, turn};

pub const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/experiments");

pub struct Workspace {
    folder: TempDir,
    _turn: MutexGuard<'static, ()>,
}

impl Workspace {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), _turn: turn() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = francis();
        command.args(words.split_whitespace()).current_dir(&self.folder);
        command
    }

    pub fn attempt(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    pub fn json(&self, words: &str) -> Value {
        serde_json::from_str(&succeeded(self.attempt(&format!("{words} --json")))).unwrap()
    }

    /// One column of a CSV file of the results in `out`.
    pub fn numbers(&self, out: &str, file: &str, column: &str) -> Vec<f64> {
        let mut reader = csv::Reader::from_path(self.path(out).join(file)).unwrap();
        let rows = reader.deserialize::<HashMap<String, String>>();
        rows.map(|row| row.unwrap()[column].parse().unwrap()).collect()
    }
}
