//! `francis metrics`.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::output::Output;
use crate::failure::is_bad_input;
use crate::lab::Lab;
use crate::observe::http;
use crate::observe::metrics::exposition::Exposition;
use crate::observe::metrics::{collect, serve};

#[derive(Args)]
pub struct MetricsOptions {
    /// A switch of the lab, or a stand-alone switch; by default, the whole lab
    pub switch: Option<String>,
    /// Serve /metrics here: a port on 127.0.0.1, or an address such as 0.0.0.0:9464
    #[arg(long, value_name = "ADDRESS", value_parser = listening_address)]
    pub listen: Option<SocketAddr>,
}

fn listening_address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = text.parse::<u16>().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| "give a port, or an IP address and a port, such as 0.0.0.0:9464 or [::]:9464")
}

pub fn run(
    lab: &Lab,
    MetricsOptions { switch, listen }: MetricsOptions,
    output: Output,
) -> Result<()> {
    let first = collect::read(lab, switch.as_deref());
    let Some(address) = listen else { return output.emit(&first?, Exposition::to_string) };
    match first {
        Err(error) if is_bad_input(&error) => return Err(error),
        // A service may well start before what it watches.
        Err(error) => tracing::warn!("francis_up is 0 for now: {error:#}"),
        Ok(_) => {}
    }
    let listener = http::bind(address)?;
    let url = format!("http://{}/metrics", listener.local_addr()?);
    output.emit(&json!({ "url": url }), |_| url.clone())?;
    serve(lab.clone(), switch, listener)
}
