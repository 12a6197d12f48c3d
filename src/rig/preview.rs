//! The dry run of a reload, on the rig.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Rig;
use crate::config::Config;
use crate::engine::ReloadPlan;
use crate::filter::PeerId;
use crate::neighbor::Foresight;
use crate::rib::query::{Effects, Preview, Question};

impl Rig {
    pub fn preview(&self, config: Config) -> BTreeMap<PeerId, Effects> {
        let (ReloadPlan { settings, assignments, .. }, mut foresights) = (self.roster.foresee(config), Vec::new());
        for (address, assignment) in assignments {
            let peer = *self.shared.directory.get(&address).unwrap();
            let neighbor = self.io_threads[self.shared.io_thread_of(peer)].sockets.neighbors.get(peer).unwrap();
            foresights.push(neighbor.foresee(assignment.as_ref(), &settings));
        }
        let (proposal, mut effects) = (Arc::new(Foresight::proposal(&foresights)), BTreeMap::<_, Effects>::new());
        for thread in &self.shards {
            let mut preview = Preview::new(proposal.clone());
            while !preview.is_done() {
                preview.advance(&thread.shard);
            }
            for (peer, part) in preview.effects {
                effects.entry(peer).or_default().add(&part);
            }
        }
        effects
    }
}
