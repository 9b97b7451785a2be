//! `francis ui`.

use std::net::Ipv4Addr;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::output::Output;
use crate::lab::Lab;
use crate::observe::http;
use crate::observe::ui::guard::Token;
use crate::observe::ui::serve;

#[derive(Args)]
pub struct UiOptions {
    /// The port, on 127.0.0.1 [default: any free one]
    #[arg(long)]
    pub port: Option<u16>,
}

pub fn run(lab: &Lab, options: &UiOptions, output: Output) -> Result<()> {
    lab.state()?;
    let listener = http::bind((Ipv4Addr::LOCALHOST, options.port.unwrap_or(0)).into())?;
    let token = Token::new()?;
    let url = format!("http://{}/{token}/", listener.local_addr()?);
    output.emit(&json!({ "url": url }), |_| url.clone())?;
    if !output.json {
        eprintln!(
            "Open that in a browser. Whoever has it can fail the lab's links. Ctrl-C ends this."
        );
    }
    serve(lab.clone(), token, listener)
}
