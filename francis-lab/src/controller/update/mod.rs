//! The plan of an update, and its report and timeline.

pub mod plan;
pub mod report;
pub mod timeline;
