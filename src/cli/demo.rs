//! `vpnrr demo`: a reflector and its PEs in one process, on loopback and with no file.

use std::fmt::Display;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, thread};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::load::interruption;
use super::load::output::{ProgressBar, count, describe, time};
use super::{Error, Result};
use crate::config::{Config, LogFormat, LogLevel, MAX_SOCKET_PATH};
use crate::control::daemon::{Daemon, Origin};
use crate::control::logging;
use crate::engine::{Farewell, Handle, ShardThread};
use crate::lab::examples::{self, EXAMPLES, Example};
use crate::lab::load::{self, Addresses, Bench, Neighbors, Plan, Reflector, Settings, Shape, Workload, vpn_target};

const AFTER_HELP: &str = "\
Examples:
  vpnrr demo
  vpnrr demo --keep
  vpnrr demo two-vrfs";

/// Start a reflector on loopback, load a million routes, and watch a PE join a VPN
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Play a worked example of a filter instead
    #[arg(value_name = "NAME", value_parser = example(), ignore_case = true)]
    #[arg(conflicts_with_all = ["keep", "pes", "vpns", "routes"])]
    example: Option<&'static Example>,
    /// Stay up until interrupted, to try `vpnrr show` on the loaded table
    #[arg(long)]
    keep: bool,
    /// The number of PEs
    #[arg(long, value_name = "N", default_value_t = Workload::Rtc.shape().pes)]
    pes: usize,
    /// The number of VPNs
    #[arg(long, value_name = "N", default_value_t = Workload::Rtc.shape().vpns)]
    vpns: usize,
    /// The routes in each VRF
    #[arg(long, value_name = "N", default_value_t = Workload::Rtc.shape().routes_per_vrf)]
    routes: usize,
}

fn example() -> impl TypedValueParser<Value = &'static Example> {
    PossibleValuesParser::new(EXAMPLES.iter().map(|example| PossibleValue::new(example.name).help(example.summary)))
        .try_map(|name| Example::named(&name).ok_or("there is no such example"))
}

pub fn run(args: Args) -> Result {
    logging::start(LogLevel::Error, LogFormat::Text).map_err(Error::failure)?;
    logging::abort_on_panic();
    let outcome = args.example.map_or_else(|| load_and_join(&args), play);
    logging::flush();
    outcome
}

/// Runs a reflector for as long as `visit` takes. `configure` is given the path for its control socket. Unless
/// `keep_socket` is set, that file goes at once, so that a demo which is killed leaves nothing behind.
fn with_reflector(
    configure: impl FnOnce(&Path) -> Result<Config>,
    keep_socket: bool,
    visit: impl FnOnce(&Daemon) -> Result,
) -> Result {
    let no_place =
        |cause: &dyn Display| Error::Failure(format!("no place for the control socket: {cause}; set TMPDIR"));
    let directory = tempfile::Builder::new().prefix("vpnrr-demo-").tempdir().map_err(|cause| no_place(&cause))?;
    let socket = directory.path().join("vpnrr.sock");
    if socket.as_os_str().len() > MAX_SOCKET_PATH {
        return Err(no_place(&format_args!("{} is too long a path", socket.display())));
    }
    let daemon = Daemon::start(configure(&socket)?, Origin::Command).map_err(Error::failure)?;
    let _directory = keep_socket.then_some(directory);
    let outcome = visit(&daemon);
    daemon.stop(Farewell::Cease);
    outcome
}

fn play(example: &Example) -> Result {
    let configure = |socket: &Path| Ok(example.reflector_file(socket).parse()?);
    with_reflector(configure, false, |daemon| {
        match example.run(daemon.handle().listen_addresses()[0], &mut io::stdout()) {
            Err(examples::Failure::Narration(cause)) => Err(cause.into()),
            outcome => outcome.map_err(Error::failure),
        }
    })
}

fn addresses(reflector: SocketAddr) -> Addresses {
    Addresses { reflector, twin: None, source: Addresses::FIRST_SOURCE, asn: Addresses::ASN }
}

fn load_and_join(args: &Args) -> Result {
    let shape = Shape { pes: args.pes, vpns: args.vpns, routes_per_vrf: args.routes, ..Workload::Rtc.shape() };
    if shape.pes <= shape.sites {
        return Err(Error::Usage(format!("--pes must be above {0}: each VPN has {0} PEs, and one joins", shape.sites)));
    }
    let plan = Plan::new(shape).map_err(Error::Usage)?;
    let free_port = addresses((Ipv4Addr::LOCALHOST, 0).into());
    let file = load::configuration(Reflector::Vpnrr, &Neighbors::of(&plan).without_guest(), &free_port)
        .map_err(Error::failure)?;
    let configure = |socket: &Path| Ok(Config { control_socket: socket.to_owned(), ..file.parse()? });
    let stop = args.keep.then(interruption).transpose()?;
    with_reflector(configure, args.keep, |daemon| {
        let mut bench = tell(plan, &daemon.handle())?;
        match stop {
            Some(stop) => {
                suggest(&daemon.handle().config().control_socket).and_then(|()| stay(&mut bench, daemon, &stop))
            }
            None => Ok(writeln!(io::stdout(), "\nTo look inside, run it with --keep. --help lists worked examples.")?),
        }
    })
}

fn tell(plan: Plan, engine: &Handle) -> Result<Bench> {
    let (shape, address, bar) = (plan.shape, engine.listen_addresses()[0], ProgressBar::new());
    let vpn = shape.vpns / 2;
    let pe = (0..shape.pes).find(|pe| !plan.own_vpns(*pe).contains(&vpn)).expect("a VPN leaves some PE out");
    bar.say(&format!("A reflector listens on {address}. Shards: {}.", engine.config().shards))?;
    if cfg!(debug_assertions) {
        bar.say("This is a debug build, and many times slower than `cargo run --release -- demo`.")?;
    }

    bar.say(&format!("\nThe table: {}, by RT Constraint.", describe(&shape)))?;
    let mut bench = Bench::connect(plan, Settings::new(addresses(address)), bar.observer())?;
    let load = bench.load()?;
    let rate = count(load.routes_per_second.unwrap_or_default() as usize);
    bar.say(&format!("    Loaded in {}: {rate} routes a second.", time(load.seconds)))?;
    bar.say(&format!("    The PEs were sent {} routes, and each was checked.", count(load.deliveries)))?;

    bar.say(&format!("\nPE {} joins the VPN with RT {}.", addresses(address).of(pe), vpn_target(vpn)))?;
    let of_shard = |thread: &mut ShardThread| thread.shard.stats().map(|(_, stats)| stats).collect::<Vec<_>>();
    let stats = || engine.ask_shards(of_shard).map(|shards| shards.concat()).map_err(Error::failure);
    let visited_before: u64 = stats()?.iter().map(|shard| shard.walks.routes_visited).sum();
    let join = bench.join(pe, vpn)?;
    let after = stats()?;
    let visited = after.iter().map(|shard| shard.walks.routes_visited).sum::<u64>() - visited_before;
    let held = after.iter().map(|shard| shard.routes).sum();
    bar.say(&format!("    It had the VPN's {} routes after {}.", count(join.deliveries), time(join.seconds)))?;
    bar.say(&format!(
        "    The reflector visited {} of the {} routes in the table.",
        count(visited as usize),
        count(held)
    ))?;
    bar.say("\nEvery PE holds exactly its routes.")?;
    Ok(bench)
}

fn suggest(socket: &Path) -> Result {
    // After `cargo run`, the program is not on the user's PATH.
    let program = quoted(&env::args_os().next().unwrap_or("vpnrr".into()).to_string_lossy());
    let (socket, target, pe) = (quoted(&socket.to_string_lossy()), vpn_target(0), Addresses::FIRST_SOURCE);
    Ok(writeln!(
        io::stdout(),
        "
In another terminal, try:
    export VPNRR_SOCKET={socket}
    {program} show summary
    {program} show routes --rt {target}
    {program} show filters {pe}

The reflector and its PEs stay up until Ctrl-C."
    )?)
}

/// Until a signal sets `stop`, or `vpnrr stop` asks.
fn stay(bench: &mut Bench, daemon: &Daemon, stop: &AtomicBool) -> Result {
    thread::scope(|scope| {
        scope.spawn(|| {
            daemon.wait();
            stop.store(true, Ordering::Relaxed);
        });
        let outcome = bench.keep(stop).map(drop);
        daemon.controls().request_stop(Farewell::Cease);
        Ok(outcome?)
    })
}

/// The text as one word of a shell command.
fn quoted(text: &str) -> String {
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
