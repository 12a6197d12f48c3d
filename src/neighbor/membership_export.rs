//! RT Constraint from our side: the memberships on their way to one peer, a step at a time and at its pace.

use bytes::Bytes;

use super::Context;
use super::connection::Output;
use crate::filter::{Asker, Asking, MembershipChange, Needed, Transition};
use crate::state::{SavedAsked, Unreadable};
use crate::wire::{Family, RouteRefresh, StoredAttributes, UpdateWriter, WireProfile, end_of_rib};

/// What follows the last step of a transition.
#[derive(Clone, Copy, Default)]
pub(super) struct Ending {
    pub of_refresh: bool,
    pub of_rib: bool,
}

#[derive(Default)]
pub(super) struct MembershipExport {
    /// What the peer has been sent, when no transition is under way.
    asked: Option<Asking>,
    under_way: Option<(Transition, Ending)>,
    is_current: bool,
    owes_refresh: bool,
}

impl MembershipExport {
    pub fn note_change(&mut self) {
        self.is_current = false;
    }

    pub fn note_refresh(&mut self) {
        self.owes_refresh = true;
    }

    pub fn is_under_way(&self) -> bool {
        self.under_way.is_some()
    }

    pub fn is_outdated(&self) -> bool {
        !self.is_current || self.owes_refresh
    }

    /// What the peer holds, and whether it is owed all of it again. An unfinished refresh begins anew.
    pub fn save(&self, asker: &Asker) -> (SavedAsked, bool) {
        let asked = match (&self.under_way, &self.asked) {
            (Some((transition, _)), _) => SavedAsked::Listed(transition.save()),
            (None, Some(asked)) if asked.follows_from(asker) => SavedAsked::AsConfigured,
            (None, Some(asked)) => SavedAsked::Listed(Transition::new(asked.clone(), asked.clone(), false).save()),
            (None, None) => SavedAsked::Nothing,
        };
        (asked, self.owes_refresh || self.under_way.as_ref().is_some_and(|(transition, _)| transition.repeats))
    }

    pub fn restore(&mut self, saved: &SavedAsked, owes_refresh: bool, asker: Asker) -> Result<(), Unreadable> {
        self.owes_refresh = owes_refresh;
        self.asked = match saved {
            SavedAsked::Nothing => None,
            SavedAsked::AsConfigured => Some(Asking::new(asker, Needed::default())),
            SavedAsked::Listed(listed) => Some(Asking::restore(asker, listed)?),
        };
        Ok(())
    }

    /// Sets out for `asking`. A refresh that is owed is marked if `marks_refresh`.
    pub fn begin(
        &mut self,
        asking: Asking,
        marks_refresh: bool,
        ends_rib: bool,
        output: &mut Output,
        context: &mut Context,
    ) {
        let repeats = self.owes_refresh && self.asked.is_some();
        let ending = Ending { of_refresh: repeats && marks_refresh, of_rib: ends_rib };
        if ending.of_refresh {
            output.send(RouteRefresh::Begin(Family::Rtc).encode(), context);
        }
        let old = self.asked.take().unwrap_or_else(|| asking.nothing());
        self.under_way = Some((Transition::new(old, asking, repeats), ending));
        (self.is_current, self.owes_refresh) = (true, false);
    }

    /// Sends the next step. Gives the markers that it has sent, if that was the last.
    pub fn step(&mut self, profile: WireProfile, output: &mut Output, context: &mut Context) -> Option<Ending> {
        let (mut transition, ending) = self.under_way.take()?;
        if transition.is_common() {
            let messages = context.common_request.messages(&transition, profile);
            output.send(messages, context);
        } else {
            output.send(encode(&transition.step(), profile), context);
            if !transition.is_done() {
                self.under_way = Some((transition, ending));
                return None;
            }
        }
        self.asked = Some(transition.new);
        if ending.of_refresh {
            output.send(RouteRefresh::End(Family::Rtc).encode(), context);
        }
        if ending.of_rib {
            output.send(end_of_rib(Family::Rtc), context);
        }
        Some(ending)
    }
}

/// The last few requests that are the same for many peers, such as that for a share, so that each is encoded once.
#[derive(Default)]
pub(super) struct CommonRequest(Vec<(Transition, WireProfile, Bytes)>);

impl CommonRequest {
    const KEPT: usize = 16;

    fn messages(&mut self, transition: &Transition, profile: WireProfile) -> Bytes {
        let known = self.0.iter().find(|(other, own, _)| *own == profile && other.is_common_with(transition));
        if let Some((_, _, messages)) = known {
            return messages.clone();
        }
        let (mut steps, mut changes) = (transition.clone(), Vec::new());
        while !steps.is_done() {
            changes.extend(steps.step());
        }
        let messages = Bytes::from(encode(&changes, profile));
        self.0.truncate(Self::KEPT - 1);
        self.0.insert(0, (transition.clone(), profile, messages.clone()));
        messages
    }
}

/// GoBGP drops a whole UPDATE for one membership that is shorter than an RT.
fn is_wide(change: &MembershipChange) -> bool {
    change.membership.is_wide()
}

/// A membership whose attributes fit no message is withdrawn.
fn encode(changes: &[MembershipChange], profile: WireProfile) -> Vec<u8> {
    let (mut writer, mut withdrawn) = (UpdateWriter::new(profile.max_message), Vec::new());
    for alike in
        changes.chunk_by(|first, second| first.attributes == second.attributes && is_wide(first) == is_wide(second))
    {
        let Some(attributes) = &alike[0].attributes else {
            withdrawn.extend(alike);
            continue;
        };
        let stored = StoredAttributes::new(attributes);
        writer.announce(Family::Rtc, stored.next_hop(), |out| profile.write_attributes(stored, out));
        for change in alike {
            let pushed = writer.push(change.path_id, |out| change.membership.write(out));
            if pushed.is_err() {
                withdrawn.push(change);
            }
        }
    }
    for alike in withdrawn.chunk_by(|first, second| is_wide(first) == is_wide(second)) {
        writer.withdraw(Family::Rtc);
        for change in alike {
            let pushed = writer.push(change.path_id, |out| change.membership.write(out));
            debug_assert!(pushed.is_ok(), "a withdrawal fits any message");
        }
    }
    writer.finish().to_vec()
}
