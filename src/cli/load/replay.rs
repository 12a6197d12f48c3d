//! `vpnrr load --replay`: the routes of an MRT file in place of a synthetic workload.

use std::io::{self, Write};
use std::path::Path;

use super::output::{ProgressBar, count, time};
use super::{Args, interruption};
use crate::cli::{Error, Result};
use crate::lab::load::{self, Addresses, Neighbors, Reflector};
use crate::lab::replay::{FileError, MrtFile, Replay, Report, Survey};
use crate::wire::{Family, FamilySet};

pub(super) fn run(path: &Path, args: &Args, addresses: &Addresses) -> Result {
    let refuse = |error: FileError| Error::Usage(format!("cannot replay {}: {error}", path.display()));
    let survey = MrtFile::open(path).and_then(Survey::of).map_err(refuse)?;
    if let Some(reflector) = args.print_config {
        return Ok(io::stdout().write_all(configuration(reflector, &survey, addresses)?.as_bytes())?);
    }
    let mut replay = Replay::connect(&survey, addresses, args.timeout)?;
    let bar = ProgressBar::new();
    let report = replay.feed(MrtFile::open(path).map_err(refuse)?, bar.observer())?;
    bar.clear();
    // A reader may act on the report at once, and interrupt us.
    let stop = args.keep.then(interruption).transpose()?;
    print(&report, args.json)?;
    stop.map_or(Ok(()), |stop| Ok(replay.keep(&stop)?))
}

/// The configurations of a workload know only the VPN families.
fn configuration(reflector: Reflector, survey: &Survey, addresses: &Addresses) -> Result<String> {
    let (families, others) = (survey.families & FamilySet::VPN, survey.families - FamilySet::VPN);
    let filters = vec![None; survey.speakers.len() + 1];
    let neighbors = Neighbors { filters, families, add_path: survey.has_path_ids(), bfd: None };
    let text = load::configuration(reflector, &neighbors, addresses).map_err(Error::usage)?;
    match reflector {
        _ if others.is_empty() => Ok(text),
        Reflector::Vpnrr => {
            let names: Vec<_> = survey.families.iter().chain([Family::Rtc]).map(Family::name).collect();
            let grouped = text.replace("[[neighbor]]\n", "[[neighbor]]\ngroup = \"replay\"\n");
            Ok(format!("{grouped}\n[group.replay]\nfamilies = {names:?}\n"))
        }
        _ if families.is_empty() => {
            Err(Error::Usage(format!("only vpnrr's configuration can be printed for {others}")))
        }
        // All of them take this for a comment.
        _ => Ok(format!("# The file has more families, which are not configured here: {others}\n{text}")),
    }
}

fn print(report: &Report, json: bool) -> Result {
    let mut out = io::stdout().lock();
    if json {
        serde_json::to_writer_pretty(&mut out, report)?;
        return Ok(writeln!(out)?);
    }
    writeln!(out, "Replayed in {}", time(report.seconds))?;
    let always = [
        ("Peers", report.peers),
        ("Records", report.records),
        ("Routes announced", report.sent.announced),
        ("Routes withdrawn", report.sent.withdrawn),
        ("Routes held by a PE that wants everything", report.reflected),
    ];
    let losses = [
        ("Records of other kinds or families, skipped", report.other_records),
        ("Malformed UPDATEs and paths", report.findings.malformed),
        ("Octets of damaged records, skipped", report.findings.damaged_octets),
        ("Routes skipped, as the reflector does not offer what they need", report.sent.not_offered),
        ("Routes sent without their path id, as the reflector does not offer add-path", report.sent.without_path_id),
    ];
    for (what, number) in always.into_iter().chain(losses.into_iter().filter(|(_, number)| *number > 0)) {
        writeln!(out, "{what}: {}", count(number))?;
    }
    if !report.sent.families_not_offered.is_empty() {
        writeln!(out, "Families that the reflector does not offer: {}", report.sent.families_not_offered)?;
    }
    for finding in &report.findings.left_out {
        writeln!(out, "Left out: {finding}")?;
    }
    for finding in &report.findings.quirks {
        writeln!(out, "Replayed all the same: {finding}")?;
    }
    Ok(())
}
