//! `vpnrr pe show`: a PE's views as tables or JSON.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use clap::Subcommand;
use comfy_table::{Table, presets};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::print_json;
use crate::cli::{Error, Result};
use crate::control::http::Client;
use crate::lab::pe::api::{self, RouteQuery};
use crate::lab::pe::view::{Alarm, PullView, ReflectorView, RouteView, VrfView};

/// A longer listing is printed as several tables, so that it needs no more memory than one.
const ROWS_PER_TABLE: usize = 10_000;
/// The items of a list that one cell names.
const ITEMS_PER_CELL: usize = 4;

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
        Topic::Vrfs => whole::<VrfView>(client, api::VRFS, json),
        Topic::Routes { vrf } => routes(client, RouteQuery { vrf }, json),
        Topic::Reflectors => whole::<ReflectorView>(client, api::REFLECTORS, json),
        Topic::Pulls => whole::<PullView>(client, api::PULLS, json),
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

fn whole<T: Row + Serialize + DeserializeOwned>(client: &Client, path: &str, json: bool) -> Result {
    let views: Vec<T> = client.get(path)?;
    if json { print_json(&views) } else { print_tables(views.into_iter().map(Ok)) }
}

fn routes(client: &Client, query: RouteQuery, json: bool) -> Result {
    let target = format!("{}?{}", api::ROUTES, serde_urlencoded::to_string(query).map_err(Error::usage)?);
    let lines = client.lines(&target)?;
    if !json {
        return print_tables(lines.map(|line| serde_json::from_slice::<RouteView>(&line?).map_err(Error::failure)));
    }
    let mut out = BufWriter::new(io::stdout().lock());
    out.write_all(b"[")?;
    for (index, line) in lines.enumerate() {
        out.write_all(if index == 0 { b"\n" } else { b",\n" })?;
        out.write_all(line?.trim_ascii_end())?;
    }
    out.write_all(b"\n]\n")?;
    Ok(out.flush()?)
}

fn print_tables<T: Row>(rows: impl Iterator<Item = Result<T>>) -> Result {
    let mut rows = rows.peekable();
    loop {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).set_header(T::HEADER);
        for row in rows.by_ref().take(ROWS_PER_TABLE) {
            table.add_row(row?.cells().iter().map(plain));
        }
        table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
        writeln!(io::stdout(), "{}", table.trim_fmt())?;
        if rows.peek().is_none() {
            return Ok(());
        }
    }
}

/// A reflector's parting words must not steer the terminal.
fn plain(text: impl Display) -> String {
    let escape = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    text.to_string().chars().map(escape).collect()
}

fn list<T: Display>(items: &[T]) -> String {
    let named: Vec<_> = items.iter().take(ITEMS_PER_CELL).map(ToString::to_string).collect();
    match items.len() - named.len() {
        _ if items.is_empty() => "-".to_owned(),
        0 => named.join(" "),
        more => format!("{} and {more} more", named.join(" ")),
    }
}

trait Row {
    const HEADER: &[&str];
    fn cells(&self) -> Vec<String>;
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
