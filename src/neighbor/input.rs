//! A neighbour's input on its way to the shards.
//!
//! Shards work at their own pace, so one may apply an announcement before another has applied an earlier withdrawal.
//! Near a limit on routes, that would refuse a neighbour that has kept to it. There an announcement waits until the
//! withdrawals before it are applied.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use super::{Context, Neighbor};
use crate::rib::Input;
use crate::wire::FamilySet;

/// A read of fewer octets is a change, and not a part of a table.
pub const SMALL_INPUT: usize = if cfg!(test) { 128 } else { 4 << 10 };

/// The input that the shards have not been given yet.
#[derive(Default)]
pub(super) struct Waiting {
    /// In a batch, no announcement follows a withdrawal.
    inputs: VecDeque<Input>,
    cost: usize,
    /// Some of what the shards have yet to apply may remove paths.
    is_behind_removal: bool,
}

impl Neighbor {
    /// Whether the shards have so little of its input that a further small one goes ahead of others' tables.
    pub fn sends_little(&self) -> bool {
        self.in_flight < 4 * SMALL_INPUT
    }

    /// Comes before this many octets of messages are taken.
    pub(super) fn expect_input(&mut self, octets: usize, context: &mut Context) {
        context.shards.is_urgent = octets < SMALL_INPUT && self.sends_little();
        if !self.waiting.inputs.is_empty() || self.in_flight + octets > self.headroom(context) {
            self.collect_routes(context);
            context.shards.keep_order();
        }
    }

    /// Passes on the routes that were read, as far as it can.
    pub(super) fn submit_routes(&mut self, context: &mut Context) {
        self.collect_routes(context);
        context.shards.stop_keeping_order();
        context.shards.is_urgent = false;
        self.pass_waiting(context);
    }

    /// Gives every shard an input, behind the routes that were read before it.
    pub(super) fn submit(&mut self, input: Input, context: &mut Context) {
        self.collect_routes(context);
        self.wait(input);
        self.pass_waiting(context);
    }

    /// Passes on what it has sent while a table was about to be spread.
    pub fn release_input(&mut self, context: &mut Context) {
        let (before, after) = context.shards.release(self.id);
        self.in_flight = self.in_flight - before + after;
    }

    #[cfg(test)]
    pub fn holds_input(&self) -> bool {
        !self.waiting.inputs.is_empty()
    }

    fn collect_routes(&mut self, context: &mut Context) {
        self.waiting.is_behind_removal &= self.in_flight > self.waiting.cost;
        self.waiting.is_behind_removal |= context.shards.has_withdrawals();
        self.in_flight += context.shards.submit_routes(self.id);
        for batch in context.shards.take_in_order() {
            self.wait(Input::Routes(batch));
        }
    }

    fn wait(&mut self, input: Input) {
        self.in_flight += input.cost();
        self.waiting.cost += input.cost();
        self.waiting.inputs.push_back(input);
    }

    fn pass_waiting(&mut self, context: &mut Context) {
        while self.waiting.inputs.front().is_some_and(|next| self.may_pass(next, context)) {
            let Some(input) = self.waiting.inputs.pop_front() else { return };
            self.waiting.cost -= input.cost();
            self.waiting.is_behind_removal |= input.may_remove_paths();
            self.in_flight -= input.cost();
            self.in_flight += context.shards.resubmit(self.id, input);
        }
    }

    /// An input costs more than it has routes.
    fn may_pass(&self, input: &Input, context: &Context) -> bool {
        let unapplied = self.in_flight - self.waiting.cost;
        !self.waiting.is_behind_removal || !input.may_add_paths() || unapplied + input.cost() <= self.headroom(context)
    }

    /// How many further paths are sure to stay within the limits that several shards count together.
    fn headroom(&self, context: &Context) -> usize {
        if context.shards.count() == 1 {
            return usize::MAX;
        }
        let limits = &self.settings.limits;
        let in_family = |family| limits.routes[family].saturating_sub(self.received[family].load(Relaxed));
        let in_families = (self.settings.families & FamilySet::ROUTED).iter().map(in_family);
        let in_spread_rd = |limit: u32| Some(limit.saturating_sub(context.shards.most_paths_in_spread_rd(self.id)?));
        in_families.chain(limits.routes_per_rd.and_then(in_spread_rd)).min().map_or(usize::MAX, |paths| paths as usize)
    }
}
