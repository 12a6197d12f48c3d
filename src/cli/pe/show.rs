//! `vpnrr pe show`: a PE's views as tables or JSON.

use std::io::{self, Write};

use clap::Subcommand;

use crate::cli::Result;
use crate::cli::table::{Row, list, plain, print_json, print_listing, print_whole, target};
use crate::control::http::Client;
use crate::lab::pe::api::{self, RouteQuery};
use crate::lab::pe::view::{Alarm, PullView, ReflectorView, RouteView, VrfView};

#[derive(Subcommand)]
pub enum Topic {
    /// Each VRF, how full it is, and the RDs that it discards
    Vrfs,
    /// The routes received
    Routes {
        /// Only those that this VRF holds
        #[arg(long, value_name = "NAME")]
        vrf: Option<String>,
    },
    /// Each session, and what the reflector asks of us
    Reflectors,
    /// The CP-ORF entries, and the reflectors that took them
    Pulls,
    /// Overflows, RD-ORFs sent and received, and limits passed
    Alarms,
}

pub fn run(client: &Client, topic: Topic, json: bool) -> Result {
    match topic {
        Topic::Vrfs => print_whole::<VrfView>(client, api::VRFS, json),
        Topic::Routes { vrf } => print_listing::<RouteView>(client, &target(api::ROUTES, &RouteQuery { vrf })?, json),
        Topic::Reflectors => print_whole::<ReflectorView>(client, api::REFLECTORS, json),
        Topic::Pulls => print_whole::<PullView>(client, api::PULLS, json),
        Topic::Alarms => {
            let alarms: Vec<Alarm> = client.get(api::ALARMS)?;
            match &alarms[..] {
                _ if json => print_json(&alarms),
                [] => Ok(writeln!(io::stdout(), "No alarms")?),
                _ => alarms.iter().try_for_each(|alarm| Ok(writeln!(io::stdout(), "{}", plain(alarm))?)),
            }
        }
    }
}

impl Row for VrfView {
    const HEADER: &[&str] = &["VRF", "RD", "Import", "Export", "Own", "Imported", "Limit", "Discarded RDs"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.name.clone(),
            self.rd.to_string(),
            list(&self.import),
            list(&self.export),
            self.own_routes.to_string(),
            self.imported_routes.to_string(),
            list(self.max_routes.as_slice()) + if self.watching { " (watching)" } else { "" },
            list(&self.discarded_rds),
        ]
    }
}

impl Row for RouteView {
    const HEADER: &[&str] = &["RD", "Route", "Next hop", "Label", "Route targets", "Pulled", "VRFs", "Reflector"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.rd.to_string(),
            self.route.clone(),
            list(self.next_hop.as_slice()),
            list(self.label.as_slice()),
            list(&self.route_targets),
            if self.pulled { "yes" } else { "-" }.to_owned(),
            list(&self.vrfs),
            self.reflector.to_string(),
        ]
    }
}

impl Row for ReflectorView {
    const HEADER: &[&str] =
        &["Reflector", "State", "Families", "Received", "Unwanted", "Sent", "Asks for", "Last error"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.address.to_string(),
            self.session_state.to_string(),
            list(&self.families),
            self.routes_received.to_string(),
            self.routes_unwanted.to_string(),
            self.routes_sent.to_string(),
            list(&self.memberships),
            list(self.last_error.as_slice()),
        ]
    }
}

impl Row for PullView {
    const HEADER: &[&str] = &["VRF", "Sequence", "Host", "Lengths", "VPN RT", "Import RT", "Sent to"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.vrf.clone(),
            self.sequence.to_string(),
            self.pull.host.to_string(),
            format!("{}-{}", self.pull.min_length, self.pull.max_length),
            self.pull.vpn_target.to_string(),
            self.pull.import_target.to_string(),
            list(&self.sent_to),
        ]
    }
}
