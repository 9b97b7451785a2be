//! Tells bad input (exit code 2) from other failures (exit code 1).

use francis_control::config::input::InputError;
use francis_switch::daemon::Refusal;

/// An error in the user's input. The exit code is 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

/// Returns early with a [`BadInput`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::failure::BadInput(format!($($message)*)).into())
    };
}
pub(crate) use refuse;

pub fn is_bad_input(error: &anyhow::Error) -> bool {
    error
        .chain()
        .any(|cause| cause.is::<BadInput>() || cause.is::<InputError>() || cause.is::<Refusal>())
}
