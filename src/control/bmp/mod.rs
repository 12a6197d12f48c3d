//! BMP (RFC 7854): tells collectors of every session, and of the routes that arrive on it.
//!
//! Each collector has a thread, which reads a [`crate::engine::Monitor`], encodes, and blocks on the socket. So the
//! engine does no more for a collector than to queue batches that it has anyway. A monitor lasts as long as one
//! connection, and starts with a dump.

mod collector;
mod reporter;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use crossbeam::channel::{self, Receiver, Sender};

use crate::config::BmpCollector;
use crate::engine::Handle;
use crate::wire::bmp::Termination;
use collector::Collector;

/// The longest that the daemon's end waits for the collectors to hear of it.
const FAREWELL_TIME: Duration = Duration::from_secs(1);

struct Running {
    settings: Arc<ArcSwap<BmpCollector>>,
    stop: Sender<Termination>,
    /// Disconnects when the thread ends.
    has_ended: Receiver<()>,
}

pub struct Collectors {
    engine: Handle,
    running: Mutex<Vec<Running>>,
}

impl Collectors {
    pub fn new(engine: Handle) -> Self {
        Self { engine, running: Mutex::default() }
    }

    /// Puts the engine's present list into effect. A collector that stays keeps its connection.
    pub fn follow_config(&self) -> io::Result<()> {
        let (mut running, wanted) = (self.running(), &self.engine.config().bmp);
        let is_removed = |one: &mut Running| wanted.iter().all(|it| it.address != one.settings.load().address);
        for removed in running.extract_if(.., is_removed) {
            // A thread that has ended needs no word.
            let _ = removed.stop.send(Termination::PermanentlyClosed);
        }
        for settings in wanted.iter().cloned().map(Arc::new) {
            match running.iter().find(|one| one.settings.load().address == settings.address) {
                Some(one) => one.settings.store(settings),
                None => running.push(self.spawn(Arc::new(ArcSwap::new(settings)))?),
            }
        }
        Ok(())
    }

    /// Ends every connection with a Termination message.
    pub fn stop(&self) {
        let (running, deadline) = (std::mem::take(&mut *self.running()), Instant::now() + FAREWELL_TIME);
        // A thread that has ended needs no word, and one that is stuck is not waited for.
        for one in &running {
            let _ = one.stop.send(Termination::AdministrativelyClosed);
        }
        for one in &running {
            let _ = one.has_ended.recv_deadline(deadline);
        }
    }

    fn running(&self) -> MutexGuard<'_, Vec<Running>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn spawn(&self, settings: Arc<ArcSwap<BmpCollector>>) -> io::Result<Running> {
        let ((stop, stopped), (is_running, has_ended)) = (channel::bounded(1), channel::bounded(0));
        let collector = Collector { engine: self.engine.clone(), settings: settings.clone(), stopped };
        thread::Builder::new().name("bmp".to_owned()).spawn(move || {
            collector.run();
            drop(is_running);
        })?;
        Ok(Running { settings, stop, has_ended })
    }
}
