//! `vpnrr show`: the state of a running reflector.

mod config;
mod flaps;
pub mod neighbors;
mod refused;
mod routes;
mod tables;

use clap::Subcommand;

use super::Result;
use super::remote::Remote;
use super::table::{print_json, print_listing, print_whole, target};
use crate::control::view::{
    AlarmView, BfdView, FilterView, FlapRequest, NeighborChoice, RdView, RtView, ShardView, TermView, TopRequest, path,
};

const ROUTES_EXAMPLES: &str = "\
Examples:
  vpnrr show routes 10.1.0.0/24
  vpnrr show routes --rd 65000:1
  vpnrr show routes --rt 65000:1 --covering 10.1.2.3 --detail
  vpnrr show routes --sent-to 192.0.2.2 --count";

/// Show the state of a running reflector
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr show summary\n  vpnrr show routes --rt 65000:1 --json")]
pub struct Args {
    #[command(subcommand)]
    topic: Topic,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum Topic {
    /// The size of the table, and a row for each neighbour
    #[command(after_help = "Example:\n  vpnrr show summary")]
    Summary,
    /// Each neighbour's capabilities, counters, backlog and last error
    #[command(aliases = ["neighbor", "neighbours"], after_help = "Example:\n  vpnrr show neighbors 192.0.2.2")]
    Neighbors(NeighborChoice),
    /// Paths in the table, as received from a neighbour, or as sent to one
    #[command(alias = "route", after_help = ROUTES_EXAMPLES)]
    Routes(Box<routes::Args>),
    /// What each neighbour has asked for: memberships, route-filter routes and ORF entries
    #[command(after_help = "Example:\n  vpnrr show filters 192.0.2.2")]
    Filters(NeighborChoice),
    /// The route targets with the most paths, and the neighbours that ask for them
    #[command(after_help = "Example:\n  vpnrr show rts --top 5")]
    Rts(TopRequest),
    /// The route distinguishers with the most paths, and who sends and asks for them
    #[command(after_help = "Example:\n  vpnrr show rds --top 5")]
    Rds(TopRequest),
    /// The paths that were withdrawn or changed most, and the sessions that ended most
    #[command(after_help = "Example:\n  vpnrr show flaps --since 12h")]
    Flaps(FlapRequest),
    /// The terms of each policy, and the paths that they match
    #[command(alias = "policy", after_help = "Example:\n  vpnrr show policies")]
    Policies,
    /// Each shard's routes, load and walks
    #[command(after_help = "Example:\n  vpnrr show shards")]
    Shards,
    /// Memory by structure
    #[command(after_help = "Example:\n  vpnrr show memory")]
    Memory,
    /// The limits that neighbours have passed
    #[command(after_help = "Example:\n  vpnrr show alarms")]
    Alarms(NeighborChoice),
    /// Each BFD session's state, timers and failures
    #[command(after_help = "Example:\n  vpnrr show bfd")]
    Bfd(NeighborChoice),
    /// The addresses whose connections were refused, and the segments that the kernel has dropped for MD5
    #[command(after_help = "Example:\n  vpnrr show refused")]
    Refused,
    /// The settings in effect, with defaults and groups applied
    #[command(after_help = "Example:\n  vpnrr show config 192.0.2.2")]
    Config(NeighborChoice),
}

pub fn run(args: Args) -> Result {
    let (client, json) = (&args.remote.client()?, args.remote.json);
    match args.topic {
        Topic::Summary => print(&client.get(path::SUMMARY)?, json, neighbors::print_summary),
        Topic::Neighbors(choice) => {
            let views: Vec<_> = client.get(&target(path::NEIGHBORS, &choice)?)?;
            print(&views[..], json, neighbors::print_neighbors)
        }
        Topic::Routes(args) => routes::run(client, *args, json),
        Topic::Filters(choice) => print_listing::<FilterView>(client, &target(path::FILTERS, &choice)?, json),
        Topic::Rts(top) => print_whole::<RtView>(client, &target(path::RTS, &top)?, json),
        Topic::Rds(top) => print_whole::<RdView>(client, &target(path::RDS, &top)?, json),
        Topic::Bfd(choice) => print_whole::<BfdView>(client, &target(path::BFD, &choice)?, json),
        Topic::Flaps(request) => print(&client.get(&target(path::FLAPS, &request)?)?, json, flaps::print_flaps),
        Topic::Refused => print(&client.get(path::REFUSED)?, json, refused::print_refusals),
        Topic::Config(choice) => print(&client.get(&target(path::CONFIG, &choice)?)?, json, config::print_config),
        Topic::Policies => print_whole::<TermView>(client, path::POLICIES, json),
        Topic::Shards => print_whole::<ShardView>(client, path::SHARDS, json),
        Topic::Memory => print(&client.get(path::MEMORY)?, json, tables::print_memory),
        Topic::Alarms(choice) => print_listing::<AlarmView>(client, &target(path::ALARMS, &choice)?, json),
    }
}

fn print<T: serde::Serialize + ?Sized>(view: &T, json: bool, as_text: fn(&T) -> Result) -> Result {
    if json { print_json(&view) } else { as_text(view) }
}
