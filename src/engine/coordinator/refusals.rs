//! Counts the connections that we refuse, and the segments that the kernel drops for their MD5 signatures.

use std::fs;
use std::time::{Duration, Instant};

use crate::config::NeighborAddress;
use crate::history::Timestamp;
use crate::state::{Md5Fault, Refusals, Refused};

pub const MAX_REFUSED: usize = 256;
const LOOK_INTERVAL: Duration = Duration::from_secs(5);

impl Refusals {
    pub(super) fn note(&mut self, address: NeighborAddress, cause: String, now: Timestamp) {
        let position = self.addresses.iter().position(|refused| refused.address == address);
        let (before, first) = match position {
            Some(position) => {
                let earlier = self.addresses.remove(position);
                (earlier.connections, earlier.first)
            }
            None => (0, now),
        };
        if self.addresses.len() >= MAX_REFUSED {
            self.addresses.remove(0);
        }
        self.addresses.push(Refused { address, connections: before + 1, first, last: now, cause });
        self.connections += 1;
    }
}

/// The kernel counts for the whole network namespace, and tells a listener nothing.
pub struct Md5Watch {
    seen: Option<[u64; 3]>,
    pub next_look: Instant,
}

impl Md5Watch {
    pub fn new() -> Self {
        Self { seen: read_counters(), next_look: Instant::now() + LOOK_INTERVAL }
    }

    /// Adds what was dropped since the last look, and gives its kinds.
    pub fn look(&mut self, refusals: &mut Refusals) -> Vec<Md5Fault> {
        self.next_look = Instant::now() + LOOK_INTERVAL;
        let Some(counters) = read_counters() else { return Vec::new() };
        let (before, mut faults) = (self.seen.unwrap_or(counters), Vec::new());
        self.seen = Some(counters);
        for (index, drops) in refusals.md5.iter_mut().enumerate() {
            if counters[index] > before[index] {
                drops.segments += counters[index] - before[index];
                drops.last = Some(Timestamp::now());
                faults.push(Md5Fault::ALL[index]);
            }
        }
        faults
    }
}

/// In the order of [`Md5Fault::ALL`].
fn read_counters() -> Option<[u64; 3]> {
    let text = fs::read_to_string("/proc/self/net/netstat").ok()?;
    let mut lines = text.lines().filter(|line| line.starts_with("TcpExt:"));
    let (names, values) = (lines.next()?, lines.next()?);
    let counter = |wanted| {
        let (_, value) = names.split(' ').zip(values.split(' ')).find(|(name, _)| *name == wanted)?;
        value.parse().ok()
    };
    Some([counter("TCPMD5Failure")?, counter("TCPMD5NotFound")?, counter("TCPMD5Unexpected")?])
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::*;

    #[test]
    fn the_address_that_was_refused_longest_ago_gives_way() {
        let address = |number: u32| NeighborAddress::from(IpAddr::V4(number.into()));
        let mut refusals = Refusals::default();
        for number in (0..MAX_REFUSED as u32).chain([0, 1000]) {
            refusals.note(address(number), String::new(), Timestamp(0));
        }
        let count =
            |number| refusals.addresses.iter().find(|it| it.address == address(number)).map(|it| it.connections);
        assert_eq!([0, 1, 2, 1000].map(count), [Some(2), None, Some(1), Some(1)]);
        assert_eq!(refusals.connections, MAX_REFUSED as u64 + 2);
    }
}
