//! The source that a plug-in is compiled with. It is part of this program, so it needs no checkout.

use std::path::Path;
use std::{fmt, fs, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Balancer,
    Reaction,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Balancer { "balancer" } else { "reaction" })
    }
}

/// Where a plug-in's folder has its source.
pub const SOURCE: &str = "src/lib.rs";

macro_rules! of_common {
    ($($path:literal),*) => {
        &[$(($path, include_str!(concat!("../../../francis-common/src/", $path)))),*]
    };
}

pub const FILES: &[(&str, &str)] = of_common![
    "balancer/abi.rs",
    "balancer/fields.rs",
    "balancer/hooks.rs",
    "balancer/mod.rs",
    "balancer/packet.rs",
    "balancer/switch.rs",
    "balancer/testing.rs",
    "flowlet.rs",
    "id.rs",
    "port_set.rs",
    "reaction.rs",
    "shared.rs"
];

/// The start of the root of the crate `francis`, which those files make up.
pub const ROOT: &str = "\
#![allow(dead_code, unexpected_cfgs, unused_macros)]

pub mod balancer;
mod flowlet;
mod id;
mod port_set;
pub mod reaction;
mod shared;

pub use id::{Port, SwitchId};
";

pub fn write(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder.join("balancer"))?;
    FILES.iter().try_for_each(|(path, text)| fs::write(folder.join(path), text))
}
