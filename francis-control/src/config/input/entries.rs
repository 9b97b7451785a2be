//! Mappings whose keys are the user's own.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Deserialize, MapAccess, Visitor};

/// Reads a mapping in the file's order. `expected` is for the error if it is no mapping.
pub fn entries<'de, T: Deserialize<'de>>(
    expected: &'static str,
) -> impl Visitor<'de, Value = Vec<(String, T)>> {
    InOrder(expected, PhantomData)
}

struct InOrder<T>(&'static str, PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for InOrder<T> {
    type Value = Vec<(String, T)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
