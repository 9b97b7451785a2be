//! The daemon's part of clock synchronisation. It never touches the machine's own clock.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use francis_common::maps::Switch;
use francis_common::oscillator::SyncStamps;
use francis_common::probe::protocol;
use francis_common::{Port, SwitchId};
use francis_control::apps::clock::{ClockTree, Discipline, Output, Settings, Sync, Timestamps};
use francis_control::apps::suite::ClockApp;
use francis_control::detection::Detector;

use super::ports::Ports;
use super::sender::Sender;
use super::timer::now;
use crate::api::ClockReport;
use crate::config::SwitchConfig;
use crate::dataplane::Mapped;
use crate::time;

pub struct Clock {
    switch: Arc<Mapped<Switch>>,
    discipline: Discipline,
    app: ClockApp,
    /// Whether the switch's clock stands for the machine's time of day, as on a server.
    is_time_of_day: bool,
}

/// How far the time of day is ahead of the monotonic clock.
fn time_of_day_lead() -> u64 {
    time::nanos(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()).wrapping_sub(time::now())
}

impl Clock {
    pub fn new(config: &SwitchConfig, switch: &Arc<Mapped<Switch>>) -> Option<Self> {
        let (app, is_time_of_day) = (config.apps.clock?, !config.shared_clock);
        let lead = if is_time_of_day { time_of_day_lead() } else { 0 };
        switch.oscillator.set(
            time::now(),
            lead.wrapping_add(time::nanos(app.offset.0)),
            app.drift_ppm,
        );
        let settings =
            Settings { interval: app.interval.0, max_drift_ppm: app.max_drift_ppm, noise: None };
        let discipline = Discipline::new(SwitchId(config.id), settings);
        Some(Self { switch: switch.clone(), discipline, app, is_time_of_day })
    }

    fn own_time(&self) -> u64 {
        self.switch.oscillator.at(time::now())
    }

    /// `None` if the frame is malformed.
    pub fn handle_sync(&mut self, port: Port, payload: &[u8]) -> Option<()> {
        let (([asked, parent, answered], message), own_time) =
            (SyncStamps::split(payload)?, self.own_time());
        let (sync, stamps) = (Sync::parse(message).ok()?, Timestamps { asked, parent, answered });
        self.discipline.handle_sync(own_time, port, sync, stamps);
        Some(())
    }

    pub fn handle_link_up(&mut self, port: Port) {
        self.discipline.handle_link_up(port);
    }

    /// Returns when to be called again.
    pub fn drive(
        &mut self,
        tree: &mut ClockTree,
        detector: &mut Detector,
        ports: &Ports,
        sender: &mut Sender,
    ) -> Result<Option<Duration>> {
        let own_time = self.own_time();
        let discipline = &mut self.discipline;
        while let Some(orientation) = tree.poll_change() {
            discipline.handle_tree(own_time, orientation);
        }
        if discipline.poll_timeout().is_some_and(|deadline| deadline <= own_time) {
            discipline.handle_timeout(own_time);
        }
        let wait = discipline.poll_timeout().map(|deadline| deadline.saturating_sub(own_time));
        let next = wait.map(|wait| now() + Duration::from_nanos(wait));
        while let Some(output) = discipline.poll_output() {
            match output {
                Output::Send { port, sync } => {
                    let body = [&[0; SyncStamps::LEN][..], &sync.to_bytes()].concat();
                    sender.control(ports, port, protocol::CLOCK, &body)?;
                }
                Output::Ping(port) => detector.handle_alert(now(), port),
            }
        }
        Ok(next)
    }

    pub fn report(&self, tree: &ClockTree, ports: &Ports) -> ClockReport {
        let read_at_ns = time::now();
        let own_time = self.switch.oscillator.at(read_at_ns);
        let reading = self.discipline.read(own_time);
        let machine_time =
            read_at_ns.wrapping_add(if self.is_time_of_day { time_of_day_lead() } else { 0 });
        let shallow = tree.shallow();
        ClockReport {
            offset_ns: own_time.wrapping_add_signed(reading.correction).wrapping_sub(machine_time)
                as i64,
            read_at_ns,
            drift_ppm: self.app.drift_ppm,
            parent: reading.parent.and_then(|port| ports.get(port)?.neighbour.clone()),
            candidates: shallow.map(|(shallow, _)| shallow.candidates.clone()).unwrap_or_default(),
            rounds: shallow.map(|(_, rounds)| rounds),
            reading,
        }
    }
}
