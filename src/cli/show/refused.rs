//! `vpnrr show refused`.

use std::io::{self, Write};

use crate::cli::Result;
use crate::cli::table::{Row, optional, print_tables, table};
use crate::control::view::{RefusalsView, RefusedView};

pub fn print_refusals(refusals: &RefusalsView) -> Result {
    print_tables(refusals.addresses.iter().cloned().map(Ok))?;
    let mut out = io::stdout().lock();
    let listed: u64 = refusals.addresses.iter().map(|refused| refused.connections).sum();
    if refusals.connections > listed {
        writeln!(out, "Earlier ones, from addresses that are no longer listed: {}.", refusals.connections - listed)?;
    }
    let dropped = refusals.md5.iter().filter(|drops| drops.segments > 0);
    let rows: Vec<_> =
        dropped.map(|it| vec![it.message.clone(), it.segments.to_string(), optional(it.last.as_ref())]).collect();
    if !rows.is_empty() {
        writeln!(out, "\n{}", table(&["TCP segments that the kernel has dropped", "Count", "Last"], rows))?;
        writeln!(out, "\nThe kernel does not say whose they are.\n`tcpdump -nv tcp port 179` shows who signs.")?;
    }
    Ok(())
}

impl Row for RefusedView {
    const HEADER: &[&str] = &["Address", "Connections", "First", "Last", "Cause"];
    const NONE: &str = "No connection was refused";

    fn cells(&self) -> Vec<String> {
        vec![
            self.address.to_string(),
            self.connections.to_string(),
            self.first.clone(),
            self.last.clone(),
            self.cause.clone(),
        ]
    }
}
