//! A copy of the UPDATEs for one peer, for a reader that may be slow. The shards never wait for it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::{Handle, Stopped};
use crate::filter::PeerId;
use crate::session::ConnectionId;
use crate::wire::{MAX_EXTENDED_MESSAGE, next_frame};

/// The octets that wait for the reader. Further UPDATEs are only counted.
pub const MAX_TAPPED: usize = 256 << 10;

#[derive(Default)]
pub struct Tapped {
    /// Whole messages, each run with its connection.
    pub runs: Vec<(ConnectionId, Vec<u8>)>,
    pub missed_updates: u64,
    octets: usize,
}

/// The reader's end.
pub struct Tap(Arc<Mutex<Tapped>>);

impl Tap {
    pub fn open(engine: &Handle, peer: PeerId) -> Result<Self, Stopped> {
        let tap = Self(Arc::default());
        let weak = Arc::downgrade(&tap.0);
        engine.ask_shards(move |thread| {
            thread.taps.0.retain(|(_, tap)| tap.strong_count() > 0);
            thread.taps.0.push((peer, weak));
        })?;
        Ok(tap)
    }

    pub fn take(&self) -> Tapped {
        std::mem::take(&mut lock(&self.0))
    }
}

fn lock(tapped: &Mutex<Tapped>) -> MutexGuard<'_, Tapped> {
    tapped.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Those of one shard.
#[derive(Default)]
pub(super) struct Taps(Vec<(PeerId, Weak<Mutex<Tapped>>)>);

impl Taps {
    #[inline]
    pub fn has(&self, peer: PeerId) -> bool {
        self.0.iter().any(|(own, tap)| *own == peer && tap.strong_count() > 0)
    }

    pub fn copy(&self, (peer, connection): (PeerId, ConnectionId), messages: &[u8]) {
        for tap in self.0.iter().filter(|(own, _)| *own == peer).filter_map(|(_, tap)| tap.upgrade()) {
            let (mut tapped, mut rest, mut kept) = (lock(&tap), messages, 0);
            while let Ok(Some(_)) = next_frame(&mut rest, MAX_EXTENDED_MESSAGE) {
                if tapped.octets + kept < MAX_TAPPED {
                    kept = messages.len() - rest.len();
                } else {
                    tapped.missed_updates += 1;
                }
            }
            tapped.octets += kept;
            tapped.runs.extend((kept > 0).then(|| (connection, messages[..kept].to_vec())));
        }
    }
}
