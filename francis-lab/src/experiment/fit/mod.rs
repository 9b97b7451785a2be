//! Whether an experiment fits this machine, and what would fit if it does not.

mod advice;
mod demand;
mod dilation;
mod model;
mod proposal;
#[cfg(test)]
mod tests;

pub use self::advice::{Advice, Measured, Sizing, forecast, least_dilation};
pub use self::demand::{Demand, Offer, Steady};
pub use self::proposal::Spelling;
