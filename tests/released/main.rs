//! The interface of the first release, commit 0fdd3cc. These tests fail if a part of it goes, and
//! pass if something is added. They need no root: `tests/e2e/released.rs` has those that need a lab.
//!
//! The lists and `files/` are a record of that release. Never edit them to make a test pass.

mod commands;
mod library;
mod lists;
mod reports;
mod source;

use std::process::{Command, Output};

/// Runs the program in the folder of the release's files.
fn francis<'a>(words: impl IntoIterator<Item = &'a str>) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_francis"));
    command.env_remove("FRANCIS_LAB").current_dir(lists::path("files"));
    command.args(words).output().unwrap()
}
