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
    /// Each of `lines` is split into words at its spaces and quotes. Nothing in it is expanded.
    pub fn new(lines: &[String]) -> Result<Self> {
        let mut words = Vec::new();
        for line in lines {
            let Some(own) = shlex::split(line) else {
                refuse!("a quote in {line:?} is not closed")
            };
            words.extend(own);
        }
        if let Some(first) = words.first().filter(|word| !word.starts_with('-')) {
            refuse!("{first:?} is not an option of Slurm (give some such as --time=30)");
        }
        if words.iter().any(|word| word == "--" || word == ":") {
            refuse!("Slurm's options cannot have -- or : as a word, since those end them");
        }
        let options = Self(words);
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
        let new = |line: &str| Options::new(&[line.to_owned()]);
        for line in ["--time=30 -p debug", "--nodelist=a,b --wait-all-nodes=1", "-A nodes"] {
            assert_eq!(new(line).unwrap().0.join(" "), line);
        }
        for (line, word) in [
            ("-N2", "--nodes"),
            ("-p debug --array 1-3", "--array"),
            ("--wrap=ls", "--wrap"),
            ("debug", "not an option"),
            ("-p a : -p b", "end them"),
            ("--comment 'a", "not closed"),
        ] {
            assert!(new(line).unwrap_err().to_string().contains(word), "{line}");
        }
    }
}
