//! What users write: input files, quantities with units, and the settings of a link.

pub mod dilation;
pub mod input;
pub mod link;
pub mod queue;
pub mod units;

/// Implements `Display` and `FromStr` for an enum that has `ALL` and `name`.
macro_rules! text_by_name {
    ($type:ty, $what:literal) => {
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
                known.ok_or_else(|| format!("no {} {text:?} (use {names})", $what))
            }
        }
    };
}
pub(crate) use text_by_name;
