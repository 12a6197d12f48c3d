//! What the reflector is busy with just now.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;

use super::{Reflector, Result, entries};
use crate::control::api::resident_bytes;
use crate::control::view::{Activity, BusyVpn, NeighborView, Traffic};
use crate::history::{Entry, Timestamp};

const WINDOW: Duration = Duration::from_secs(10);
const BUSIEST: usize = 20;

impl Reflector {
    pub fn activity(&self) -> Result<Activity> {
        let busiest = if self.engine.config().max_history == 0 { None } else { Some(self.busiest()?) };
        let status = self.status(None)?;
        let traffic = |&NeighborView { updates_received, bytes_received, bytes_sent, .. }: &NeighborView| Traffic {
            updates_received,
            bytes_received,
            bytes_sent,
        };
        Ok(Activity {
            summary: status.summary,
            traffic: status.neighbors.iter().map(traffic).collect(),
            shards: status.shards,
            io_busy_seconds: status.io_busy.iter().map(Duration::as_secs_f64).collect(),
            resident_bytes: resident_bytes(),
            busiest,
            window_seconds: WINDOW.as_secs(),
        })
    }

    fn busiest(&self) -> Result<Vec<BusyVpn>> {
        let (after, mut changes) = (Timestamp::now().earlier_by(WINDOW), HashMap::<_, u64>::default());
        for excerpt in self.excerpts(after)? {
            for (.., entry) in entries(&excerpt, after) {
                let Entry::Paths(paths) = entry else { continue };
                let targets: BTreeSet<_> = paths.attributes.into_iter().flatten().flat_map(|it| it.targets()).collect();
                let count = paths.nlri.count() as u64;
                for target in targets {
                    *changes.entry(target).or_default() += count;
                }
            }
        }
        let mut busiest: Vec<_> = changes.into_iter().map(|(rt, changes)| BusyVpn { rt, changes }).collect();
        busiest.sort_unstable_by_key(|vpn| (Reverse(vpn.changes), vpn.rt));
        busiest.truncate(BUSIEST);
        Ok(busiest)
    }
}
