//! The options of clock synchronisation and multicast.

use clap::{Args, ValueEnum};
use francis_control::suite::{Apps, ClockApp, MulticastApp};
use francis_control::units::Delay;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum App {
    /// Always on
    Routing,
    Clock,
    Multicast,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Clocks and multicast")]
pub struct AppOptions {
    /// What to run beside routing
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    apps: Vec<App>,
    /// The time between waves of sync frames
    #[arg(long, value_name = "TIME", default_value_t = ClockApp::default().interval)]
    sync_interval: Delay,
    /// How many roots to try for the clock's tree
    #[arg(long, default_value_t = ClockApp::default().roots)]
    roots: u16,
    /// Each switch's clock starts up to this far ahead of the machine's
    #[arg(long, value_name = "TIME", default_value = "10ms")]
    clock_offset: Delay,
    /// And runs up to this many parts in a million fast or slow
    #[arg(long, value_name = "PPM", default_value_t = 100, value_parser = clap::value_parser!(u32).range(0..=10_000))]
    clock_drift: u32,
    /// How many times the shortest a multicast path may be
    #[arg(long, default_value_t = MulticastApp::default().stretch)]
    stretch: u16,
    /// The most 4-byte rules in a multicast header; a larger tree is flooded
    #[arg(long, value_name = "RULES", default_value_t = MulticastApp::default().rules)]
    header_rules: u16,
}

impl AppOptions {
    pub fn choose(&mut self, clock: bool, multicast: bool) {
        self.apps = [clock.then_some(App::Clock), multicast.then_some(App::Multicast)]
            .into_iter()
            .flatten()
            .collect();
    }

    /// The clock's offset and drift are the greatest of any switch.
    pub fn apps(&self) -> Apps {
        let clock = ClockApp {
            interval: self.sync_interval,
            roots: self.roots,
            max_drift_ppm: (2 * self.clock_drift).max(1),
            offset: self.clock_offset,
            drift_ppm: self.clock_drift.into(),
        };
        let multicast = MulticastApp { stretch: self.stretch, rules: self.header_rules };
        Apps {
            clock: self.apps.contains(&App::Clock).then_some(clock),
            multicast: self.apps.contains(&App::Multicast).then_some(multicast),
        }
    }
}
