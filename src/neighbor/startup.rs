//! After our own start, holds End-of-RIB back until the other neighbours have spoken (RFC 4724, section 4.1).
//!
//! A peer that has kept our routes flushes what we have not repeated by our End-of-RIB.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crossbeam::atomic::AtomicCell;
use foldhash::HashSet;

use crate::config::{Config, NeighborAddress};
use crate::state::{Clock, SavedStartup};

/// What a neighbour has told us in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Needs,
    Routes,
}

/// The neighbours that have yet to reach one stage.
#[derive(Clone)]
struct Awaited {
    steady: HashSet<NeighborAddress>,
    /// Those that set the R bit. They may be waiting for us, so they do not wait for each other.
    restarting: HashSet<NeighborAddress>,
}

pub struct Startup {
    deadline: AtomicCell<Instant>,
    /// A range can bring any number of neighbours, so only the deadline ends the wait.
    is_open_ended: AtomicBool,
    is_complete: AtomicBool,
    awaited: Mutex<[Awaited; 2]>,
}

impl Startup {
    pub fn new(config: &Config, now: Instant) -> Self {
        let enabled = config.neighbors.iter().filter(|neighbor| neighbor.settings.enabled);
        let awaited =
            Awaited { steady: enabled.map(|neighbor| neighbor.address).collect(), restarting: HashSet::default() };
        let is_open_ended = config.ranges.iter().any(|range| range.settings.enabled);
        Self {
            deadline: AtomicCell::new(now + config.startup_wait),
            is_open_ended: AtomicBool::new(is_open_ended),
            is_complete: AtomicBool::new(awaited.steady.is_empty() && !is_open_ended),
            awaited: Mutex::new([awaited.clone(), awaited]),
        }
    }

    pub fn is_under_way(&self, now: Instant) -> bool {
        !self.is_complete.load(SeqCst) && now < self.deadline()
    }

    pub fn deadline(&self) -> Instant {
        self.deadline.load()
    }

    /// Whether a neighbour may be sent the End-of-RIB that depends on this stage of the others.
    pub fn allows(&self, stage: Stage, neighbor: NeighborAddress, is_restarting: bool, now: Instant) -> bool {
        let is_alone = |set: &HashSet<NeighborAddress>| set.len() == usize::from(set.contains(&neighbor));
        let others_are_done =
            |awaited: &Awaited| is_alone(&awaited.steady) && (is_restarting || is_alone(&awaited.restarting));
        !self.is_under_way(now) || !self.is_open_ended.load(SeqCst) && others_are_done(&self.lock()[stage as usize])
    }

    /// Notes a neighbour's R bit, and says whether that may release another.
    pub fn note_restarting(&self, neighbor: NeighborAddress) -> bool {
        let mut releases = false;
        for awaited in &mut *self.lock() {
            let was_steady = awaited.steady.remove(&neighbor);
            if was_steady {
                awaited.restarting.insert(neighbor);
                releases |= awaited.steady.len() <= 1;
            }
        }
        releases
    }

    /// Notes that a neighbour has reached a stage or never will, and says whether that may release another.
    pub fn settle(&self, stage: Stage, neighbor: NeighborAddress) -> bool {
        let mut stages = self.lock();
        let awaited = &mut stages[stage as usize];
        let was_awaited = awaited.steady.remove(&neighbor) | awaited.restarting.remove(&neighbor);
        let releases = was_awaited && awaited.steady.len() <= 1;
        if !self.is_open_ended.load(SeqCst)
            && stages.iter().all(|stage| stage.steady.is_empty() && stage.restarting.is_empty())
        {
            self.is_complete.store(true, SeqCst);
        }
        releases
    }

    pub fn save(&self, clock: Clock) -> Option<SavedStartup> {
        let list = |awaited: &Awaited| {
            awaited
                .steady
                .iter()
                .map(|it| (*it, false))
                .chain(awaited.restarting.iter().map(|it| (*it, true)))
                .collect()
        };
        let [needs, routes] = self.lock().each_ref().map(list);
        let (deadline, is_open_ended) = (clock.time(self.deadline()), self.is_open_ended.load(SeqCst));
        self.is_under_way(clock.0).then_some(SavedStartup { deadline, is_open_ended, needs, routes })
    }

    pub fn restore(&self, saved: Option<&SavedStartup>, clock: Clock) {
        self.is_complete.store(saved.is_none(), SeqCst);
        let Some(saved) = saved else { return };
        self.deadline.store(clock.instant(saved.deadline));
        self.is_open_ended.store(saved.is_open_ended, SeqCst);
        *self.lock() = [&saved.needs, &saved.routes].map(|list| {
            let those =
                |restarts: bool| list.iter().filter(|(_, bit)| *bit == restarts).map(|(address, _)| *address).collect();
            Awaited { steady: those(false), restarting: those(true) }
        });
    }

    fn lock(&self) -> MutexGuard<'_, [Awaited; 2]> {
        self.awaited.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn three_neighbours() -> (Startup, [NeighborAddress; 3], Instant) {
        let addresses = [1, 2, 3].map(|host| std::net::Ipv4Addr::new(192, 0, 2, host).into());
        let neighbors = addresses.map(|address| format!("[[neighbor]]\naddress = '{address}'\n")).concat();
        let (config, now) = (format!("asn = 1\nrouter-id = '1.1.1.1'\n{neighbors}").parse().unwrap(), Instant::now());
        (Startup::new(&config, now), addresses, now)
    }

    #[test]
    fn a_neighbour_waits_for_all_others_or_the_deadline_and_never_for_itself() {
        let (startup, [a, b, c], now) = three_neighbours();
        startup.settle(Stage::Routes, b);
        assert!(!startup.allows(Stage::Routes, a, false, now));
        assert!(startup.allows(Stage::Routes, a, false, startup.deadline()));
        assert!(startup.settle(Stage::Routes, c));
        assert!(startup.allows(Stage::Routes, a, false, now));
        assert!(!startup.allows(Stage::Routes, b, false, now));
        assert!(!startup.allows(Stage::Needs, a, false, now));
    }

    #[test]
    fn restarting_neighbours_do_not_wait_for_each_other() {
        let (startup, [a, b, c], now) = three_neighbours();
        startup.note_restarting(a);
        startup.note_restarting(b);
        assert!(!startup.allows(Stage::Routes, a, true, now));
        startup.settle(Stage::Routes, c);
        assert!(startup.allows(Stage::Routes, a, true, now));
        assert!(!startup.allows(Stage::Routes, c, false, now));
    }
}
