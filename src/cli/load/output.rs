//! The progress bar and the report of a load.

use std::io::{self, Write};

use comfy_table::{CellAlignment, Table, presets};
use indicatif::{HumanCount, ProgressStyle};

use crate::cli::Result;
use crate::lab::load::{self, BfdReport, ChaosReport, Kept, Measurement, Progress, Report, Shape, Wants};

/// Drawn on standard error, and only if that is a terminal.
pub struct ProgressBar(indicatif::ProgressBar);

impl ProgressBar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:>12} {bar:40} {percent:>3}%").expect("the template is valid");
        Self(indicatif::ProgressBar::new(1).with_style(style))
    }

    pub fn observer(&self) -> impl FnMut(Progress) + 'static {
        let bar = self.0.clone();
        move |progress| {
            bar.set_length(progress.total as u64);
            bar.set_position(progress.done as u64);
            bar.set_message(progress.step);
        }
    }

    /// Prints a line to standard output, above the bar.
    pub fn say(&self, line: &str) -> Result {
        Ok(self.0.suspend(|| writeln!(io::stdout(), "{line}"))?)
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        self.clear();
    }
}

pub fn count(number: usize) -> HumanCount {
    HumanCount(number as u64)
}

pub fn time(seconds: f64) -> String {
    match seconds {
        ..0.001 => format!("{:.0} µs", seconds * 1e6),
        ..0.1 => format!("{:.1} ms", seconds * 1e3),
        ..1.0 => format!("{:.0} ms", seconds * 1e3),
        _ => format!("{seconds:.2} s"),
    }
}

fn megabytes(bytes: u64) -> String {
    format!("{} MB", HumanCount(bytes / 1_000_000))
}

pub fn describe(shape: &Shape) -> String {
    let (routes, sources) = (count(shape.routes_per_vrf), shape.paths);
    let table = match shape.table {
        load::Table::Vpns => format!("{} VPNs, {} {} routes", count(shape.vpns), count(shape.routes()), shape.family),
        load::Table::Internet => format!("{routes} vpnv4 routes under one RD from each of {sources}"),
        load::Table::Unicast => {
            format!("{routes} ipv4 and {} ipv6 routes from each of {sources}", count(shape.ipv6_routes()))
        }
    };
    format!(
        "{} PEs, {table}; each PE wants {}{}",
        count(shape.pes),
        if shape.wants == Wants::Own { "its own VPNs" } else { "everything" },
        shape.pace.map(|pace| format!(", and reads {pace}")).unwrap_or_default(),
    )
}

pub fn report(report: &Report, json: bool) -> Result {
    let mut out = io::stdout().lock();
    if json {
        serde_json::to_writer_pretty(&mut out, report)?;
        return Ok(writeln!(out)?);
    }
    let Some(load) = report.measurements.first() else {
        if report.error.is_none() {
            writeln!(out, "{} PEs are up, with no routes.", count(report.shape.pes))?;
        }
        if let Some(bfd) = &report.bfd {
            write_bfd(&mut out, bfd)?;
        }
        return Ok(());
    };
    writeln!(out, "Workload {}: {}", report.workload, describe(&report.shape))?;
    if report.reflectors > 1 {
        writeln!(out, "Each PE peers with both reflectors of a pair, and deliveries count from both.")?;
    }
    writeln!(
        out,
        "Loaded in {}: {} routes and {} deliveries a second\n",
        time(load.seconds),
        count(load.routes_per_second.unwrap_or_default() as usize),
        count(load.deliveries_per_second as usize),
    )?;
    writeln!(out, "{}\n", table(&report.measurements).trim_fmt())?;
    for (name, latency) in report.measurements.iter().filter_map(|step| Some((step.name, step.latency?))) {
        let [p50, p99, max] = [latency.p50_seconds, latency.p99_seconds, latency.max_seconds].map(time);
        writeln!(out, "One route's way under {name}: p50 {p50}, p99 {p99}, max {max}")?;
    }
    report.skipped.iter().try_for_each(|why| writeln!(out, "Skipped {why}"))?;
    report.chaos.iter().try_for_each(|chaos| write_chaos(&mut out, chaos))?;
    if let Some(bfd) = &report.bfd {
        write_bfd(&mut out, bfd)?;
    }
    if report.error.is_none() {
        writeln!(out, "Every PE holds exactly its routes.")?;
    }
    Ok(())
}

pub fn kept(kept: &Kept, json: bool) -> Result {
    let mut out = io::stdout().lock();
    if json {
        serde_json::to_writer_pretty(&mut out, kept)?;
        return Ok(writeln!(out)?);
    }
    let (span, updates, inexact) = (time(kept.seconds), count(kept.updates), count(kept.inexact_routes));
    Ok(writeln!(out, "Kept for {span}. UPDATEs in that time: {updates}. Routes that differ at the end: {inexact}")?)
}

fn table(measurements: &[Measurement]) -> Table {
    let mut table = Table::new();
    let mut header = vec!["Step", "Time", "Runs", "Deliveries", "UPDATEs", "Routes each", "Needless", "Own CPU"];
    if measurements.iter().any(|step| step.reflector_cpu_seconds.is_some()) {
        header.extend(["Reflector CPU", "Peak RSS"]);
    }
    table.load_style(presets::NOTHING).set_header(header);
    for step in measurements {
        let own = [
            step.name.to_owned(),
            time(step.seconds),
            step.runs.len().to_string(),
            count(step.deliveries).to_string(),
            count(step.tally.updates).to_string(),
            format!("{:.1}", step.routes_per_update),
            count(step.tally.needless + step.tally.echoed).to_string(),
            time(step.generator_cpu_seconds),
        ];
        let reflector = [step.reflector_cpu_seconds.map(time), step.reflector_peak_rss_bytes.map(megabytes)];
        table.add_row(own.into_iter().chain(reflector.into_iter().flatten()));
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 1));
        column.set_cell_alignment(if index == 0 { CellAlignment::Left } else { CellAlignment::Right });
    }
    table
}

fn write_bfd(out: &mut impl Write, bfd: &BfdReport) -> io::Result<()> {
    writeln!(
        out,
        "BFD for {}: {} sessions at {} x {}; {} went down at the PEs, and {} at the reflector",
        time(bfd.seconds),
        count(bfd.sessions),
        bfd.multiplier,
        time(bfd.interval_seconds),
        count(bfd.down_at_pes),
        count(bfd.down_at_reflector),
    )?;
    if let Some(cpu) = bfd.reflector_cpu_seconds_per_second {
        writeln!(out, "The reflector's BFD thread took {} of CPU time a second.", time(cpu))?;
    }
    if let Some((first, last)) = bfd.detection.first_withdrawal_seconds.zip(bfd.detection.last_withdrawal_seconds) {
        let [first, last] = [first, last].map(time);
        writeln!(out, "From a silent PE's last BFD packet: {first} to the first withdrawal, {last} to the last")?;
    }
    Ok(())
}

fn write_chaos(out: &mut impl Write, chaos: &ChaosReport) -> io::Result<()> {
    writeln!(
        out,
        "Chaos for {}: {} route changes, {} filter changes, {} refreshes, {} resets, {} stalls, {} reloads",
        time(chaos.seconds),
        count(chaos.route_changes),
        count(chaos.filter_changes),
        count(chaos.refreshes),
        count(chaos.resets),
        count(chaos.stalls),
        count(chaos.reloads),
    )?;
    writeln!(out, "No healthy session dropped. Pauses in which every PE was exact: {}", chaos.checks)?;
    if chaos.single_resets > 0 {
        writeln!(
            out,
            "Resets of one session of two: {}. Pauses in which routes came through the twin: {}",
            count(chaos.single_resets),
            chaos.checks_through_twin,
        )?;
    }
    let samples = &chaos.reflector_rss_bytes;
    let Some(last) = samples.len().checked_sub(1) else { return Ok(()) };
    let quarters = [0, 1, 2, 3, 4].map(|quarter| megabytes(samples[last * quarter / 4]));
    let verdict = match chaos.memory_levelled_off {
        Some(true) => "it levelled off",
        Some(false) => "it is still growing",
        None => "too short a run for a verdict",
    };
    writeln!(out, "The reflector's memory at each quarter: {}; {verdict}", quarters.join(", "))
}
