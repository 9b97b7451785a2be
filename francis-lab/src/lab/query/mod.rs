//! Reads the state of a running lab, for the commands and for the page.

pub mod clock;
pub mod multicast;
pub mod path;
pub mod stats;
pub mod status;
pub mod timeline;
