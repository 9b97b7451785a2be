//! The plan of an update, and its report and timeline.

pub mod job;
pub mod report;
pub mod timeline;
