//! `francis path`.

use anyhow::{Result, bail};
use clap::Args;

use super::output::Output;
use crate::lab::Lab;
use crate::lab::query::path::{Flow, report};

#[derive(Args)]
pub struct FlowOptions {
    /// The sending host
    pub src: String,
    /// The receiving host
    pub dst: String,
    /// A UDP flow with these ports
    #[arg(long, value_name = "SPORT:DPORT", value_parser = port_pair, conflicts_with = "tcp")]
    pub udp: Option<(u16, u16)>,
    /// A TCP flow with these ports
    #[arg(long, value_name = "SPORT:DPORT", value_parser = port_pair)]
    pub tcp: Option<(u16, u16)>,
    /// Over IPv6
    #[arg(short = '6')]
    pub ipv6: bool,
}

fn port_pair(text: &str) -> Result<(u16, u16), &'static str> {
    let pair = text.split_once(':').and_then(|(a, b)| Some((a.parse().ok()?, b.parse().ok()?)));
    pair.ok_or("give two ports from 0 to 65535, such as 40000:5201")
}

pub fn run(lab: &Lab, options: FlowOptions, output: Output) -> Result<()> {
    let FlowOptions { src, dst, udp, tcp, ipv6 } = options;
    let flow = &Flow { src, dst, udp, tcp, ipv6 };
    let report = report(lab, flow)?;
    output.emit(&report, |report| report.path.join(" -> "))?;
    match report.lost {
        Some(why) => bail!("the flow does not reach {}: {why}", flow.dst),
        None => Ok(()),
    }
}
