//! The built-in balancers. The plug-ins among them use only [`crate::balancer`], so each of their
//! files also works as a user's own.

pub mod conga;
pub mod drill;
mod guided;
pub mod spray;

pub use self::guided::{Ecmp, Hula, P4te, Wecmp};

/// The plug-in balancer that a switch runs. The number is fixed when its program is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Plugin {
    Spray = 1,
    Drill,
    Conga,
    /// A user's own, which is linked into the program.
    Linked,
}
