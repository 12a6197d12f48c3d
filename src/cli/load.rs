//! `vpnrr load`: synthetic PEs against any reflector.

pub(super) mod output;
mod replay;

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::{ValueEnum, value_parser};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::{Error, Result};
use crate::config::BfdSettings;
use crate::lab::load::{
    self, Addresses, Bench, BfdReport, Checker, Distinct, Failure, Handshakes, Hosts, InternetTable, Member, Neighbors,
    Pace, Plan, Process, Reflector, Report, Scenario, Settings, Shape, Table, Wants, Workload,
};
use crate::wire::{Asn, Family};
use output::ProgressBar;

const EXAMPLES: &str = "\
Examples:
  vpnrr load --print-config vpnrr > load.toml && vpnrr run --config load.toml &
  vpnrr load
  vpnrr load --workload full --scenario late-peer,pe-down --json
  vpnrr load --chaos 10m --pid $(pidof vpnrr)
  vpnrr load --bfd 100ms --pid $(pidof vpnrr)
  vpnrr load --reflector 127.0.0.1:1179 --reflector 127.0.0.2:1179 --pace 500kB
  vpnrr load --replay table.mrt.gz --keep";

/// Load a reflector with synthetic PEs, check every delivery and time it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    /// Where the reflector listens; give it twice for a redundant pair
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:1179")]
    reflector: Vec<SocketAddr>,
    /// The address of the first PE; the others count up from it
    #[arg(long, value_name = "ADDRESS", default_value_t = Addresses::FIRST_SOURCE)]
    source: IpAddr,
    /// The AS of the reflector and the PEs
    #[arg(long, default_value_t = Addresses::ASN)]
    asn: Asn,
    /// The process of each reflector, to report its CPU time and memory; under --chaos it is also sent SIGHUP
    #[arg(long)]
    pid: Vec<u32>,
    /// Give up when a step has come no closer to its end for this long
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = duration)]
    timeout: Duration,
    /// How many sessions are brought up at once
    #[arg(long, value_name = "COUNT", default_value_t = Handshakes::FEW as u32, value_parser = clap::value_parser!(u32).range(1..))]
    handshakes: u32,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// After the report, keep the sessions and routes up until interrupted
    #[arg(long)]
    keep: bool,
    /// Bring up the PEs' sessions and filters, but feed no routes
    #[arg(long, conflicts_with_all = ["scenario", "all_scenarios", "chaos", "replay"])]
    no_routes: bool,
    /// Run BFD at this interval on each PE, and at the end time how soon a silent PE's routes go
    #[arg(long, value_name = "INTERVAL", value_parser = bfd_interval, conflicts_with_all = ["replay", "relay"])]
    bfd: Option<Duration>,
    /// Print a configuration for this reflector that matches the workload, and exit
    #[arg(long, value_name = "REFLECTOR", ignore_case = true)]
    print_config: Option<Reflector>,
    /// The reflector of a pair that --print-config is for [default: 1]
    #[arg(long, value_name = "N", requires = "print_config", conflicts_with = "replay")]
    member: Option<Member>,
    /// Feed the routes of an MRT table or update file, plain, gzip or bzip2, in place of a workload
    #[arg(long, value_name = "FILE", conflicts_with_all = ["WorkloadArgs", "ScenarioArgs", "pid", "relay"])]
    replay: Option<PathBuf>,
    /// Stand in for the reflector, as a relay that only copies UPDATEs
    #[arg(long, hide = true)]
    relay: bool,
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    scenarios: ScenarioArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Workload")]
struct WorkloadArgs {
    /// The workload whose dimensions the other flags change
    #[arg(long, value_name = "NAME", default_value = "rtc", ignore_case = true)]
    workload: Workload,
    /// The number of PEs
    #[arg(long, value_name = "N")]
    pes: Option<usize>,
    /// The number of VPNs
    #[arg(long, value_name = "N")]
    vpns: Option<usize>,
    /// The PEs in each VPN
    #[arg(long, value_name = "N")]
    sites: Option<usize>,
    /// Only this many PEs have VRFs; the others just take the routes
    #[arg(long, value_name = "N")]
    sources: Option<usize>,
    /// The routes in each VRF; in the unicast workload, those of IPv4
    #[arg(long, value_name = "N")]
    routes: Option<usize>,
    /// The routes that share a label and attributes
    #[arg(long, value_name = "N")]
    group: Option<usize>,
    /// What each such group has of its own
    #[arg(long, value_name = "WHAT", ignore_case = true)]
    distinct: Option<Distinct>,
    /// What each PE wants
    #[arg(long, ignore_case = true)]
    wants: Option<Wants>,
    /// vpnv4, vpnv6 or evpn [default: vpnv4]
    #[arg(long)]
    family: Option<Family>,
    /// The RTs on each route
    #[arg(long, value_name = "N", default_value_t = 1)]
    rts: usize,
    /// The PEs that offer each route: 1 or 2, and up to 64 in the internet and unicast workloads
    #[arg(long, value_name = "N")]
    paths: Option<usize>,
    /// Send each PE's routes in random order
    #[arg(long)]
    shuffle: bool,
    /// Make a few VPNs large and most small
    #[arg(long)]
    skew: bool,
    /// The CP-ORF entries that each PE has during the load
    #[arg(long, value_name = "N", default_value_t = 0)]
    cp_orf: usize,
    /// Where the hosts of those entries lie
    #[arg(long, value_name = "WHERE", default_value = "own", ignore_case = true)]
    cp_orf_hosts: Hosts,
    /// The most octets that each PE reads in a second, as in 2MB or 500kB
    #[arg(long, value_name = "RATE")]
    pace: Option<Pace>,
    /// The seed of all random choices
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

#[derive(clap::Args)]
#[command(next_help_heading = "On the loaded table")]
struct ScenarioArgs {
    /// The scenarios to run, separated by commas; with no name, none [default: join, and none for internet and unicast]
    #[arg(long, value_name = "NAME", num_args = 0.., value_delimiter = ',', ignore_case = true)]
    scenario: Option<Vec<Scenario>>,
    /// Run all scenarios
    #[arg(long, conflicts_with = "scenario")]
    all_scenarios: bool,
    /// The runs of each scenario [default: 21 for a change of filters, else 3]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    repeat: Option<u16>,
    /// How long churn and idling last
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = duration)]
    duration: Duration,
    /// The changes a second under churn and chaos
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=1_000_000))]
    rate: u32,
    /// Instead of scenarios, flap routes and filters, reset sessions and stall readers for this long
    #[arg(long, value_name = "TIME", value_parser = duration, conflicts_with_all = ["scenario", "all_scenarios"])]
    chaos: Option<Duration>,
}

fn duration(text: &str) -> std::result::Result<Duration, &'static str> {
    const LONGEST: Duration = Duration::from_secs(30 * 86_400);
    let time = humantime::parse_duration(text).ok().filter(|time| !time.is_zero() && *time <= LONGEST);
    time.ok_or("write a time above zero and up to 30 days, with its unit, as in 500ms, 30s or 10m")
}

fn bfd_interval(text: &str) -> std::result::Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).ok().filter(|time| BfdSettings::INTERVALS.contains(time));
    time.ok_or("write a time from 10ms to 60s, with its unit, as in 100ms")
}

impl WorkloadArgs {
    fn shape(&self) -> Shape {
        let named = self.workload.shape();
        let (pes, sources) = (self.pes.unwrap_or(named.pes), self.sources.or(named.sources));
        Shape {
            table: named.table,
            pes,
            vpns: self.vpns.unwrap_or(named.vpns),
            sites: self.sites.unwrap_or(if sources.is_some() { named.sites } else { named.sites.min(pes) }),
            sources,
            distinct: self.distinct.or(named.distinct),
            routes_per_vrf: self.routes.unwrap_or(named.routes_per_vrf),
            group: self.group.unwrap_or(named.group),
            wants: self.wants.unwrap_or(named.wants),
            family: self.family.unwrap_or(named.family),
            rts: self.rts,
            paths: self.paths.unwrap_or(named.paths.min(pes)),
            shuffle: self.shuffle,
            skew: self.skew,
            cp_orf: self.cp_orf,
            cp_orf_hosts: self.cp_orf_hosts,
            seed: self.seed,
            pace: self.pace.or(named.pace),
        }
    }
}

impl ScenarioArgs {
    fn has_stalls(&self) -> bool {
        self.chaos.is_some() || self.all_scenarios || self.named().contains(&Scenario::Stall)
    }

    fn named(&self) -> &[Scenario] {
        self.scenario.as_deref().unwrap_or(&[Scenario::Join])
    }

    /// The flag that asks for more than the load, if there is one.
    fn asking_flag(&self) -> Option<&'static str> {
        let has_names = self.scenario.as_ref().is_some_and(|names| !names.is_empty());
        let flags =
            [("--scenario", has_names), ("--all-scenarios", self.all_scenarios), ("--chaos", self.chaos.is_some())];
        flags.into_iter().find(|(_, is_given)| *is_given).map(|(flag, _)| flag)
    }
}

impl Args {
    fn addresses(&self) -> Result<Addresses> {
        let (reflector, twin) = match self.reflector[..] {
            [only] => (only, None),
            [first, second] if first != second => (first, Some(second)),
            _ => {
                return Err(Error::usage(
                    "give --reflector once, or for a pair twice, with different addresses or ports",
                ));
            }
        };
        if self.reflector.iter().any(|reflector| reflector.is_ipv4() != self.source.is_ipv4()) {
            return Err(Error::usage("--source and --reflector need addresses of the same IP version"));
        }
        if self.pid.len() > self.reflector.len() {
            return Err(Error::usage("give --pid at most once for each --reflector"));
        }
        if twin.is_some() && (self.replay.is_some() || self.relay) {
            return Err(Error::usage("--replay and --relay take only one --reflector"));
        }
        if twin.is_some() && self.bfd.is_some() {
            return Err(Error::usage("--bfd takes only one --reflector"));
        }
        Ok(Addresses { reflector, twin, source: self.source, asn: self.asn })
    }

    fn settings(&self, addresses: Addresses) -> Result<Settings> {
        let watch = |pid| Process::new(pid).map_err(|error| Error::Usage(format!("--pid {pid}: {error}")));
        Ok(Settings {
            addresses,
            timeout: self.timeout,
            handshakes: self.handshakes as usize,
            processes: self.pid.iter().copied().map(watch).collect::<Result<_>>()?,
            repeat: self.scenarios.repeat.map(usize::from),
            duration: self.scenarios.duration,
            rate: self.scenarios.rate,
            chaos: self.scenarios.chaos.is_some(),
            stalls: self.scenarios.has_stalls(),
        })
    }
}

fn print_configuration(reflector: Reflector, member: Option<Member>, pes: &Neighbors, addresses: &Addresses) -> Result {
    let text = match (addresses.twin, member) {
        (None, None) => load::configuration(reflector, pes, addresses).map_err(Error::usage),
        (None, Some(_)) => Err(Error::usage("--member needs a pair: give --reflector twice")),
        _ if reflector != Reflector::Vpnrr => Err(Error::usage("for a pair, --print-config knows only vpnrr")),
        _ => Ok(load::member_configuration(member.unwrap_or(Member::First), pes, addresses)),
    }?;
    Ok(io::stdout().write_all(text.as_bytes())?)
}

pub fn run(args: Args) -> Result {
    let (addresses, shape) = (args.addresses()?, args.workload.shape());
    if let Some(path) = &args.replay {
        return replay::run(path, &args, &addresses);
    }
    match shape.table {
        Table::Vpns => run_vpns(&args, shape, addresses),
        Table::Internet | Table::Unicast => run_internet(&args, shape, addresses),
    }
}

fn run_vpns(args: &Args, shape: Shape, addresses: Addresses) -> Result {
    let plan = Plan::new(shape).map_err(Error::Usage)?;
    if let Some(reflector) = args.print_config {
        let pes = Neighbors { bfd: args.bfd, ..Neighbors::of(&plan) };
        return print_configuration(reflector, args.member, &pes, &addresses);
    }
    if args.relay {
        return load::relay(&plan, &addresses).map_err(Error::failure);
    }
    let settings = args.settings(addresses)?;
    let connect = |bar: &ProgressBar| {
        let mut bench = Bench::connect(plan, settings, bar.observer())?;
        if let Some(interval) = args.bfd {
            bench.start_bfd(interval)?;
        }
        Ok(bench)
    };
    play(args, shape, connect, |bench, report| {
        exercise(bench, &args.scenarios, report)?;
        report.measurements.extend(bench.silence_a_pe()?);
        Ok(())
    })
}

fn run_internet(args: &Args, shape: Shape, addresses: Addresses) -> Result {
    if let Some(flag) = args.scenarios.asking_flag().or(args.bfd.map(|_| "--bfd")) {
        let workload = name(args.workload.workload);
        return Err(Error::Usage(format!("{flag} does not apply to --workload {workload}, which times only the load")));
    }
    let table = InternetTable::new(shape).map_err(Error::Usage)?;
    if let Some(reflector) = args.print_config {
        return print_configuration(reflector, args.member, &Neighbors::of_internet(&table), &addresses);
    }
    if args.relay {
        return load::relay_internet(&table, &addresses).map_err(Error::failure);
    }
    let settings = args.settings(addresses)?;
    let connect = |bar: &ProgressBar| Bench::connect_internet(table, settings, bar.observer());
    play(args, shape, connect, |bench, report| {
        report.measurements.push(bench.load()?);
        Ok(())
    })
}

/// Connects the PEs, takes the steps, and prints the report.
fn play<C: Checker>(
    args: &Args,
    shape: Shape,
    connect: impl FnOnce(&ProgressBar) -> std::result::Result<Bench<C>, Failure>,
    steps: impl FnOnce(&mut Bench<C>, &mut Report) -> std::result::Result<(), Failure>,
) -> Result {
    let mut report = Report::new(name(args.workload.workload), shape, args.reflector.len());
    let bar = ProgressBar::new();
    let outcome = connect(&bar).and_then(|mut bench| {
        report.connect_seconds = bench.connect_time.as_ref().map(Duration::as_secs_f64);
        let outcome = if args.no_routes { Ok(()) } else { steps(&mut bench, &mut report) };
        report.bfd = bench.bfd_report();
        // A failure of BFD is the cause of any BGP session that ends with it.
        report.bfd.as_ref().map_or(Ok(()), BfdReport::verdict)?;
        outcome.map(|()| bench)
    });
    bar.clear();
    report.error = outcome.as_ref().err().map(ToString::to_string);
    // A reader may act on the report at once, and interrupt us.
    let stop = (args.keep && outcome.is_ok()).then(interruption).transpose()?;
    let printed = output::report(&report, args.json);
    // A closed pipe must not hide a failed run.
    let mut bench = outcome?;
    printed?;
    let Some(stop) = stop else { return Ok(()) };
    output::kept(&bench.keep(&stop)?, args.json)
}

fn exercise(bench: &mut Bench, args: &ScenarioArgs, report: &mut Report) -> std::result::Result<(), Failure> {
    report.measurements.push(bench.load()?);
    if let Some(duration) = args.chaos {
        return report.chaos.insert(bench.chaos(duration)?).verdict();
    }
    // A stall is timed beside a plain flap.
    let all: Vec<_> = Scenario::value_variants().iter().copied().filter(|one| *one != Scenario::Flap).collect();
    for &scenario in if args.all_scenarios { &all } else { args.named() } {
        match bench.run(scenario) {
            Err(why @ Failure::NotOffered(_)) => report.skipped.push(format!("{}: {why}", name(scenario))),
            measurements => report.measurements.extend(measurements?),
        }
    }
    Ok(())
}

fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// A flag that SIGINT and SIGTERM set from now on, in place of ending the process.
pub(super) fn interruption() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag)).map_err(Error::failure)?;
    }
    Ok(flag)
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::NoReflector(_) => Self::NoDaemon(failure.to_string()),
            _ => Self::failure(failure),
        }
    }
}
