//! `vpnrr neighbor`: what an operator does to one neighbour.

use clap::{Subcommand, ValueEnum};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::Result;
use super::remote::Remote;

use crate::control::view::{Action, ActionDetails, ActionDone, NeighborName, path};
use crate::wire::RouteDistinguisher;

/// Reset, refresh, shut down, enable or forget a neighbour, or lift its limit on an RD
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr neighbor refresh 192.0.2.2 out\n  vpnrr neighbor lift 192.0.2.2 65000:1")]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
struct Neighbor {
    /// The neighbour's address or description
    address: NeighborName,
}

#[derive(Subcommand)]
enum Command {
    /// End the session and drop its routes; the neighbour may connect again at once
    #[command(after_help = "Example:\n  vpnrr neighbor reset 192.0.2.2")]
    Reset(Neighbor),
    /// Have routes sent again, and keep the session up
    #[command(after_help = "Example:\n  vpnrr neighbor refresh 192.0.2.2 in")]
    Refresh {
        #[command(flatten)]
        neighbor: Neighbor,
        /// Whose routes
        #[arg(ignore_case = true)]
        direction: Direction,
    },
    /// End the session and keep it down, until `enable` or a restart of vpnrr
    #[command(after_help = "Example:\n  vpnrr neighbor shutdown 192.0.2.2 --message 'maintenance until 06:00'")]
    Shutdown {
        #[command(flatten)]
        neighbor: Neighbor,
        /// Words for the neighbour's operator (RFC 9003)
        #[arg(short, long, value_name = "TEXT")]
        message: Option<String>,
    },
    /// Let a neighbour come back that was shut down, or closed by max-routes
    #[command(after_help = "Example:\n  vpnrr neighbor enable 192.0.2.2")]
    Enable(Neighbor),
    /// Stop listing a neighbour from a range that is down for good
    #[command(after_help = "Example:\n  vpnrr neighbor forget 192.0.2.2")]
    Forget(Neighbor),
    /// Clear the alarm of max-routes-per-rd, take back its RD-ORF, and have the routes sent again
    #[command(after_help = "Example:\n  vpnrr neighbor lift 192.0.2.2 65000:1")]
    Lift {
        #[command(flatten)]
        neighbor: Neighbor,
        /// The RD, as `vpnrr show alarms` lists it [default: every one that is cut off]
        rd: Option<RouteDistinguisher>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Direction {
    /// Ask the neighbour for its routes
    In,
    /// Send it ours
    Out,
}

pub fn run(args: Args) -> Result {
    let (Neighbor { address }, action, message, rd) = match args.command {
        Command::Reset(neighbor) => (neighbor, Action::Reset, None, None),
        Command::Refresh { neighbor, direction: Direction::In } => (neighbor, Action::RefreshIn, None, None),
        Command::Refresh { neighbor, direction: Direction::Out } => (neighbor, Action::RefreshOut, None, None),
        Command::Shutdown { neighbor, message } => (neighbor, Action::Shutdown, message, None),
        Command::Enable(neighbor) => (neighbor, Action::Enable, None, None),
        Command::Forget(neighbor) => (neighbor, Action::Forget, None, None),
        Command::Lift { neighbor, rd } => (neighbor, Action::Lift, None, rd),
    };
    let (name, outcome) = match action {
        Action::Reset => ("reset", "is reset"),
        Action::RefreshIn => ("refresh-in", "is asked for its routes"),
        Action::RefreshOut => ("refresh-out", "is being sent its routes again"),
        Action::Shutdown => ("shutdown", "is shut down"),
        Action::Enable => ("enable", "is enabled"),
        Action::Forget => ("forget", "is forgotten"),
        Action::Lift => ("lift", "is asked again for the routes that were cut off"),
    };
    let segment = utf8_percent_encode(&address.to_string(), NON_ALPHANUMERIC).to_string();
    let target = format!("{}/{segment}/{name}", path::NEIGHBORS);
    let done: ActionDone = args.remote.client()?.post(&target, &ActionDetails { message, rd })?;
    args.remote.answer(&done, &format!("{} {outcome}", done.neighbor))
}
