//! Reads a workload from a file. A built-in workload is the text of such a file.

use super::{ReadOptions, Workload, cdf, table};
use crate::config::input::{self, InputError};

/// From Alizadeh et al., "Data Center TCP (DCTCP)", SIGCOMM 2010.
const WEB_SEARCH: &str = "bytes cdf\n0 0\n1e4 0.15\n2e4 0.2\n3e4 0.3\n5e4 0.4\n8e4 0.53\n\
    2e5 0.6\n1e6 0.7\n2e6 0.8\n5e6 0.9\n1e7 0.97\n3e7 1\n";
/// From Greenberg et al., "VL2: A Scalable and Flexible Data Center Network", SIGCOMM 2009.
const DATA_MINING: &str = "bytes cdf\n0 0\n180 0.1\n216 0.2\n560 0.3\n900 0.4\n1100 0.5\n\
    1870 0.6\n3160 0.7\n1e4 0.8\n4e5 0.9\n3.16e6 0.95\n1e8 0.98\n1e9 1\n";

impl Workload {
    pub const BUILTINS: [&str; 2] = ["websearch", "datamining"];

    /// One of [`Self::BUILTINS`], in any letter case and with or without a hyphen.
    pub fn builtin(name: &str) -> Option<Self> {
        Self::parse(name, Self::builtin_text(name)?.as_bytes(), ReadOptions::default()).ok()
    }

    /// A built-in as a file, for [`Self::parse`].
    pub fn builtin_text(name: &str) -> Option<&'static str> {
        match name.trim().to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "websearch" => Some(WEB_SEARCH),
            "datamining" => Some(DATA_MINING),
            _ => None,
        }
    }

    /// Reads a cumulative distribution of at most [`input::MAX_BYTES`], in a form that
    /// `docs/workloads.md` lists.
    pub fn parse(file_name: &str, bytes: &[u8], reading: ReadOptions) -> Result<Self, InputError> {
        let text = input::decode_text(file_name, bytes)?;
        let table = table::read(file_name, &text).map_err(|error| {
            if !text.trim_start().starts_with(['{', '[', '<']) {
                return error;
            }
            let message = "this is JSON or XML; a workload is read from a text or CSV table, with \
                           a size and a cumulative probability on each line";
            InputError::new(file_name, None, message)
        })?;
        cdf::interpret(file_name, &table, reading)
    }
}
