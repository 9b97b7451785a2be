//! The options that several commands share. Their doc comments are the `--help` text.

mod given;
pub mod lab;
mod slurm;

pub use self::lab::{LabOptions, TOPOLOGY_HELP, parse_lab};
pub use self::slurm::SlurmOptions;
