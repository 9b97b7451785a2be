//! The whole `francis` program as a library, so that you can add an [`Algorithm`] of your own to it.
//! Your program then has every command, and its switches and simulator know the algorithm by name.
//! See `docs/algorithms.md`, and `examples/colouring.rs` in this crate.

mod bench;
mod commands;
mod controller;
mod experiment;
mod failure;
mod folder;
mod input;
mod interrupt;
mod lab;
mod machine;
mod observe;
mod overwrite;
mod plugin;
mod progress;
mod sim;
mod slurm;
mod soak;
mod text;

pub use francis_common::{Port, SwitchId};
pub use francis_control::algorithms::catalogue;
pub use francis_control::engine::catalogue::{Answer, Catalogue, Setup};
pub use francis_control::engine::{
    Algorithm, Neighbour, Place, Ports, Round, Status, Tree, Weight,
};

pub use self::commands::main;
