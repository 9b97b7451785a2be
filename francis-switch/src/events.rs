//! The event log: lines of JSON in a file, so that it outlives the daemon.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::time;

const CURRENT: &str = "events.jsonl";
const OLDER: &str = "events.1.jsonl";
/// A file of this size replaces the older one, so the log never takes more than twice as much.
const ROTATE_AT: u64 = 1 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    /// Microseconds of `CLOCK_MONOTONIC`.
    pub time_us: u64,
    pub switch: String,
    pub kind: String,
    /// The interface, for an event at one port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<String>,
    /// The node at the link's far end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The number of the reaction that the switch has joined or finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reaction: Option<u64>,
}

impl Event {
    pub fn now(switch: &str, kind: &str) -> Self {
        let (switch, kind) = (switch.to_owned(), kind.to_owned());
        let (port, peer, detail, reaction) = Default::default();
        Self { time_us: time::now() / 1000, switch, kind, port, peer, detail, reaction }
    }

    pub fn detail(self, detail: impl ToString) -> Self {
        Self { detail: Some(detail.to_string()), ..self }
    }
}

pub struct EventLog(PathBuf);

impl EventLog {
    pub fn in_directory(directory: &Path) -> Self {
        Self(directory.to_owned())
    }

    /// Appends an event. A full disk costs the record, not the switch.
    pub fn record(&self, event: &Event) {
        let append = || -> anyhow::Result<()> {
            let path = self.0.join(CURRENT);
            let mut file = OpenOptions::new().append(true).create(true).open(&path)?;
            file.write_all(format!("{}\n", serde_json::to_string(event)?).as_bytes())?;
            if file.metadata()?.len() >= ROTATE_AT {
                fs::rename(path, self.0.join(OLDER))?;
            }
            Ok(())
        };
        if let Err(error) = append() {
            tracing::warn!("cannot record the event {}: {error}", event.kind);
        }
    }

    /// Oldest first. A line that a killed writer left unfinished is passed over.
    pub fn read(&self) -> Vec<Event> {
        self.read_last(u64::MAX)
    }

    /// The events that lie wholly in the log's last `bytes`.
    pub fn read_last(&self, bytes: u64) -> Vec<Event> {
        let tail = |name: &str, bytes: u64| -> io::Result<Vec<u8>> {
            let (mut file, mut text) = (File::open(self.0.join(name))?, Vec::new());
            file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(bytes)))?;
            file.read_to_end(&mut text).map(|_| text)
        };
        let current = tail(CURRENT, bytes).unwrap_or_default();
        let older = tail(OLDER, bytes.saturating_sub(current.len() as u64)).unwrap_or_default();
        let text = [older, current].concat();
        let lines = text.split(|&byte| byte == b'\n');
        lines.filter_map(|line| serde_json::from_slice(line).ok()).collect()
    }
}

/// Reads each event of a log once, as `tail -F` does.
pub struct Follower {
    path: PathBuf,
    file: Option<BufReader<File>>,
    /// The start of a line that is still being written.
    line: Vec<u8>,
}

impl EventLog {
    pub fn follow(&self) -> Follower {
        Follower { path: self.0.join(CURRENT), file: None, line: Vec::new() }
    }
}

impl Follower {
    /// The events since the last call.
    pub fn read(&mut self) -> Vec<Event> {
        // Opened first, so that a file that has been replaced is then read to its very end.
        let (current, mut events) = (File::open(&self.path).ok(), Vec::new());
        self.read_lines(&mut events);
        let inode = |file: &File| file.metadata().map(|it| it.ino()).ok();
        let known = self.file.as_ref().and_then(|file| inode(file.get_ref()));
        if let Some(current) = current.filter(|file| inode(file) != known) {
            (self.file, self.line) = (Some(BufReader::new(current)), Vec::new());
            self.read_lines(&mut events);
        }
        events
    }

    fn read_lines(&mut self, events: &mut Vec<Event>) {
        let Some(file) = &mut self.file else { return };
        while file.read_until(b'\n', &mut self.line).is_ok() && self.line.ends_with(b"\n") {
            events.extend(serde_json::from_slice::<Event>(&std::mem::take(&mut self.line)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_follower_sees_each_event_once_across_rotations() {
        let folder = tempfile::tempdir().unwrap();
        let log = EventLog::in_directory(folder.path());
        let (mut follower, mut seen) = (log.follow(), Vec::new());
        for time_us in 0..300 {
            if time_us % 7 == 0 {
                seen.extend(follower.read());
            }
            log.record(&Event { time_us, ..Event::now("s", "k").detail("x".repeat(10_000)) });
        }
        seen.extend(follower.read());
        assert!(log.read().len() < 300);
        assert!(seen.iter().map(|event| event.time_us).eq(0..300));
    }
}
