//! The user's own options for `sbatch` and `salloc`.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::failure::refuse;

const OWN_NODES: &str = "francis chooses the nodes' number, and keeps each node to itself";
const OWN_JOBS: &str = "francis makes its jobs, and finds them by their name";
/// The options that would undo ours: the long name, the short one, and the reason.
const REFUSED: [(&str, &str, &str); 13] = [
    ("nodes", "N", OWN_NODES),
    ("ntasks", "n", OWN_NODES),
    ("oversubscribe", "s", OWN_NODES),
    ("exclusive", "", OWN_NODES),
    ("array", "a", OWN_JOBS),
    ("job-name", "J", OWN_JOBS),
    ("wrap", "", OWN_JOBS),
    ("wait", "W", OWN_JOBS),
    ("test-only", "", OWN_JOBS),
    ("no-shell", "", OWN_JOBS),
    ("requeue", "", "francis tries a lost run again by itself"),
    ("chdir", "D", "the jobs work in this command's folder"),
    ("clusters", "M", "every Slurm command needs it, so set SLURM_CLUSTERS instead"),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Options(pub(super) Vec<String>);

impl Options {
    pub fn new(words: &[String]) -> Result<Self> {
        if let Some(first) = words.first().filter(|word| !word.starts_with('-')) {
            refuse!("{first:?} is not an option of Slurm (after --, give some such as --time=30)");
        }
        if words.iter().any(|word| word == "--" || word == ":") {
            refuse!("Slurm's options cannot have a second -- or a :");
        }
        let options = Self(words.to_vec());
        if let Some((long, _, why)) = REFUSED.iter().find(|it| options.has(it.0, it.1)) {
            refuse!("Slurm's option --{long} cannot be given: {why}");
        }
        Ok(options)
    }

    /// `short` is empty for an option with only a long name.
    pub(super) fn has(&self, long: &str, short: &str) -> bool {
        self.0.iter().any(|word| match word.strip_prefix("--") {
            Some(rest) => rest.split('=').next() == Some(long),
            None => !short.is_empty() && word.starts_with(&format!("-{short}")),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_pass_unless_they_would_undo_ours() {
        let new = |line: &str| Options::new(&line.split(' ').map(String::from).collect::<Vec<_>>());
        for line in ["--time=30 -p debug", "--nodelist=a,b --wait-all-nodes=1", "-A nodes"] {
            assert_eq!(new(line).unwrap().0.join(" "), line);
        }
        for (line, word) in [
            ("-N2", "--nodes"),
            ("-p debug --array 1-3", "--array"),
            ("--wrap=ls", "--wrap"),
            ("debug", "not an option"),
            ("-p a : -p b", "second"),
        ] {
            assert!(new(line).unwrap_err().to_string().contains(word), "{line}");
        }
    }
}
