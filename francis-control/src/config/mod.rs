//! What users write: input files, quantities with units, and the settings of a link.

pub mod input;
pub mod link;
pub mod units;
