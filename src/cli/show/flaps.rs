//! `vpnrr show flaps`.

use std::io::{self, Write};

use crate::cli::Result;
use crate::cli::history::{qualification, write_reach};
use crate::cli::table::{Row, print_tables, table};
use crate::control::view::{FlapView, Flaps};

pub fn print_flaps(flaps: &Flaps) -> Result {
    let mut out = io::stdout().lock();
    if flaps.paths.is_empty() {
        writeln!(out, "{}{}", FlapView::NONE, qualification(&flaps.reach))?;
    } else {
        print_tables(flaps.paths.iter().cloned().map(Ok))?;
    }
    if !flaps.sessions.is_empty() {
        let rows = flaps.sessions.iter().map(|(neighbor, ends)| vec![neighbor.to_string(), ends.to_string()]);
        writeln!(out, "\n{}", table(&["Neighbour", "Sessions ended"], rows))?;
    }
    write_reach(&mut out, &flaps.reach)
}

impl Row for FlapView {
    const HEADER: &[&str] = &["RD", "Route", "From", "Withdrawals", "Changes", "Last"];
    const NONE: &str = "No path was withdrawn or changed";

    fn cells(&self) -> Vec<String> {
        vec![
            self.rd.map_or_else(|| self.family.to_string(), |rd| rd.to_string()),
            self.route.clone(),
            self.neighbor.to_string(),
            self.withdrawals.to_string(),
            self.changes.to_string(),
            self.last.clone(),
        ]
    }
}
