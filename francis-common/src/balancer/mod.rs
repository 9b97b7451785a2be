//! What a load balancer implements, and all that it can see. `docs/plugins.md` explains it.
//!
//! `francis new` copies this folder for the user, so it imports only the few files that go with it.

#[doc(hidden)]
pub mod abi;
mod fields;
mod hooks;
mod packet;
mod switch;
mod testing;

pub use self::fields::{Counter, Flowlets, Parameter, Table};
pub use self::hooks::Balancer;
pub use self::packet::Packet;
pub use self::switch::Switch;
pub use self::testing::TestSwitch;
pub use crate::port_set::PortSet;
pub use crate::{Port, SwitchId};

/// Declares a balancer's struct. Each switch has its own copy of the fields.
///
/// A field is a [`Parameter`] with its default value, a [`Counter`], a [`Table`] or [`Flowlets`].
#[doc(hidden)]
#[macro_export]
macro_rules! __balancer {
    ($(#[$meta:meta])* pub struct $name:ident {
        $($(#[$field_meta:meta])* $field:ident: $type:ty $(= $default:expr)?),* $(,)?
    }) => {
        $(#[$meta])*
        #[repr(C)]
        pub struct $name {
            $($(#[$field_meta])* $field: $type),*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $crate::balancer::abi::FieldType::initial(0 $(+ $default)?)),* }
            }
        }

        impl $crate::balancer::abi::Declared for $name {
            const FIELDS: &[$crate::balancer::abi::Field] = &[$($crate::balancer::abi::Field {
                name: stringify!($field),
                kind: <$type as $crate::balancer::abi::FieldType>::KIND,
                word: core::mem::offset_of!($name, $field) / 8,
                default: 0 $(+ $default)?,
            }),*];
        }

        const _: () = assert!(
            size_of::<$name>() <= size_of::<$crate::balancer::abi::State>(),
            "a balancer's fields may take at most 512 KiB"
        );

        #[doc(hidden)]
        pub type Exported = $name;
    };
}
pub use __balancer as balancer;
