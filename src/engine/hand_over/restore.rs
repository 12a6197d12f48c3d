//! The new engine's steps.

use std::ops::ControlFlow;

use bytes::Bytes;

use super::{Result, Threads};
use crate::engine::ShardThread;
use crate::engine::counted::counted;
use crate::engine::io::{Network, Sockets};
use crate::filter::PeerId;
use crate::state::{Clock, Head, Record, SavedNeighbor, SavedStream, Unreadable, Written};
use crate::wire::RouteDistinguisher;

type Stream<T> = <<T as Threads>::Network as Network>::Stream;

/// Takes the records from `Head` to `End`.
pub struct Restorer {
    clock: Clock,
    shortlists: Vec<(Bytes, Vec<u16>)>,
    buffers: Vec<Bytes>,
    has_routes: bool,
}

impl Restorer {
    /// The engine is frozen, and has no neighbours yet.
    pub fn new(threads: &mut impl Threads, head: Head, clock: Clock) -> Result<Self> {
        let Head { neighbors, next_connection, startup, large_tables, shortlists, refusals } = head;
        threads.shared().skip_connections(next_connection);
        threads.shared().common.restore_startup(startup.as_ref(), clock);
        threads.on_roster(move |roster| roster.restore(&neighbors))??;
        threads.on_roster(move |roster| roster.refusals = refusals)?;
        let tables: Vec<_> = large_tables.into_iter().map(|(family, rd)| (family, RouteDistinguisher(rd))).collect();
        threads.on_shards(move |thread| thread.spread_early(&tables))?;
        threads.settle()?;
        Ok(Self { clock, shortlists, buffers: Vec::new(), has_routes: false })
    }

    /// Breaks after the last.
    pub fn take<T: Threads>(
        &mut self,
        threads: &mut T,
        record: Record,
        streams: Vec<Stream<T>>,
    ) -> Result<ControlFlow<()>> {
        match record {
            Record::Buffers(buffers) => {
                let total = &threads.shared().delivered;
                self.buffers.extend(buffers.into_iter().map(|buffer| counted(buffer.into(), total)));
            }
            Record::Neighbor(saved) if !self.has_routes => self.take_neighbor(threads, *saved, streams)?,
            Record::Routes(frame) => {
                if !self.has_routes {
                    (self.has_routes, self.buffers) = (true, Vec::new());
                    threads.settle()?;
                }
                for restored in threads.on_shards(move |thread| thread.restore_some(&frame))? {
                    restored?;
                }
            }
            Record::History(part) => super::history::restore(threads, part)?,
            Record::End => return self.finish(threads).map(ControlFlow::Break),
            _ => return Err(Unreadable::new("a record is out of place").into()),
        }
        Ok(ControlFlow::Continue(()))
    }

    fn take_neighbor<T: Threads>(&self, threads: &mut T, saved: SavedNeighbor, streams: Vec<Stream<T>>) -> Result {
        if streams.len() != saved.streams.len() {
            return Err(Unreadable::new("a socket did not arrive: look at the limit on open files").into());
        }
        let output = saved.streams.iter().map(|stream| self.output_of(stream)).collect::<Option<Vec<_>>>();
        let output = output.ok_or_else(|| Unreadable::new("unsent output lies outside its buffer"))?;
        let (thread, clock) = (threads.shared().io_thread_of(PeerId(saved.id)), self.clock);
        Ok(threads
            .on_io_thread(thread, move |sockets| sockets.restore(&saved, streams.into_iter().zip(output), clock))??)
    }

    fn output_of(&self, stream: &SavedStream) -> Option<Vec<Bytes>> {
        let piece = |&[buffer, start, length]: &[u32; 3]| {
            let buffer = self.buffers.get(buffer as usize)?;
            Some(buffer.slice_ref(buffer.get(start as usize..)?.get(..length as usize)?))
        };
        stream.output.iter().map(piece).collect()
    }

    fn finish(&mut self, threads: &mut impl Threads) -> Result {
        threads.on_io_threads(Sockets::attach_restored)?;
        // CP-ORF entries find their longest covers meanwhile, and the demand is counted.
        threads.settle()?;
        threads.shared().common.restore_shortlists(&self.shortlists)?;
        threads.on_shards(|thread: &mut ShardThread| thread.shard.restore_holders())?;
        Ok(())
    }
}

/// Drops the output that the old engine has written since it was saved.
pub fn catch_up(threads: &mut impl Threads, connections: Vec<Written>) -> Result {
    let mut by_thread: Vec<Vec<_>> = threads.shared().io_threads.iter().map(|_| Vec::new()).collect();
    for written in connections {
        by_thread[threads.shared().io_thread_of(PeerId(written.neighbor))].push(written);
    }
    for (thread, own) in by_thread.into_iter().enumerate() {
        threads.on_io_thread(thread, move |sockets| own.iter().try_for_each(|written| sockets.catch_up(written)))??;
    }
    Ok(())
}
