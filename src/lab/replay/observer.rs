//! The PE that wants every route, and counts those that it holds.

use std::hash::BuildHasher;
use std::time::Instant;

use foldhash::HashSet;
use foldhash::quality::RandomState;

use super::regular::each_regular;
use crate::wire::nlri::with_key;
use crate::wire::{NlriBlock, RouteKey, Update, UpdateContext};

pub struct Observer {
    context: UpdateContext,
    hasher: RandomState,
    /// A hash of each route's key.
    routes: HashSet<u64>,
    pub last_change: Option<Instant>,
    /// What was wrong with the first bad UPDATE.
    pub fault: Option<String>,
}

impl Observer {
    pub fn new(context: UpdateContext) -> Self {
        Self { context, hasher: RandomState::default(), routes: HashSet::default(), last_change: None, fault: None }
    }

    pub fn routes(&self) -> usize {
        self.routes.len()
    }

    pub fn receive(&mut self, body: &[u8]) {
        match Update::decode(body, &self.context) {
            Ok(update) => {
                each_regular(&update, |update, _| {
                    if let Some(block) = update.withdrawn {
                        self.note(block, false);
                    }
                    if let Some(block) = update.announced {
                        self.note(block, !update.treats_as_withdraw());
                    }
                });
            }
            Err(error) => {
                self.fault.get_or_insert(format!("the reflector sent a bad UPDATE: {error}"));
            }
        }
    }

    fn note(&mut self, block: NlriBlock<'_>, is_held: bool) {
        let family = block.family;
        self.last_change = Some(Instant::now());
        for (rd, nlri) in block.filter_map(|nlri| Some((nlri.rd(block.family)?, nlri.bytes))) {
            let hash =
                with_key!(family, Key => self.hasher.hash_one((family, rd, Key::read(family, nlri).0)), continue);
            if is_held {
                self.routes.insert(hash);
            } else {
                self.routes.remove(&hash);
            }
        }
    }
}
