//! `vpnrr dump`: the RIB into an MRT file.

use std::fs::{self, Permissions};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use indicatif::{DecimalBytes, HumanCount};
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tempfile::NamedTempFile;

use super::remote::Remote;
use super::{Error, Result};
use crate::control::http::ClientError;
use crate::control::view::path;
use crate::wire::mrt::{HEADER_LEN, Header, Record};

const EXAMPLES: &str = "\
Examples:
  vpnrr dump table.mrt
  vpnrr dump - | gzip > table.mrt.gz";

/// Write every route, as it was received, to an MRT file
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The file, which is replaced only by a complete dump; "-" is standard output
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(args: Args) -> Result {
    if args.file == Path::new("-") {
        if args.remote.json || io::stdout().is_terminal() {
            return Err(Error::usage(
                "a dump on standard output is binary: send it to a file or a pipe, without --json",
            ));
        }
        let mut out = BufWriter::new(io::stdout().lock());
        fetch(&args.remote, |record| Ok(out.write_all(record)?))?;
        return Ok(out.flush()?);
    }
    let name = args.file.display();
    let cannot_write = |cause: io::Error| Error::Failure(format!("cannot write {name}: {cause}"));
    // A link is followed, not replaced.
    let target = fs::canonicalize(&args.file).unwrap_or_else(|_| args.file.clone());
    let existing = fs::metadata(&target).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return Err(Error::Usage(format!("{name} is not a regular file; for a pipe, write `vpnrr dump -`")));
    }
    let draft = draft_beside(&target, existing.map(|existing| existing.permissions())).map_err(cannot_write)?;
    let mut out = BufWriter::with_capacity(1 << 16, draft.as_file());
    let (paths, bytes) = fetch(&args.remote, |record| out.write_all(record).map_err(cannot_write))?;
    out.into_inner().map_err(io::Error::from).and_then(fs::File::sync_all).map_err(cannot_write)?;
    draft.persist(&target).map_err(|error| cannot_write(error.error))?;
    let line = format!("Wrote {} paths to {name}, {}", HumanCount(paths), DecimalBytes(bytes));
    args.remote.answer(&json!({ "file": name.to_string(), "paths": paths, "bytes": bytes }), &line)
}

/// A hidden file that goes away when it is dropped, or when SIGINT or SIGTERM ends the process.
fn draft_beside(target: &Path, permissions: Option<Permissions>) -> io::Result<NamedTempFile> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let directory = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let permissions = permissions.unwrap_or(Permissions::from_mode(0o666));
    let draft = tempfile::Builder::new().prefix(".vpnrr-dump-").permissions(permissions).tempfile_in(directory)?;
    let path = draft.path().to_owned();
    std::thread::Builder::new().spawn(move || {
        if let Some(signal) = signals.forever().next() {
            // The process is ending, so an error could change nothing.
            let _ = fs::remove_file(path);
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    })?;
    Ok(draft)
}

/// Hands over each whole record, and counts the paths and the bytes.
fn fetch(remote: &Remote, mut write: impl FnMut(&[u8]) -> Result) -> Result<(u64, u64)> {
    let (client, mut unread, mut paths, mut bytes) = (remote.client()?, Vec::new(), 0, 0);
    let unreadable = || Error::from(ClientError::Broken("it is not a whole MRT table".to_owned()));
    for chunk in client.chunks(path::DUMP)? {
        unread.extend_from_slice(&chunk?);
        let mut rest = &unread[..];
        while let Some((header, after)) = rest.split_first_chunk::<HEADER_LEN>() {
            let header = Header::decode(*header).ok_or_else(unreadable)?;
            let Some((body, after)) = after.split_at_checked(header.length as usize) else { break };
            if let Record::Paths(entries) = Record::decode(header, body).ok_or_else(unreadable)? {
                paths += entries.len() as u64;
            }
            rest = after;
        }
        let whole = unread.len() - rest.len();
        write(&unread[..whole])?;
        bytes += unread.drain(..whole).len() as u64;
    }
    if bytes == 0 || !unread.is_empty() { Err(unreadable()) } else { Ok((paths, bytes)) }
}
