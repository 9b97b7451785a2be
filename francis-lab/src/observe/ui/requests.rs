//! What the page posts, turned into the commands that do the work.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::failure::BadInput;
use crate::lab::query::path;
use crate::lab::{Lab, faults};

pub fn link(lab: &Lab, body: &[u8]) -> Result<impl Serialize> {
    Ok(json!({ "links": faults::change_link(lab, &parse(body)?)? }))
}

pub fn path(lab: &Lab, body: &[u8]) -> Result<impl Serialize> {
    let report = path::report(lab, &parse(body)?)?;
    let mut answer = serde_json::to_value(&report)?;
    answer["links"] = report.cables.into();
    Ok(answer)
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, BadInput> {
    serde_json::from_slice(body).map_err(|error| BadInput(format!("bad request: {error}")))
}
