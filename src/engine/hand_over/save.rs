//! The old engine's steps.

use std::io;

use bytes::Bytes;

use super::{Result, Threads, buffers};
use crate::engine::ShardThread;
use crate::engine::io::{Network, SavedPeer, Sockets};
use crate::filter::PeerId;
use crate::state::{Clock, Head, Record, Written};

/// What one step of an I/O thread saves, so that its KEEPALIVEs stay on time.
const NEIGHBORS_IN_A_STEP: usize = 8;
const BUFFERS_IN_A_RECORD: usize = 256;

type Ticket<T> = <<T as Threads>::Network as Network>::Ticket;

/// Returns once the engine is at rest.
pub fn pause(threads: &mut impl Threads) -> Result {
    threads.on_shards(ShardThread::pause)?;
    threads.on_io_threads(Sockets::pause)?;
    threads.settle()
}

/// Gives `send` the records of a paused engine from `Head` to `End`, each with its sockets.
pub fn save<T: Threads>(
    threads: &mut T,
    now: impl FnOnce() -> Clock,
    mut send: impl FnMut(Record, &[Ticket<T>]) -> io::Result<()>,
) -> Result {
    let fewest_routes = threads.shared().tuning.spread;
    let mut large_tables = threads.on_shards(move |thread| thread.shard.begin_saving(fewest_routes))?.concat();
    large_tables.sort_unstable();
    large_tables.dedup();
    let (neighbors, refusals) = threads.on_roster(|roster| (roster.save(), roster.refusals.clone()))?;
    let ids: Vec<_> = neighbors.iter().map(|(id, _)| PeerId(*id)).collect();
    let (shared, shortlists) = (threads.shared(), threads.shared().common.save_shortlists());
    let (clock, next_connection) = (now(), shared.new_connection().0);
    let large_tables = large_tables.into_iter().map(|(family, rd)| (family, rd.0)).collect();
    let head = Head {
        neighbors,
        next_connection,
        startup: shared.common.save_startup(clock),
        large_tables,
        shortlists,
        refusals,
    };
    send(Record::Head(Box::new(head)), &[])?;

    let mut peers = save_neighbors(threads, &ids, clock)?;
    for buffers in share_output(&mut peers).chunks(BUFFERS_IN_A_RECORD) {
        send(Record::Buffers(buffers.to_vec()), &[])?;
    }
    for peer in peers {
        send(Record::Neighbor(Box::new(peer.neighbor)), &peer.tickets)?;
    }
    loop {
        let frames = threads.on_shards(|thread| thread.shard.save_some())?;
        if frames.iter().all(Option::is_none) {
            break;
        }
        for frame in frames.into_iter().flatten() {
            send(Record::Routes(frame.into()), &[])?;
        }
    }
    for part in super::history::save(threads)? {
        send(Record::History(part), &[])?;
    }
    Ok(send(Record::End, &[])?)
}

fn save_neighbors<T: Threads>(threads: &mut T, ids: &[PeerId], clock: Clock) -> Result<Vec<SavedPeer<Ticket<T>>>> {
    let mut peers = Vec::with_capacity(ids.len());
    for thread in 0..threads.shared().io_threads.len() {
        let own: Vec<_> = ids.iter().copied().filter(|id| threads.shared().io_thread_of(*id) == thread).collect();
        for some in own.chunks(NEIGHBORS_IN_A_STEP).map(<[_]>::to_vec) {
            let save = move |sockets: &mut Sockets<_>| {
                some.into_iter().filter_map(|id| sockets.save(id, clock)).collect::<Vec<_>>()
            };
            peers.extend(threads.on_io_thread(thread, save)?);
        }
    }
    Ok(peers)
}

/// Puts each stream's output into its record, as pieces of the buffers that it gives.
fn share_output<Ticket>(peers: &mut [SavedPeer<Ticket>]) -> Vec<Bytes> {
    let slices: Vec<_> = peers.iter().flat_map(|peer| peer.output.iter().flatten()).cloned().collect();
    let (buffers, pieces) = buffers::share(&slices);
    let mut pieces = pieces.into_iter();
    for peer in peers {
        for (stream, output) in peer.neighbor.streams.iter_mut().zip(std::mem::take(&mut peer.output)) {
            stream.output = pieces.by_ref().take(output.len()).collect();
        }
    }
    buffers
}

/// Ends all writing, and says how far it has come.
pub fn freeze(threads: &mut impl Threads) -> Result<Vec<Written>> {
    Ok(threads.on_io_threads(Sockets::freeze)?.into_iter().flatten().collect())
}
