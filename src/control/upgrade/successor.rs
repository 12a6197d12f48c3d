//! The new program's side.

use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::channel::Channel;
use super::{Age, Lineage, TakeOverError};
use crate::config::{Config, Files};
use crate::control::daemon::{Daemon, Origin, StartError};
use crate::control::logging;
use crate::control::server::Sockets;
use crate::engine::{self, Engine, HandOverError, Inheritance, ReloadSummary, Running};
use crate::state::{Done, Hello, Record, SavedSocket, Setup, Unreadable, VERSION};

/// A process that a running one has started in its place.
pub struct Succession {
    channel: Channel,
}

/// What a successor has when it is about to take over.
struct Prepared {
    /// One that fails leaves all to the kernel, which is quicker and sends nothing.
    engine: ManuallyDrop<Engine>,
    sockets: Sockets,
    lineage: Lineage,
    /// As the predecessor had them, and as the files say now.
    running: (Config, Files),
    next: (Config, Files),
}

impl Succession {
    pub fn begin() -> io::Result<Self> {
        let mut channel = Channel::new(UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?));
        let hello = Hello { release: env!("CARGO_PKG_VERSION").to_owned(), pid: std::process::id(), reads: VERSION };
        channel.send(&Record::Hello(hello), &[])?;
        Ok(Self { channel })
    }

    /// It starts the log. On an error the predecessor has been told, and the process must end.
    pub fn take_over(mut self, path: PathBuf) -> Result<(Daemon, Lineage), TakeOverError> {
        let prepared = self.prepare(&path);
        if let Err(error) = &prepared {
            // A predecessor that no longer listens has its own reason.
            let _ = self.channel.send(&Record::Refused(error.to_string()), &[]);
        }
        let Prepared { engine, mut sockets, lineage, running, next } = prepared?;
        self.channel.send(&Record::TakenOver, &[])?;

        Running::new(engine.handle(), Duration::MAX).resume()?;
        sockets.own_files(&running.0);
        let in_effect = (running.0.with_process_of(&next.0), running.1);
        let daemon =
            Daemon::serve(ManuallyDrop::into_inner(engine), sockets, in_effect, Origin::File(path), lineage.age)?;
        let done = match daemon.controls().reload_with_files(next) {
            Ok(ReloadSummary { added, removed, changed, unchanged, resets }) => {
                let resets = resets.into_iter().map(|reset| (reset.neighbor, reset.causes)).collect();
                Done { added, removed, changed, unchanged, resets, refusal: None }
            }
            Err(cause) => Done { refusal: Some(cause.to_string()), ..Done::default() },
        };
        // It has the sessions, whatever has become of its predecessor.
        let _ = self.channel.send(&Record::Done(done), &[]);
        Ok((daemon, lineage))
    }

    fn prepare(&mut self, path: &std::path::Path) -> Result<Prepared, TakeOverError> {
        let (Record::Setup(setup), descriptors) = self.receive()? else { return Err(out_of_place().into()) };
        let Setup { version, files, installed, log_level, uptime, upgrades, sockets } = *setup;
        if version > VERSION || sockets.len() != descriptors.len() {
            return Err(out_of_place().into());
        }
        let started = Instant::now().checked_sub(uptime).unwrap_or_else(Instant::now);
        let (next, files) = (Config::load_from(path, Files::default())?, Files::only(files));
        let running = Config::load_from(path, files).map_err(TakeOverError::RunningFile)?;
        let config = running.0.with_process_of(&next.0);
        engine::check_fixed_keys(&config, &next.0)?;
        logging::start(log_level, config.log_format)?;
        logging::abort_on_panic();

        let mut inherited: Vec<_> = sockets.into_iter().zip(descriptors).collect();
        let mut take = |wanted: fn(&SavedSocket) -> bool| {
            inherited.extract_if(.., |(saved, _)| wanted(saved)).next().map(|it| it.1)
        };
        let keeper = take(|it| matches!(it, SavedSocket::Keeper)).map(UnixStream::from);
        let (control, metrics) =
            (take(|it| matches!(it, SavedSocket::Control)), take(|it| matches!(it, SavedSocket::Metrics)));
        let sockets = Sockets::inherit((&running.0, control, metrics), &config).map_err(StartError::from)?;
        let engine = Engine::start(config, Some(Inheritance::new(inherited, &next.0)?)).map_err(StartError::from)?;
        let engine = ManuallyDrop::new(engine);
        self.restore(Running::new(engine.handle(), Duration::MAX))?;
        if let Some((neighbor, address)) =
            engine.handle().ask_bfd(|thread| thread.stranded()).map_err(HandOverError::from)?
        {
            return Err(TakeOverError::StrandsBfd { neighbor, address });
        }
        let lineage = Lineage { installed: installed.into(), age: Age { started, upgrades: upgrades + 1 }, keeper };
        Ok(Prepared { engine, sockets, lineage, running, next })
    }

    fn restore(&mut self, mut engine: Running) -> Result<(), HandOverError> {
        self.channel.send(&Record::Ready, &[])?;
        engine.restore(|| self.receive())?;
        self.channel.send(&Record::Ready, &[])?;
        let (Record::Progress(progress), _) = self.receive()? else { return Err(out_of_place()) };
        engine.catch_up(progress)
    }

    fn receive(&mut self) -> Result<(Record, Vec<OwnedFd>), HandOverError> {
        let received = self.channel.receive()?;
        #[cfg(feature = "bench")]
        super::probe::note(&received.0);
        Ok(received)
    }
}

fn out_of_place() -> HandOverError {
    Unreadable::new("a record is out of place").into()
}
