//! What users write: input files, quantities with units, and the settings of a link.

pub mod dilation;
pub mod input;
pub mod link;
pub mod plugin;
pub mod queue;
pub mod units;

/// Implements `Display`, `FromStr` and serde for an enum that has `ALL` and `name`, and whose variant
/// `Own` holds a plug-in's folder.
macro_rules! text_by_name {
    ($type:ty, $what:literal) => {
        impl $type {
            /// The folder of a user's own plug-in.
            pub fn folder(self) -> Option<$crate::config::plugin::Folder> {
                if let Self::Own(folder) = self { Some(folder) } else { None }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let names = Self::ALL.map(Self::name).join(", ");
                let known =
                    Self::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(text.trim()));
                let own = || $crate::config::plugin::Folder::parse(text.trim()).map(Self::Own);
                known.or_else(own).ok_or_else(|| {
                    format!("no {} {text:?} (use {names}, or ./FOLDER for your own)", $what)
                })
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use text_by_name;
