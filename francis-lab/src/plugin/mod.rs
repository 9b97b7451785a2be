//! Users' own balancers and reactions: making a folder for one, and building it.

mod build;
mod interface;
mod ir;
mod scaffold;
mod toolchain;
mod verify;

pub use self::build::{LINK_COMMAND, build, link_here};
pub use self::interface::Kind;
pub use self::scaffold::create;
pub use self::toolchain::sysroot;
