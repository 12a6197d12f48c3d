//! The daemon's log: one line for each event on standard error, as text or JSON.
//!
//! A thread of its own writes the lines, so a reader that stalls cannot delay a keepalive. When its queue is full,
//! lines are dropped and counted.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;
use std::{env, panic, process, thread};

use crossbeam::channel::{self, Receiver, Sender};
use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, Registry, reload};

use crate::config::{LogFormat, LogLevel};

const MAX_QUEUED_LINES: usize = 16_384;
/// How long a process that is ending waits for the reader of its log.
const FLUSH_TIME: Duration = Duration::from_secs(2);

static LEVEL: Mutex<LogLevel> = Mutex::new(LogLevel::Info);
static LOG: OnceLock<(Queue, reload::Handle<LevelFilter, Registry>)> = OnceLock::new();

/// Makes this the log of the whole process. A program that embeds the reflector brings its own subscriber instead.
pub fn start(level: LogLevel, format: LogFormat) -> io::Result<()> {
    let journal = stderr_is_the_journal();
    let queue = Queue::start(io::stderr(), journal)?;
    let lines = tracing_subscriber::fmt::layer().with_writer(queue.clone()).with_ansi(false).with_target(false);
    let lines = match format {
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        LogFormat::Text if journal => lines.without_time().boxed(),
        LogFormat::Text => lines.boxed(),
    };
    let (filter, handle) = reload::Layer::new(LevelFilter::OFF);
    tracing::subscriber::set_global_default(Registry::default().with(filter).with(lines)).map_err(io::Error::other)?;
    LOG.get_or_init(|| (queue, handle));
    set_level(level);
    Ok(())
}

pub fn level() -> LogLevel {
    *LEVEL.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn set_level(level: LogLevel) {
    let mut current = LEVEL.lock().unwrap_or_else(PoisonError::into_inner);
    *current = level;
    if let Some((_, filter)) = LOG.get() {
        // This fails only once the subscriber is gone, and a global one stays.
        let _ = filter.reload(match level {
            LogLevel::Error => LevelFilter::ERROR,
            LogLevel::Warn => LevelFilter::WARN,
            LogLevel::Info => LevelFilter::INFO,
            LogLevel::Debug => LevelFilter::DEBUG,
            LogLevel::Trace => LevelFilter::TRACE,
        });
    }
}

/// Waits, for a bounded time, until all that was logged is written.
pub fn flush() {
    if let Some((queue, _)) = LOG.get() {
        queue.flush();
    }
}

/// From now on a panic in any thread is logged and ends the process, which must not run on with a dead shard.
pub fn abort_on_panic() {
    panic::set_hook(Box::new(|panic| {
        // Makes room in the queue for the line that matters most.
        flush();
        tracing::error!(
            thread = thread::current().name().unwrap_or("unnamed"),
            place = panic.location().map(ToString::to_string),
            cause = panic.payload_as_str(),
            "a thread panicked, so vpnrr aborts: please report this fault"
        );
        flush();
        process::abort();
    }));
}

/// The test of systemd.exec(5): the variable alone may have been inherited.
fn stderr_is_the_journal() -> bool {
    let Ok(journal) = env::var("JOURNAL_STREAM") else { return false };
    let stderr = io::stderr().as_fd().try_clone_to_owned().and_then(|fd| File::from(fd).metadata());
    stderr.is_ok_and(|stderr| journal == format!("{}:{}", stderr.dev(), stderr.ino()))
}

enum Entry {
    Line(Level, Vec<u8>),
    /// Dropped when the writer reaches it, which wakes the thread that waits.
    Mark(Sender<()>),
}

#[derive(Clone)]
struct Queue {
    entries: Sender<Entry>,
    dropped: Arc<AtomicU64>,
}

impl Queue {
    fn start(out: impl Write + Send + 'static, journal: bool) -> io::Result<Self> {
        let (entries, queued) = channel::bounded(MAX_QUEUED_LINES);
        let dropped = Arc::new(AtomicU64::new(0));
        let queue = Self { entries, dropped: dropped.clone() };
        thread::Builder::new().name("log".to_owned()).spawn(move || write_lines(&queued, &dropped, out, journal))?;
        Ok(queue)
    }

    fn flush(&self) {
        let (mark, reached) = channel::bounded(0);
        if self.entries.send_timeout(Entry::Mark(mark), FLUSH_TIME).is_ok() {
            let _ = reached.recv_timeout(FLUSH_TIME);
        }
    }
}

fn write_lines(queued: &Receiver<Entry>, dropped: &AtomicU64, mut out: impl Write, journal: bool) {
    for entry in queued {
        match entry {
            // A log that cannot be written has nowhere to say so, and routing goes on without it.
            Entry::Line(level, line) => drop(out.write_all(render(level, &line, journal).as_bytes())),
            Entry::Mark(mark) => drop(mark),
        }
        if queued.is_empty()
            && let lines @ 1.. = dropped.swap(0, Ordering::Relaxed)
        {
            tracing::error!(lines, "log lines were dropped, because the log is read too slowly");
        }
    }
}

/// Controls, and Unicode's line separators and controls of direction, can make a line seem what it is not.
pub fn disguises(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line, whatever a peer or a user put into it. The escapes are JSON's, so they suit both formats.
fn render(level: Level, line: &[u8], journal: bool) -> String {
    let mut text = String::from(match level {
        _ if !journal => "",
        Level::ERROR => "<3>",
        Level::WARN => "<4>",
        Level::INFO => "<6>",
        _ => "<7>",
    });
    for c in String::from_utf8_lossy(line.strip_suffix(b"\n").unwrap_or(line)).chars() {
        if disguises(c) {
            text += &format!("\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    text + "\n"
}

/// Takes one event, which the formatter hands over in a single write.
struct LineWriter<'a>(&'a Queue, Level);

impl Write for LineWriter<'_> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.entries.try_send(Entry::Line(self.1, line.to_vec())).is_err() {
            self.0.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<'a> MakeWriter<'a> for Queue {
    type Writer = LineWriter<'a>;

    fn make_writer(&'a self) -> LineWriter<'a> {
        LineWriter(self, Level::INFO)
    }

    fn make_writer_for(&'a self, event: &Metadata<'_>) -> LineWriter<'a> {
        LineWriter(self, *event.level())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use serde_json::Value;

    use super::*;

    /// Runs `body` in a process of its own, since the log and the hook are global. Gives its signal and its log.
    fn in_child(test: &str, body: fn()) -> (Option<i32>, Vec<Value>) {
        if env::var_os("VPNRR_LOG_TEST").is_some() {
            rlimit::Resource::CORE.set(0, 0).unwrap();
            start(LogLevel::Info, LogFormat::Json).unwrap();
            body();
            flush();
            process::exit(0);
        }
        let mut child = process::Command::new(env::current_exe().unwrap());
        let output = child.args([test, "--nocapture"]).env("VPNRR_LOG_TEST", "1").output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        (output.status.signal(), log.lines().map(|line| serde_json::from_str(line).expect(line)).collect())
    }

    #[test]
    fn the_level_changes_at_run_time() {
        let (_, log) = in_child("the_level_changes_at_run_time", || {
            for next in [LogLevel::Info, LogLevel::Debug, LogLevel::Warn] {
                set_level(next);
                tracing::debug!(at = %level(), "detail");
            }
        });
        assert_eq!(log.iter().map(|line| &line["at"]).collect::<Vec<_>>(), ["debug"]);
    }

    #[test]
    fn a_panic_in_any_thread_is_one_line_and_aborts() {
        let (signal, log) = in_child("a_panic_in_any_thread_is_one_line_and_aborts", || {
            abort_on_panic();
            let _ = thread::Builder::new().name("shard-3".to_owned()).spawn(|| panic!("two\nlines")).unwrap().join();
        });
        assert_eq!((signal, log.len()), (Some(libc::SIGABRT), 1));
        assert_eq!([&log[0]["level"], &log[0]["thread"], &log[0]["cause"]], ["ERROR", "shard-3", "two\nlines"]);
    }

    #[test]
    fn text_from_outside_stays_on_its_line() {
        let line = "bye\n<3>\u{1b}[2J\u{202e}é\n".as_bytes();
        assert_eq!(render(Level::WARN, line, true), "<4>bye\\u000a<3>\\u001b[2J\\u202eé\n");
    }

    #[test]
    fn the_manual_has_the_limit_of_the_queue() {
        let manual = include_str!("../../docs/configuration.md").replace(',', "");
        assert!(manual.contains(&format!("| {MAX_QUEUED_LINES} | log lines")));
    }

    #[test]
    fn a_stalled_reader_costs_lines_and_blocks_nobody() {
        let (_unread, pipe) = io::pipe().unwrap();
        let queue = Queue::start(pipe, false).unwrap();
        for _ in 0..2 * MAX_QUEUED_LINES {
            queue.make_writer().write_all(&[b'x'; 200]).unwrap();
        }
        assert!(queue.dropped.load(Ordering::Relaxed) > 0);
    }
}
