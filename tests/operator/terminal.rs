//! Tables and `vpnrr top` on a terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};
use std::thread;

use nix::pty::{Winsize, openpty};

use crate::scene::*;

struct Terminal {
    child: Child,
    keys: File,
    screen: Arc<Mutex<vt100::Parser>>,
}

/// Our end and the program's. Those of `openpty` would stay open in every process that the tests start.
fn open_terminal(columns: u16, rows: u16) -> (File, File) {
    let pty = openpty(&Winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    (pty.master.try_clone().unwrap().into(), pty.slave.try_clone().unwrap().into())
}

/// In a session of its own, so that it does not find the terminal of the tests.
fn start(daemon: &Daemon, arguments: &str, terminal: File) -> Child {
    let mut command = Command::new("setsid");
    command.args(["--ctty", "--wait", VPNRR]).args(arguments.split(' ')).env("VPNRR_SOCKET", daemon.socket());
    command.stdin(terminal.try_clone().unwrap()).stdout(terminal).spawn().unwrap()
}

impl Terminal {
    fn run(daemon: &Daemon, arguments: &str, columns: u16, rows: u16) -> Self {
        let (keys, terminal) = open_terminal(columns, rows);
        let child = start(daemon, arguments, terminal);
        let screen = Arc::new(Mutex::new(vt100::Parser::new(rows.try_into().unwrap(), columns.try_into().unwrap(), 0)));
        let (mut output, parser) = (keys.try_clone().unwrap(), screen.clone());
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                parser.lock().unwrap().process(&buffer[..length]);
            }
        });
        Self { child, keys, screen }
    }

    /// The screen, once it has all these words.
    #[track_caller]
    fn wait(&self, words: &[&str]) -> String {
        wait_for(|| {
            let parser = self.screen.lock().unwrap();
            let text = parser.screen().rows(0, u16::MAX).collect::<Vec<_>>().join("\n");
            if words.iter().all(|word| text.contains(word)) { Ok(text) } else { Err(format!("{words:?} in\n{text}")) }
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

#[test]
fn a_table_fits_the_terminal_and_breaks_no_address() {
    let daemon = Config::new().any_pe().start();
    let (peer, prefix) = (Pe::new(1).connect(&daemon), "2001:db8:1234:5678:9abc:def0:1234:5678/128");
    peer.announce([&vpn(1, prefix)
        .med(7)
        .targets(&[rt(1), rt(2), rt(3)])
        .through(&[64500, 64501, 64502, 64503, 64504])]);
    daemon.wait_paths(1);
    let in_a_pipe = daemon.text("show routes");
    assert_eq!(in_a_pipe.lines().count(), 2);
    let words: Vec<_> = in_a_pipe.split_whitespace().filter(|word| !word.starts_with("00:")).collect();
    for columns in [60, 80, 120] {
        Terminal::run(&daemon, "show routes", columns, 24).wait(&words);
    }
}

#[test]
fn top_shows_neighbours_rates_vpns_and_threads_at_any_size() {
    let mut daemon = Config::new().pes(1..=60, "").pe(61, "description = 'last'").start();
    let peer = crate::history::settled_pe(&daemon, 1);
    for (columns, rows) in [(80, 24), (200, 50)] {
        let mut top = Terminal::run(&daemon, "top --interval 100ms", columns, rows);
        peer.announce(&hosts(&vpn(1, "10.0.0.0/32").targets(&[rt(columns.into())]), 0..500));
        top.wait(&[
            "Established: 1 of 61",
            "127.0.1.2 ",
            "UPDATEs/s",
            "Backlog",
            &format!("500  65000:{columns}"),
            "Shard",
        ]);
        top.keys.write_all(b"sss\x1b[F").unwrap();
        top.wait(&["by address", "127.0.1.61", "to 61 of 61"]);
        top.keys.write_all(b"q").unwrap();
        assert!(top.child.wait().unwrap().success());
        wait_until("the terminal is as it was", || !top.screen.lock().unwrap().screen().alternate_screen());
    }
    let mut tiny = Terminal::run(&daemon, "top --interval 100ms", 6, 3);
    wait_until("it draws", || tiny.screen.lock().unwrap().screen().alternate_screen());
    tiny.keys.write_all(b"q").unwrap();
    assert!(tiny.child.wait().unwrap().success());

    assert_eq!(daemon.value("top")["summary"]["paths"], 500);
    daemon.refuses("top", 2, "needs a terminal");
    let top = Terminal::run(&daemon, "top --interval 100ms", 80, 24);
    top.wait(&["Paths: 500."]);
    daemon.kill();
    top.wait(&["no daemon answers"]);
    daemon.restart();
    top.wait(&["Paths: 0.", "q quit"]);
}

#[test]
fn top_ends_when_its_terminal_is_gone() {
    let daemon = Config::new().start();
    let (mut keys, terminal) = open_terminal(80, 24);
    let mut top = start(&daemon, "top", terminal);
    keys.read_exact(&mut [0; 200]).unwrap();
    drop(keys);
    wait_until("it has ended", || top.try_wait().unwrap().is_some());
}
