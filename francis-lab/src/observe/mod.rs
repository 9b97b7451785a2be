//! Ways to look at a running lab: the page, metrics, captures and drawings.

pub mod answers;
pub mod capture;
pub mod drawing;
pub mod http;
pub mod metrics;
pub mod ui;
