//! `vpnrr pe`: runs a lab PE, or commands one that runs.

mod show;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde::Serialize;
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tracing::info;

use super::table::print_json;
use super::{Error, Result};
use crate::control::http::{Client, HttpServer, Listener};
use crate::control::logging;
use crate::lab::pe::api::{self, AddPull, Reloaded, RemovePulls, Service, WithdrawRdOrf};
use crate::lab::pe::view::Pull;
use crate::lab::pe::{DEFAULT_SOCKET, Host, Pe, PeConfig, PullRequest};
use crate::wire::{RouteDistinguisher, RouteTarget};

const EXAMPLES: &str = "\
Examples:
  vpnrr pe --config pe.toml
  vpnrr pe --config pe.toml show routes --vrf red
  vpnrr pe --config pe.toml pull add red 192.0.2.1
  vpnrr pe --socket pe.sock rd-orf withdraw 65000:31";

/// Run a control-plane PE for labs, or command one that runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The PE's file
    #[arg(short, long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    /// The PE's control socket [default: the file's control-socket, or vpnrr-pe.sock]
    #[arg(short, long, value_name = "PATH", global = true)]
    socket: Option<PathBuf>,
    /// Print a command's answer as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Without a command, the PE runs in the foreground
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Validate the file without starting anything
    Check,
    /// Show the PE's state
    #[command(subcommand)]
    Show(show::Topic),
    /// Change what a VRF pulls by CP-ORF
    #[command(subcommand)]
    Pull(PullCommand),
    /// End an overflow
    #[command(subcommand)]
    RdOrf(RdOrfCommand),
    /// Read the VRFs from the file again, and keep the sessions up
    Reload,
}

#[derive(Subcommand)]
enum PullCommand {
    /// Pull the routes that cover a host
    Add {
        /// The VRF's name
        vrf: String,
        /// An IP or MAC address, default-mac, auto-discovery, multicast or segment
        host: Host,
        /// The RT among whose routes the reflector looks [default: the VRF's first export RT]
        #[arg(long, value_name = "RT")]
        vpn_target: Option<RouteTarget>,
        /// The RT that the reflector adds [default: the VRF's first import RT]
        #[arg(long, value_name = "RT")]
        import_target: Option<RouteTarget>,
        /// The shortest prefix wanted [default: 1]
        #[arg(long, value_name = "BITS")]
        min_length: Option<u8>,
        /// The longest prefix wanted [default: the length of the address]
        #[arg(long, value_name = "BITS")]
        max_length: Option<u8>,
    },
    /// Remove a VRF's pulls of a host
    Remove {
        /// The VRF's name
        vrf: String,
        /// The host, as `show pulls` lists it
        host: Host,
    },
}

#[derive(Subcommand)]
enum RdOrfCommand {
    /// Take an RD's routes again, and remove its RD-ORF
    Withdraw {
        /// The RD, as `show alarms` lists it
        rd: RouteDistinguisher,
    },
}

pub fn run(mut args: Args) -> Result {
    match args.command.take() {
        None => serve(args.file()?, args.socket.as_deref()),
        Some(Command::Check) => check(args.file()?, args.json),
        Some(Command::Show(topic)) => show::run(&args.client()?, topic, args.json),
        Some(Command::Pull(PullCommand::Add { vrf, host, vpn_target, import_target, min_length, max_length })) => {
            let pull = PullRequest { host, vpn_target, import_target, min_length, max_length };
            let pull: Pull = args.client()?.post(api::ADD_PULL, &AddPull { vrf, pull })?;
            args.answer(&pull, &format!("Pulling {pull}"))
        }
        Some(Command::Pull(PullCommand::Remove { vrf, host })) => {
            let pulls: Vec<Pull> = args.client()?.post(api::REMOVE_PULLS, &RemovePulls { vrf, host })?;
            let lines: Vec<_> = pulls.iter().map(|pull| format!("No longer pulling {pull}")).collect();
            args.answer(&pulls, &lines.join("\n"))
        }
        Some(Command::RdOrf(RdOrfCommand::Withdraw { rd })) => {
            let ended: WithdrawRdOrf = args.client()?.post(api::WITHDRAW_RD_ORF, &WithdrawRdOrf { rd })?;
            args.answer(&ended, &format!("The routes of RD {rd} are taken again"))
        }
        Some(Command::Reload) => {
            let reloaded: Reloaded = args.client()?.post(api::RELOAD, &())?;
            args.answer(&reloaded, &format!("Reloaded {}", vrfs(reloaded.vrfs)))
        }
    }
}

impl Args {
    fn file(&self) -> Result<&Path> {
        self.config.as_deref().ok_or_else(|| Error::usage("name the PE's file with --config FILE"))
    }

    fn client(&self) -> Result<Client> {
        let socket = match (&self.socket, &self.config) {
            (Some(socket), _) => socket.clone(),
            (None, Some(file)) => PeConfig::load(file)?.speaker.control_socket,
            (None, None) => DEFAULT_SOCKET.into(),
        };
        Ok(Client::new(socket, "vpnrr pe --config FILE")?)
    }

    fn answer(&self, value: &impl Serialize, text: &str) -> Result {
        if self.json { print_json(value) } else { Ok(writeln!(io::stdout(), "{text}")?) }
    }
}

fn vrfs(count: usize) -> String {
    format!("{count} VRF{}", if count == 1 { "" } else { "s" })
}

fn check(file: &Path, json: bool) -> Result {
    let loaded = PeConfig::load(file);
    let printed = match (&loaded, json) {
        (Ok(config), true) => print_json(&json!({ "valid": true, "settings": config.to_json() })),
        (Err(error), true) => print_json(&json!({ "valid": false, "line": error.line(), "error": error.to_string() })),
        (Ok(PeConfig { speaker, vrfs: list }), false) => {
            let verdict = format!("{} is valid: AS {}, {}", file.display(), speaker.asn, vrfs(list.len()));
            writeln!(io::stdout(), "{verdict}").map_err(Error::from)
        }
        (Err(_), false) => Ok(()),
    };
    // The verdict comes first: a closed pipe must not make a bad file pass.
    loaded?;
    printed
}

fn serve(file: &Path, socket: Option<&Path>) -> Result {
    let config = PeConfig::load(file)?;
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM]).map_err(Error::failure)?;
    // The socket comes first, so that a second PE with the same file cannot disturb the sessions of the first.
    let socket = socket.unwrap_or(&config.speaker.control_socket).to_owned();
    let listener = Listener::unix(&socket).map_err(Error::failure)?;
    logging::start(config.speaker.log_level, config.speaker.log_format).map_err(Error::failure)?;
    logging::abort_on_panic();
    let pe = Pe::start(config).map_err(Error::failure)?;
    let service = Service { pe: pe.handle().clone(), file: file.to_owned() };
    let server = HttpServer::start(vec![(listener, service.clone().endpoints())]).map_err(Error::failure)?;
    info!(control_socket = %socket.display(), "ready");
    for _ in signals.forever().take_while(|signal| *signal == SIGHUP) {
        // The log has the outcome.
        let _ = service.reload();
    }
    drop((server, pe));
    info!("stopped");
    logging::flush();
    Ok(())
}
