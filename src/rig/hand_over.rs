//! A hand-over from one rig to another, through the octets of the stored format.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use bytes::Bytes;

use super::network::{Memory, Stream};
use super::{Port, Rig};
use crate::config::Config;
use crate::engine::ShardThread;
use crate::engine::parts::{self, Restorer, Result, Roster, Shared, Sockets, Threads, Tuning};
use crate::filter::PeerId;
use crate::neighbor::{Counters, Neighbor};
use crate::state::{Clock, HEADER_LEN, Progress, Record};

impl Threads for Rig {
    type Network = Memory;

    fn shared(&self) -> &Shared {
        &self.shared
    }

    fn on_roster<T>(&mut self, ask: impl FnOnce(&mut Roster) -> T) -> Result<T> {
        Ok(ask(&mut self.roster))
    }

    fn on_io_thread<T>(&mut self, thread: usize, ask: impl FnOnce(&mut Sockets<Memory>) -> T) -> Result<T> {
        Ok(ask(&mut self.io_threads[thread].sockets))
    }

    fn on_shards<T>(&mut self, ask: impl FnOnce(&mut ShardThread) -> T + Clone) -> Result<Vec<T>> {
        Ok(self.shards.iter_mut().map(|shard| ask.clone()(shard)).collect())
    }

    fn settle(&mut self) -> Result {
        while self.step() {}
        Ok(())
    }
}

pub fn write_frame(record: &Record, out: &mut Vec<u8>) {
    let (header, body) = record.encode();
    out.extend(header);
    out.extend(body);
}

pub fn read_frame(stream: &mut &[u8]) -> Record {
    let header = stream.split_off(..HEADER_LEN).unwrap().try_into().unwrap();
    let body = stream.split_off(..Record::body_length(header)).unwrap();
    Record::decode(header, Bytes::copy_from_slice(body)).unwrap()
}

impl Rig {
    pub fn clock(&self) -> Clock {
        Clock(self.io_threads[0].sockets.network.now)
    }

    /// Pauses it, and gives the frames from `Head` to `End`.
    pub fn save(&mut self) -> Vec<u8> {
        let (clock, mut frames) = (self.clock(), Vec::new());
        parts::pause(self).unwrap();
        let send = |record, _: &[()]| {
            write_frame(&record, &mut frames);
            Ok(())
        };
        parts::save(self, || clock, send).unwrap();
        frames
    }

    /// Gives the frame of the `Progress`.
    pub fn freeze(&mut self) -> Vec<u8> {
        let (connections, mut frame) = (parts::freeze(self).unwrap(), Vec::new());
        write_frame(&Record::Progress(Progress { connections, ..Progress::default() }), &mut frame);
        frame
    }

    pub fn resume(&mut self) {
        parts::resume(self).unwrap();
    }

    /// From the frames of [`Self::save`] and [`Self::freeze`].
    pub fn restore(config: Config, tuning: Tuning, clock: Clock, mut frames: &[u8]) -> Self {
        let mut rig = Self::without_neighbors(config, tuning, clock.0).unwrap();
        rig.on_shards(ShardThread::pause).unwrap();
        rig.on_io_threads(Sockets::begin_restoring).unwrap();
        let Record::Head(head) = read_frame(&mut frames) else { panic!("no head") };
        let (mut restorer, mut flow) = (Restorer::new(&mut rig, *head, clock).unwrap(), ControlFlow::Continue(()));
        while flow.is_continue() {
            let record = read_frame(&mut frames);
            let streams = match &record {
                Record::Neighbor(neighbor) => neighbor.streams.iter().map(|_| Stream::default()).collect(),
                _ => Vec::new(),
            };
            flow = restorer.take(&mut rig, record, streams).unwrap();
        }
        let Record::Progress(progress) = read_frame(&mut frames) else { panic!("no progress") };
        parts::catch_up(&mut rig, progress.connections).unwrap();
        rig.resume();
        rig
    }

    /// Where a connection of the rig before it is now.
    pub fn moved(&self, port: Port) -> Port {
        Port { io_thread: self.shared.io_thread_of(port.peer), ..port }
    }
}

impl Rig {
    /// For each neighbour the octets queued for it, its paths, memberships, ORF entries, alarms and stale families.
    pub fn counts(&self) -> BTreeMap<PeerId, String> {
        let counts = |it: &Neighbor| {
            let queued = it.established.as_ref().map(|it| it.connection.written() + it.connection.unsent());
            let (requests, alarms) =
                (&it.requests, it.alarms.iter().map(|(alarm, it)| (alarm, it.since)).collect::<Vec<_>>());
            // Every walk counts them anew.
            let counters = Counters { too_big: 0, ..it.counters };
            let entries = (requests.memberships.count(), requests.route_filters.weight(), requests.orf_entries());
            (it.id, format!("{:?}", (queued, &it.received, entries, alarms, it.retention.stale(), counters)))
        };
        self.io_threads.iter().flat_map(|thread| thread.sockets.neighbors.iter()).map(counts).collect()
    }
}
