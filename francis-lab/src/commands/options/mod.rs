//! The options that several commands share. Their doc comments are the `--help` text.

mod given;
pub mod lab;

pub use self::lab::{LabOptions, TOPOLOGY_HELP, parse_lab};
