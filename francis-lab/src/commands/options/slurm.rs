//! The options with which `fct` and `run` use a Slurm cluster.

use anyhow::Result;
use clap::Args;

use crate::experiment::batch::Cluster;

#[derive(Args)]
#[command(next_help_heading = "Slurm")]
pub struct SlurmOptions {
    /// Make each run a job of its own on a Slurm cluster; needs root only on the nodes
    #[arg(long)]
    pub slurm: bool,
    /// More options for sbatch, such as "--partition=net --time=30"; can be repeated
    #[arg(long, requires = "slurm", allow_hyphen_values = true, value_name = "OPTIONS")]
    pub sbatch: Vec<String>,
}

impl SlurmOptions {
    pub fn cluster(&self) -> Result<Option<Cluster>> {
        self.slurm.then(|| Cluster::new(&self.sbatch)).transpose()
    }
}
