//! The options of `francis fct` and `francis workload`. Doc comments here are the `--help` text.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::Result;
use clap::Args;
use francis_control::balancing::Balancer;
use francis_control::input::did_you_mean;
use francis_control::workload::{
    Interpolation, Pattern, ProbabilityUnit, Reading, SizeUnit, Workload,
};

use crate::cli::{Given, LabOptions, on_or_off};
use crate::experiment::span::Span;
use crate::failure::refuse;
use crate::lab::source;

#[derive(Args)]
#[command(after_help = "\
With no --rate, leafspine has 10mbit between switches and a tolerance of 400us; with no --host-rate,
its hosts have twice the rate. Hosts use cubic unless --cc is given.

Example:
  sudo francis fct leafspine --lb ecmp,hula,p4te --load 0.4,0.8 --duration 30s --repeat 3 --out results")]
pub struct FctOptions {
    #[command(flatten)]
    pub given: Given,
    /// The schemes to compare: ecmp, flowlet, hula, p4te. Add :on or :off to set one's rate control
    #[arg(long, value_delimiter = ',', default_value = "ecmp,hula,p4te", value_name = "SCHEMES")]
    pub lb: Vec<Scheme>,
    /// Flow sizes: websearch, datamining, or a CDF file
    #[arg(long, default_value = "websearch")]
    pub workload: String,
    /// Offered load, as shares of the edge switches' uplinks, such as 0.4,0.8 or 80%
    #[arg(long, value_delimiter = ',', default_value = "0.8", value_parser = load, value_name = "LOADS")]
    pub load: Vec<f64>,
    /// Who sends to whom: stride, all-to-all or incast
    #[arg(long, default_value = "stride")]
    pub pattern: Pattern,
    /// How long flows keep arriving
    #[arg(long, default_value = "30s", value_name = "TIME")]
    pub duration: Span,
    /// How much longer they get to finish
    #[arg(long, default_value = "60s", value_name = "TIME")]
    pub drain: Span,
    /// Runs of each scheme and load, each with other flows
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub repeat: u32,
    /// The same seed gives the same flows
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Multiplies every flow's size, so that a short run has more flows
    #[arg(long, default_value_t = 1.0, value_name = "FACTOR")]
    pub size_scale: f64,
    /// Where to put the results [default: the first free fct-N]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingOptions,
    #[command(flatten)]
    pub lab: LabOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Reading a CDF file")]
pub struct ReadingOptions {
    /// bytes, kilobytes or packets [default: from the file]
    #[arg(long, value_name = "UNIT")]
    pub size_unit: Option<SizeUnit>,
    /// linear or step [default: from the file]
    #[arg(long, value_name = "KIND")]
    pub interpolation: Option<Interpolation>,
    /// fraction or percent [default: from the file]
    #[arg(long, value_name = "UNIT")]
    pub probability: Option<ProbabilityUnit>,
}

impl ReadingOptions {
    /// A built-in wins over a file of the same name; `./NAME` reaches the file.
    pub fn read(&self, name: &str) -> Result<Workload> {
        let bytes = match Workload::builtin_text(name) {
            Some(text) => text.into(),
            None if !Path::new(name).exists() => {
                let (hint, known) =
                    (did_you_mean(name, Workload::BUILTINS), Workload::BUILTINS.join(" and "));
                refuse!("no file or built-in workload {name:?}{hint}; the built-ins are {known}")
            }
            None => source::read(Path::new(name))?,
        };
        let Self { size_unit: unit, interpolation, probability } = *self;
        Ok(Workload::parse(name, &bytes, Reading { unit, interpolation, probability })?)
    }
}

/// A balancer, and perhaps its own choice of rate control.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Scheme {
    pub lb: Balancer,
    pub rate_control: Option<bool>,
}

impl FromStr for Scheme {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (lb, rate_control) =
            text.split_once(':').map_or((text, None), |(lb, switch)| (lb, Some(switch)));
        Ok(Self { lb: lb.parse()?, rate_control: rate_control.map(on_or_off).transpose()? })
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            self.lb,
            self.rate_control.map_or("", |on| if on { ":on" } else { ":off" })
        )
    }
}

pub fn load(text: &str) -> Result<f64, &'static str> {
    let (number, whole) =
        text.trim().strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let load = number.trim().parse::<f64>().ok().map(|number| number / whole);
    load.filter(|&load| load > 0.0 && load <= 2.0)
        .ok_or("give a load above 0 and up to 2, such as 0.8 or 80%")
}
