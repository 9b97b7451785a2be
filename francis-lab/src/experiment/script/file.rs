//! Reads an experiment, as `docs/scripting.md` describes it, and checks all of it before anything runs.

use std::fmt::Display;
use std::time::Duration;

use anyhow::Result;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::Step::{self, Index, Key};
use francis_control::config::input::{Document, Format, did_you_mean};
use francis_control::workload::{Flow, Pattern, ReadOptions};

use super::events::Event;
use super::replay::{LARGE, Replay};
use super::scheme::{CommandParser, Scheme};
use super::sweep;
use super::syntax::{CommandEntry, Entries, File, WorkloadEntry};
use crate::experiment::arrivals::{Arrivals, parse_load, read_workload};
use crate::experiment::results::{Load, SizeClasses, SweepValue};
use crate::experiment::udp::{self, MAX_PACKETS_A_SECOND, Udp};
use crate::experiment::{ENDLESS, Span, Timing, has_repeats, monitor, size};
use crate::failure::{BadInput, is_bad_input, refuse};
use crate::lab::plugins;
use crate::lab::warnings::Warning;

const FORMAT: Format = Format {
    name: "an experiment",
    version: 1,
    accepted: "francis's own YAML or JSON (version 1), as in examples/experiments/",
};
const MAX_SCHEMES: usize = 32;
const MAX_NAME: usize = 40;
const MAX_FLOWS: usize = 10_000;
/// The limit on each of the lists of UDP streams, commands and events.
const MAX_ENTRIES: usize = 1000;

/// An experiment, at one value of its sweep if it has one.
pub struct Script {
    pub title: String,
    /// Each with its events, in order of time.
    pub schemes: Vec<(Scheme, Vec<Event>)>,
    pub sweep: Option<SweepValue>,
    pub timing: Timing,
    pub size_classes: SizeClasses,
    /// The names of the links to monitor.
    pub monitor: Vec<String>,
    pub repeat: u32,
    pub seed: u64,
    /// The workload's name, and the flows to draw from it.
    pub arrivals: Option<(String, Arrivals)>,
    pub loads: Vec<Load>,
    pub replay: Replay,
    pub tcp: Vec<Flow>,
    pub udp: Vec<Udp>,
    pub commands: Vec<CommandEntry>,
    pub warnings: Vec<Warning>,
}

/// What the command line changes in a file.
#[derive(Default)]
pub struct Overrides {
    /// The schemes to run. If it is empty, all of them run.
    pub schemes: Vec<String>,
    pub repeat: Option<u32>,
    pub seed: Option<u64>,
    pub duration: Option<Span>,
    /// The factor for `dilate: auto`, once it is chosen.
    pub auto_dilation: Option<Dilation>,
}

struct Reader<'a> {
    parser: CommandParser,
    document: &'a Document,
    options: &'a Overrides,
    file: File,
    duration: Duration,
}

impl Script {
    /// One script for each value of the file's sweep, or else one. The files that it names are
    /// relative to the working directory.
    pub fn parse(
        name: &str,
        bytes: &[u8],
        options: &Overrides,
        parser: CommandParser,
    ) -> Result<Vec<Self>> {
        let (ref document, file) = FORMAT.read::<File>(name, bytes)?;
        let read = |(sweep, file): (Option<SweepValue>, File)| {
            let reader = Reader { parser, document, options, file, duration: Duration::ZERO };
            match (reader.script(name), sweep) {
                (Err(error), Some(SweepValue { setting, value })) if is_bad_input(&error) => {
                    Err(BadInput(format!("{error:#}, when {setting} is {value}")).into())
                }
                (script, sweep) => Ok(Self { sweep, ..script? }),
            }
        };
        sweep::files(document, file, parser)?.into_iter().map(read).collect()
    }
}

impl Reader<'_> {
    fn script(mut self, name: &str) -> Result<Script> {
        self.check_sizes()?;
        let (mut schemes, options) = (self.schemes()?, self.options);
        let is_wanted =
            |it: &Scheme| options.schemes.is_empty() || options.schemes.contains(&it.name);
        // Every scheme gets the same traffic, so a load is a share of the first one's capacity.
        let first = schemes.iter().position(|it| is_wanted(&it.0)).unwrap_or_default();
        let given = options.duration.or(self.file.duration).map(|duration| duration.0);
        let replay = self.file.flows.as_ref().map(|it| Replay::read(it, &schemes[first].0, given));
        let replay = self.at(&[Key("flows")], replay.transpose())?.unwrap_or_default();
        self.duration = given.unwrap_or_else(|| replay.duration(&schemes[first].0));
        let timing = self.timing(&schemes)?;
        for (scheme, events) in &mut schemes {
            *events = self.events(scheme)?;
        }
        schemes.retain(|(scheme, _)| is_wanted(scheme));

        let (file, first) = (&self.file, &schemes[0].0);
        let seed = options.seed.or(file.seed).unwrap_or(1);
        let workload = file.workload.as_ref().map(|entry| self.workload(entry, first, seed));
        let (arrivals, loads) = workload.transpose()?.unzip();
        let loads = loads.unwrap_or(vec![Load::Listed]);
        if timing.warmup.is_some() && loads[0].share().is_none() {
            let cause = "a warm-up needs a workload whose flows keep arriving (leave it out)";
            return self.refuse(&[Key("warmup")], cause);
        }
        let monitor = file.monitor.clone().map(|names| names.0).unwrap_or_default();
        self.at(&[Key("monitor")], monitor::ports(&first.plan, &monitor))?;
        let classes = file.size_classes.as_ref().map(|limits| size::classes(&limits.0.join(",")));
        let classes = classes.transpose().or_else(|it| self.refuse(&[Key("size_classes")], it))?;
        Ok(Script {
            title: file.title.clone().unwrap_or_else(|| name.to_owned()),
            sweep: None,
            timing,
            size_classes: classes.unwrap_or_default(),
            monitor,
            repeat: options.repeat.or(file.repeat).unwrap_or(1),
            seed,
            arrivals: file.workload.as_ref().map(|entry| entry.name.clone()).zip(arrivals),
            loads,
            replay,
            tcp: self.tcp(first)?,
            udp: self.udp(&schemes)?,
            commands: self.commands(first)?,
            warnings: super::warnings::of(file, &schemes),
            schemes,
        })
    }

    fn refuse<T>(&self, path: &[Step<'_>], cause: impl Display) -> Result<T> {
        Err(self.document.error_at(path, cause).into())
    }

    /// Adds the file's line at `path` to an error about bad input.
    fn at<T>(&self, path: &[Step<'_>], result: Result<T>) -> Result<T> {
        match result {
            Err(error) if is_bad_input(&error) => self.refuse(path, format!("{error:#}")),
            other => other,
        }
    }

    fn check_sizes(&self) -> Result<()> {
        let file = &self.file;
        let lists = [
            ("schemes", file.schemes.as_ref().map_or(1, |schemes| schemes.0.len()), MAX_SCHEMES),
            ("tcp", file.tcp.len(), MAX_FLOWS),
            ("udp", file.udp.len(), MAX_ENTRIES),
            ("commands", file.commands.len(), MAX_ENTRIES),
            ("events", file.events.len(), MAX_ENTRIES),
        ];
        if let Some((key, count, most)) = lists.into_iter().find(|&(_, count, most)| count > most) {
            return self
                .refuse(&[Key(key)], format!("{key} has {count} entries (use at most {most})"));
        }
        match self.options.duration.or(file.duration) {
            None if file.flows.is_none() => {
                return self.refuse(&[], "`duration` is missing (give one such as 10s)");
            }
            Some(Span(Duration::ZERO)) => {
                return self.refuse(&[Key("duration")], "the duration is 0 (give one such as 10s)");
            }
            _ => {}
        }
        if file.repeat.is_some_and(|repeat| !(1..=1000).contains(&repeat)) {
            return self.refuse(&[Key("repeat")], "repeat is out of range (use 1 to 1000)");
        }
        let listed = file.tcp.len() + file.udp.len() + file.commands.len();
        if file.workload.is_none() && file.flows.is_none() && listed == 0 {
            let cause = "there is no traffic (add workload, flows, tcp, udp or commands)";
            return self.refuse(&[], cause);
        }
        Ok(())
    }

    fn timing(&self, schemes: &[(Scheme, Vec<Event>)]) -> Result<Timing> {
        let File { warmup, drain, interval, .. } = self.file;
        let [warmup, drain, interval] = [warmup, drain, interval].map(|it| it.map(|span| span.0));
        let timing = Timing { warmup, duration: self.duration, drain, interval };
        for dilation in schemes.iter().filter_map(|(scheme, _)| scheme.dilation()) {
            timing.check(dilation).or_else(|(key, cause)| self.refuse(&[Key(key)], cause))?;
        }
        let is_undecided = schemes.iter().any(|(scheme, _)| scheme.dilation().is_none());
        Ok(if is_undecided { timing.without_drain() } else { timing })
    }

    /// All the file's schemes, as yet with no events.
    fn schemes(&self) -> Result<Vec<(Scheme, Vec<Event>)>> {
        let Overrides { schemes: ref wanted, auto_dilation, .. } = *self.options;
        let only = [("default".to_owned(), Entries::default())];
        let listed = self.file.schemes.as_ref().map(|schemes| &schemes.0[..]);
        let all = listed.filter(|listed| !listed.is_empty()).unwrap_or(&only);
        let names: Vec<&str> = all.iter().map(|(name, _)| name.as_str()).collect();
        let is_bad =
            |name: &&str| !(1..=MAX_NAME).contains(&name.len()) || name.contains(char::is_control);
        if has_repeats(&names) || names.iter().any(is_bad) {
            let cause = format!("each scheme needs a name of its own, of up to {MAX_NAME} bytes");
            return self.refuse(&[Key("schemes")], cause);
        }
        if let Some(name) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
            let (hint, known) = (did_you_mean(name, names.iter().copied()), names.join(", "));
            refuse!("no scheme {name:?}{hint}; the file has {known}");
        }
        let scheme = |(index, entry)| {
            Scheme::new(self.document, &self.file, index, entry, self.parser, auto_dilation)
        };
        let schemes = all.iter().enumerate().map(scheme).collect::<Result<Vec<_>>>()?;
        for Scheme { lab, .. } in &schemes {
            let used = schemes.iter().map(|scheme| &scheme.plan.parameters);
            self.at(&[], plugins::check_parameters(&lab.parameters, used))?;
        }
        Ok(schemes.into_iter().map(|scheme| (scheme, Vec::new())).collect())
    }

    fn events(&self, scheme: &Scheme) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        for (index, entry) in self.file.events.iter().enumerate() {
            let at = self.time("events", index, entry.at.0)?;
            let path = [Key("events"), Index(index), Key("do")];
            events.push(self.at(&path, (self.parser.event)(at, &entry.command, scheme))?);
        }
        events.sort_by_key(|event| event.at);
        Ok(events)
    }

    fn workload(
        &self,
        entry: &WorkloadEntry,
        scheme: &Scheme,
        seed: u64,
    ) -> Result<(Arrivals, Vec<Load>)> {
        let reading = ReadOptions {
            unit: entry.size_unit.map(|it| it.0),
            interpolation: entry.interpolation.map(|it| it.0),
            probability: entry.probability.map(|it| it.0),
        };
        let arrivals = Arrivals {
            workload: self
                .at(&[Key("workload"), Key("name")], read_workload(&entry.name, reading))?,
            pattern: entry.pattern.map_or(Pattern::Stride, |it| it.0),
            size_scale: entry.size_scale.unwrap_or(1.0),
        };
        let words = entry.load.as_ref().map_or("0.8".to_owned(), |words| words.0.join(","));
        let path = [Key("workload"), Key("load")];
        let shares = match words.split(',').map(parse_load).collect::<Result<Vec<_>, _>>() {
            Ok(shares) if shares.len() <= MAX_SCHEMES && !has_repeats(&shares) => shares,
            Ok(_) => {
                return self.refuse(&path, format!("give up to {MAX_SCHEMES} different loads"));
            }
            Err(cause) => return self.refuse(&path, cause),
        };
        let loads =
            self.at(&path[..1], arrivals.loads(&shares, &scheme.layout, seed, self.duration))?;
        Ok((arrivals, loads))
    }

    fn tcp(&self, scheme: &Scheme) -> Result<Vec<Flow>> {
        let flows = self.file.tcp.iter().enumerate().map(|(index, entry)| {
            let [src, dst] = self.ends("tcp", index, [&entry.from, &entry.to], scheme)?;
            let (start, bytes) =
                (self.time("tcp", index, entry.at.0)?, entry.size.map_or(ENDLESS, |it| it.0.0));
            Ok(Flow { start, src, dst, bytes, large: bytes >= LARGE })
        });
        flows.collect()
    }

    fn udp(&self, schemes: &[(Scheme, Vec<Event>)]) -> Result<Vec<Udp>> {
        let cables = schemes.iter().flat_map(|(scheme, _)| &scheme.plan.cables);
        let mtu = cables.map(|cable| cable.settings.mtu.bytes()).min().unwrap_or(1500);
        let (most, mut all, mut packets) =
            (u64::from(mtu) + 14 - udp::HEADERS, Vec::<Udp>::new(), 0.0);
        let least = schemes.iter().filter_map(|(scheme, _)| scheme.dilation()).min();
        let factor = f64::from(least.unwrap_or(Dilation::MAX).factor());
        for (index, entry) in self.file.udp.iter().enumerate() {
            let refuse =
                |key, cause: &str| self.refuse(&[Key("udp"), Index(index), Key(key)], cause);
            let [from, to] = self.ends("udp", index, [&entry.from, &entry.to], &schemes[0].0)?;
            let payload = entry.payload.map_or(1200, |it| it.0.0);
            if !(udp::MIN_PAYLOAD..=most).contains(&payload) {
                return refuse(
                    "payload",
                    &format!("a payload has 4 to {most} bytes on these links"),
                );
            }
            let bits = entry.rate.bits_per_second().map_or(f64::INFINITY, |bits| bits as f64);
            let rate = bits / ((payload + udp::HEADERS) * 8) as f64;
            packets += rate / factor;
            if packets > MAX_PACKETS_A_SECOND {
                let mend = "lower the rates, raise the payloads, or run iperf3 -u under commands";
                return refuse(
                    "rate",
                    &format!(
                        "the streams come to over {MAX_PACKETS_A_SECOND} packets a second of the wall \
                         clock ({mend})"
                    ),
                );
            }
            let port = entry.port.unwrap_or(udp::FIRST_PORT + index as u16);
            if port == 0 || all.iter().any(|other| (other.to, other.port) == (to, port)) {
                return refuse(
                    "port",
                    &format!("port {port} of {} is not free (give another)", entry.to),
                );
            }
            let at = self.time("udp", index, entry.at.0)?;
            if (self.duration - at).as_secs_f64() * rate >= udp::MAX_PACKETS.into() {
                let cause = format!(
                    "a stream can number only {} packets (lower the rate, or split it into streams)",
                    udp::MAX_PACKETS
                );
                return refuse("rate", &cause);
            }
            all.push(Udp {
                from,
                to,
                at,
                packets_per_second: rate,
                payload: payload as usize,
                port,
            });
        }
        Ok(all)
    }

    fn commands(&self, scheme: &Scheme) -> Result<Vec<CommandEntry>> {
        for (index, entry) in self.file.commands.iter().enumerate() {
            self.at(&[Key("commands"), Index(index), Key("host")], scheme.plan.node(&entry.host))?;
            self.time("commands", index, entry.at.0)?;
            if entry.run.trim().is_empty() || entry.run.contains('\0') {
                return self
                    .refuse(&[Key("commands"), Index(index), Key("run")], "this is no command");
            }
        }
        Ok(self.file.commands.clone())
    }

    fn ends(
        &self,
        list: &str,
        index: usize,
        names: [&String; 2],
        scheme: &Scheme,
    ) -> Result<[usize; 2]> {
        let host = |key, name: &String| {
            self.at(&[Key(list), Index(index), Key(key)], scheme.plan.host(name))
        };
        let [from, to] = [host("from", names[0])?, host("to", names[1])?];
        if from == to || !scheme.layout.has_path(from, to) {
            let cause = format!(
                "no path leads from {} to {} (name two connected hosts)",
                names[0], names[1]
            );
            return self.refuse(&[Key(list), Index(index)], cause);
        }
        Ok([from, to])
    }

    fn time(&self, list: &str, index: usize, at: Duration) -> Result<Duration> {
        if at >= self.duration {
            let cause =
                format!("{at:?} is not within the duration of {:?} (change either)", self.duration);
            return self.refuse(&[Key(list), Index(index), Key("at")], cause);
        }
        Ok(at)
    }
}
