//! `vpnrr top`: a live screen. `rates` follows the counters, and `screen` draws them.

mod rates;
mod screen;

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::remote::Remote;
use super::table::print_json;
use super::{Error, Result};
use crate::control::http::{Client, ClientError};
use crate::control::view::{Activity, path};
use rates::Rates;
use screen::Screen;

/// The longest that an answer or a signal waits to be seen.
const KEY_WAIT_MS: u8 = 50;
const PAGE: isize = 10;

/// Watch neighbours, rates, backlogs, VPNs and threads on one live screen
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  vpnrr top --interval 5s\n\nKeys: q quits, s changes the order, and the arrows scroll"
)]
pub struct Args {
    /// The time between two looks, from 100ms to 1h
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
    #[command(flatten)]
    remote: Remote,
}

fn interval(text: &str) -> std::result::Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).or_else(|_| humantime::parse_duration(&format!("{text}s")));
    let allowed = Duration::from_millis(100)..=Duration::from_secs(3600);
    time.ok().filter(|time| allowed.contains(time)).ok_or("write a time from 100ms to 1h")
}

type Look = std::result::Result<(Activity, Instant), ClientError>;

pub fn run(Args { interval, remote }: Args) -> Result {
    let client = remote.client()?;
    let first: Activity = client.get(path::ACTIVITY)?;
    if remote.json {
        return print_json(&first);
    }
    if !io::stdout().is_terminal() || !io::stdin().is_terminal() {
        return Err(Error::usage("top needs a terminal; --json prints its counters once"));
    }
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone()).map_err(Error::failure)?;
    }
    let screen = Screen::new(Rates::new(first, Instant::now()));
    let looks = keep_looking(client, interval)?;
    let outcome = ratatui::try_init().and_then(|mut terminal| show(&mut terminal, screen, &looks, &stop));
    ratatui::restore();
    Ok(outcome?)
}

/// On a thread of its own, so that keys work while a daemon does not answer.
fn keep_looking(client: Client, interval: Duration) -> Result<Receiver<Look>> {
    let (sender, looks) = channel::bounded(1);
    let look = move || loop {
        thread::sleep(interval);
        let answer = client.get(path::ACTIVITY).map(|activity| (activity, Instant::now()));
        if sender.send(answer).is_err() {
            return;
        }
    };
    thread::Builder::new().spawn(look).map_err(Error::failure)?;
    Ok(looks)
}

fn show(
    terminal: &mut DefaultTerminal,
    mut screen: Screen,
    looks: &Receiver<Look>,
    stop: &AtomicBool,
) -> io::Result<()> {
    let mut is_outdated = true;
    while !stop.load(Ordering::Relaxed) {
        if let Ok(look) = looks.try_recv() {
            screen.take(look);
            is_outdated = true;
        }
        if is_outdated {
            terminal.draw(|frame| screen.draw(frame))?;
        }
        is_outdated = await_event()?;
        if !is_outdated {
            continue;
        }
        let Event::Key(KeyEvent { code, modifiers, .. }) = event::read()? else { continue };
        match code {
            KeyCode::Char('q') | KeyCode::Esc => break,
            KeyCode::Char('c') if modifiers.contains(KeyModifiers::CONTROL) => break,
            KeyCode::Char('s') => screen.change_order(),
            KeyCode::Up | KeyCode::Char('k') => screen.scroll(-1),
            KeyCode::Down | KeyCode::Char('j') => screen.scroll(1),
            KeyCode::PageUp => screen.scroll(-PAGE),
            KeyCode::PageDown => screen.scroll(PAGE),
            KeyCode::Home => screen.scroll(isize::MIN),
            KeyCode::End => screen.scroll(isize::MAX),
            _ => {}
        }
    }
    Ok(())
}

/// Says whether there is one. crossterm's own wait would spin for ever on a terminal that has hung up.
fn await_event() -> io::Result<bool> {
    let stdin = io::stdin();
    let mut keys = [PollFd::new(stdin.as_fd(), PollFlags::POLLIN)];
    match poll(&mut keys, KEY_WAIT_MS) {
        Ok(_) | Err(Errno::EINTR) => {}
        Err(cause) => return Err(cause.into()),
    }
    if keys[0].revents().is_some_and(|events| events.contains(PollFlags::POLLHUP)) {
        return Err(io::ErrorKind::BrokenPipe.into());
    }
    event::poll(Duration::ZERO)
}
