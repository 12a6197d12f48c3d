//! `vpnrr diff`: whether two reflectors hold the same routes.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::thread;

use bytes::{Buf, Bytes};
use foldhash::quality::RandomState;

use super::remote::START_COMMAND;
use super::table::{differences, list, optional, plain, print_json, table};
use super::{Error, Result};
use crate::control::http::{Client, ClientError};
use crate::control::view::{Difference, Differences, RouteView, path};
use crate::lab::replay::{self, FileError, MrtFile, Table, TableError};

const EXAMPLES: &str = "\
Examples:
  vpnrr diff /run/vpnrr/vpnrr.sock yesterday.mrt
  vpnrr diff /run/vpnrr/vpnrr.sock <(ssh rr2 vpnrr dump -)";

/// Compare the routes of two reflectors; the exit status is 1 if they differ
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A control socket, or an MRT dump; "-" is standard input
    a: PathBuf,
    /// Another
    b: PathBuf,
    /// How many differences are listed
    #[arg(long, value_name = "COUNT", default_value_t = 20)]
    top: usize,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result {
    if [&args.a, &args.b] == [Path::new("-"); 2] {
        return Err(Error::usage("only one side can be standard input"));
    }
    let hasher = RandomState::default();
    // Side by side, so that both are read at about the same moment.
    let (a, b) = thread::scope(|scope| {
        let b = scope.spawn(|| read(&args.b, &hasher));
        (read(&args.a, &hasher), b.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let found = replay::compare([&a?, &b?], args.top);
    let printed = if args.json { print_json(&found) } else { print(&found) };
    Error::verdict(found.count() == 0, printed)
}

fn read(place: &Path, hasher: &RandomState) -> Result<Table> {
    let refuse = |cause: &dyn std::fmt::Display| Error::Usage(format!("cannot compare {}: {cause}", place.display()));
    let of = |input: &mut dyn Read| -> std::result::Result<Table, TableError> {
        let mut input = BufReader::with_capacity(1 << 16, input);
        if input.fill_buf().map_err(FileError::Open)?.is_empty() {
            return Err(TableError::Empty);
        }
        Table::read(MrtFile::new(input)?, hasher)
    };
    let table = if place == Path::new("-") {
        of(&mut io::stdin())
    } else if fs::metadata(place).map_err(|cause| refuse(&cause))?.file_type().is_socket() {
        let client = Client::new(place, START_COMMAND)?;
        of(&mut Chunks { chunks: client.chunks(path::DUMP)?, unread: Bytes::new() })
    } else {
        of(&mut File::open(place).map_err(|cause| refuse(&cause))?)
    };
    table.map_err(|cause| refuse(&cause))
}

/// A daemon's dump as a file.
struct Chunks<I> {
    chunks: I,
    unread: Bytes,
}

impl<I: Iterator<Item = std::result::Result<Bytes, ClientError>>> Read for Chunks<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let Some(chunk) = self.chunks.next() else { return Ok(0) };
            self.unread = chunk.map_err(io::Error::other)?;
        }
        (&mut self.unread).reader().read(buffer)
    }
}

fn print(found: &Differences) -> Result {
    let mut out = BufWriter::new(io::stdout().lock());
    let Differences { same, only_in_a, only_in_b, different, differences } = found;
    if found.count() == 0 {
        writeln!(out, "They agree. Paths: {same}.")?;
        return Ok(out.flush()?);
    }
    writeln!(out, "The same: {same}. Only in A: {only_in_a}. Only in B: {only_in_b}. Different: {different}.")?;
    let rows = differences.iter().filter_map(|difference| row(difference).transpose()).collect::<Result<Vec<_>>>()?;
    if !rows.is_empty() {
        writeln!(out, "\n{}", table(&["Family", "RD", "Route", "Next hop", "Difference"], rows))?;
    }
    if found.count() > differences.len() as u64 {
        writeln!(out, "\nFurther differences: {}. Raise --top.", found.count() - differences.len() as u64)?;
    }
    Ok(out.flush()?)
}

fn row(Difference { a, b, .. }: &Difference) -> Result<Option<Vec<String>>> {
    let (path, words) = match (a, b) {
        (Some(a), Some(b)) => (a, between(a, b)?),
        (Some(a), None) => (a, format!("only in A, from {}", a.neighbor)),
        (None, Some(b)) => (b, format!("only in B, from {}", b.neighbor)),
        (None, None) => return Ok(None),
    };
    let next_hop = optional(path.attributes.next_hop);
    Ok(Some(vec![path.family.to_string(), optional(path.rd), plain(&path.route), next_hop, words]))
}

fn between(a: &RouteView, b: &RouteView) -> Result<String> {
    let own = [
        ("label", list(&a.labels), list(&b.labels)),
        ("esi", optional(a.esi.as_ref()), optional(b.esi.as_ref())),
        ("gateway", optional(a.gateway), optional(b.gateway)),
    ];
    let own = own.into_iter().filter(|(_, a, b)| a != b).map(|(name, a, b)| format!("{name}: {a} -> {b}"));
    let all: Vec<_> = own.chain(differences(&a.attributes, &b.attributes)?).collect();
    Ok(if all.is_empty() { "the encoding differs".to_owned() } else { all.join("; ") })
}
