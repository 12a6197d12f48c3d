//! `vpnrr show routes`: paths as a table, in detail, or counted.

use std::io::{self, BufWriter, Write};

use crate::cli::Result;
use crate::cli::selection::Selection;
use crate::cli::table::{Row, age, in_words, list, optional, parse_line, print_json, print_listing, table, target};
use crate::control::http::Client;
use crate::control::view::{RouteCount, RouteView, path};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Print only how many routes and paths match
    #[arg(long)]
    count: bool,
    /// Print every attribute of each path
    #[arg(long, conflicts_with = "count")]
    detail: bool,
}

pub fn run(client: &Client, args: Args, json: bool) -> Result {
    let bare_rd = args.selection.bare_rd().filter(|_| !json);
    let request = args.selection.into_request()?;
    if let Some(rd) = bare_rd
        && client.get::<RouteCount>(&target(path::ROUTE_COUNT, &request)?)?.paths == 0
    {
        writeln!(io::stderr(), "{rd} is taken as an RD. For an RT, use --rt.")?;
    }
    if args.count {
        let count: RouteCount = client.get(&target(path::ROUTE_COUNT, &request)?)?;
        return if json { print_json(&count) } else { print_count(&count) };
    }
    let target = target(path::ROUTES, &request)?;
    if json || !args.detail {
        return print_listing::<RouteView>(client, &target, json);
    }
    let mut out = BufWriter::new(io::stdout().lock());
    for route in client.lines(&target)?.map(parse_line) {
        write_detail(&mut out, &route?)?;
    }
    Ok(out.flush()?)
}

fn print_count(count: &RouteCount) -> Result {
    let families = count.routes_by_family.iter().zip(count.paths_by_family.values());
    let rows = (families.map(|((family, routes), paths)| (family.name(), *routes, *paths)))
        .chain([("all", count.routes, count.paths)])
        .map(|(family, routes, paths)| vec![family.to_owned(), routes.to_string(), paths.to_string()]);
    Ok(writeln!(io::stdout(), "{}", table(&["Family", "Routes", "Paths"], rows))?)
}

fn status(route: &RouteView) -> &'static str {
    match (route.best, route.stale) {
        (_, false) if route.rejected => "rejected",
        (_, true) if route.rejected => "rejected,stale",
        (true, false) => "best",
        (true, true) => "best,stale",
        (false, true) => "stale",
        (false, false) => "-",
    }
}

fn age_of(route: &RouteView) -> String {
    let since = route.since.as_deref().and_then(|since| humantime::parse_rfc3339(since).ok());
    optional(since.map(|since| age(since.elapsed().unwrap_or_default().as_secs())))
}

fn write_detail(out: &mut impl Write, route: &RouteView) -> Result {
    let rd = route.rd.map(|rd| format!("{rd} ")).unwrap_or_default();
    writeln!(out, "{} {rd}{} from {}", route.family, route.route, route.neighbor)?;
    let own = [
        ("status", status(route).to_owned()),
        ("age", age_of(route)),
        ("labels", list(&route.labels)),
        ("path-id", optional(Some(route.path_id).filter(|id| *id != 0))),
        ("esi", optional(route.esi.as_ref())),
        ("gateway", optional(route.gateway)),
    ];
    let attributes = in_words(&route.attributes)?;
    let attributes = attributes.iter().map(|(name, text)| (name.as_str(), text.clone()));
    for (name, text) in own.into_iter().chain(attributes).filter(|(_, text)| !matches!(text.as_str(), "" | "-")) {
        writeln!(out, "  {name:<22}{text}")?;
    }
    Ok(())
}

impl Row for RouteView {
    const HEADER: &[&str] =
        &["RD", "Route", "Status", "Next hop", "Label", "From", "Pref", "MED", "Route targets", "Age", "AS path"];
    const NONE: &str = "No routes";

    fn cells(&self) -> Vec<String> {
        let attributes = &self.attributes;
        vec![
            self.rd.map_or_else(|| self.family.to_string(), |rd| rd.to_string()),
            self.route.clone(),
            status(self).to_owned(),
            optional(attributes.next_hop),
            list(&self.labels),
            self.neighbor.to_string(),
            optional(attributes.local_pref),
            optional(attributes.med),
            list(&attributes.route_targets),
            age_of(self),
            attributes.as_path.clone(),
        ]
    }

    fn sort(rows: &mut [Self]) {
        fn key(row: &RouteView) -> impl Ord {
            let kind = row.route.split_once(',').map(|(kind, _)| kind);
            (row.family, row.rd, kind, row.mac, row.prefix, &row.route, !row.best)
        }
        rows.sort_by(|first, second| key(first).cmp(&key(second)));
    }
}
