//! The counts of the policies' terms, and the preview of a reload.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use foldhash::HashMap;

use super::{Reflector, Result};
use crate::control::view::{ReloadPreview, TermView};
use crate::engine::ReloadPlan;
use crate::neighbor::{Foresight, Neighbor};
use crate::rib::Shard;
use crate::rib::query::{Effects, Preview, Question, TermCensus, TermCounts};

/// A long question that is given up once nobody waits for its answer.
struct Awaited<Q> {
    question: Q,
    client: Weak<()>,
}

impl<Q: Question> Question for Awaited<Q> {
    fn is_done(&self) -> bool {
        self.question.is_done() || self.client.strong_count() == 0
    }

    fn advance(&mut self, shard: &Shard) {
        self.question.advance(shard);
    }
}

impl Reflector {
    pub fn policies(&self) -> Result<Vec<TermView>> {
        let (config, mut users) = (self.engine.config(), HashMap::<_, [u64; 2]>::default());
        let chains = self.ask_neighbors(None, |peer| [peer.settings.import.clone(), peer.settings.export.clone()])?;
        for (direction, chain) in chains.values().flat_map(|both| both.iter().enumerate()) {
            for name in chain.iter().flat_map(|chain| chain.names()) {
                users.entry(name).or_default()[direction] += 1;
            }
        }
        let mut censuses = Vec::new();
        for shard in self.engine.shards().filter(|_| !users.is_empty()) {
            censuses.push(self.engine.complete(shard, TermCensus::default())?);
        }
        let mut matches = HashMap::<_, [u64; 2]>::default();
        for (direction, counts) in censuses.iter().flat_map(|it| [&it.import, &it.export].into_iter().enumerate()) {
            for TermCounts { chain, matched } in counts.values() {
                for (term, count) in chain.terms().iter().zip(matched) {
                    matches.entry((&term.policy, term.number)).or_default()[direction] += count;
                }
            }
        }
        let views = config.policies.iter().flat_map(|policy| &policy.terms).map(|term| {
            let [import_neighbors, export_neighbors] = users.get(&term.policy).copied().unwrap_or_default();
            let [import_matches, export_matches] =
                matches.get(&(&term.policy, term.number)).copied().unwrap_or_default();
            let (policy, then) = (term.policy.clone(), term.then.name().to_owned());
            TermView {
                policy,
                term: term.number,
                then,
                import_neighbors,
                export_neighbors,
                import_matches,
                export_matches,
            }
        });
        Ok(views.collect())
    }

    /// It ends early, with a part of the answer, if `client` goes.
    pub fn preview(&self, plan: ReloadPlan, client: &Weak<()>) -> Result<ReloadPreview> {
        let ReloadPlan { summary, settings, assignments } = plan;
        let mut foresights = Vec::new();
        for (address, assignment) in assignments {
            let settings = settings.clone();
            let foresee = move |peer: &Neighbor| peer.foresee(assignment.as_ref(), &settings);
            foresights.extend(self.engine.ask_neighbor(address, foresee)?);
        }
        let (proposal, mut effects) = (Arc::new(Foresight::proposal(&foresights)), BTreeMap::<_, Effects>::new());
        for shard in self.engine.shards() {
            let awaited = Awaited { question: Preview::new(proposal.clone()), client: client.clone() };
            for (peer, part) in self.engine.complete(shard, awaited)?.question.effects {
                effects.entry(peer).or_default().add(&part);
            }
        }
        let preview = ReloadPreview::new(summary, foresights, &effects, &self.addresses()?);
        Ok(ReloadPreview { warnings: settings.config.warnings(), ..preview })
    }
}
