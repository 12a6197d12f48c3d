//! NLRI that are malformed or have several labels. Each costs that route alone, and NLRI that cannot even be told
//! apart cost their family (RFC 7606, section 5.3).

use super::{Alarm, Context, Established, Neighbor};
use crate::rib::Input;
use crate::session::StaleAction;
use crate::wire::irregular::IrregularBlock;
use crate::wire::label_stack::Expectation;
use crate::wire::update::Cause;
use crate::wire::{Family, FaultAction, Update};

/// Routes that differ in their outer labels each have a copy of the attributes. One UPDATE may cause this much.
const MAX_COPIED: usize = 2 << 20;

impl Neighbor {
    fn expectation(&self, update: &Update<'_>, family: Family) -> Expectation {
        let Some(Established { negotiated, import, .. }) = &self.established else { return Expectation::default() };
        let mut expectation = Expectation::of(update, negotiated.max_labels[family] > 1);
        expectation.administrators.extend([negotiated.peer_id.to_bits(), negotiated.peer_as.0, import.local_as.0]);
        expectation
    }

    #[cold]
    pub(super) fn withdraw_irregular(&mut self, routes: IrregularBlock<'_>, context: &mut Context) {
        let takes_stacks = self.established.as_ref().is_some_and(|it| it.negotiated.max_labels[routes.family()] > 1);
        let (nlri, malformed) = routes.withdrawals(takes_stacks);
        self.withdraw(routes.block(&nlri), context);
        if malformed > 0 {
            self.note_fault(FaultAction::TreatAsWithdraw, Cause::Nlri, context);
        }
    }

    #[cold]
    pub(super) fn announce_irregular(
        &mut self,
        update: &Update<'_>,
        routes: IrregularBlock<'_>,
        context: &mut Context,
    ) {
        let expectation = self.expectation(update, routes.family());
        let (sorted, mut stored) = (routes.sorted(&expectation), Vec::new());
        let size: usize = update.attributes.iter().map(|attribute| attribute.value.len()).sum();
        let refusal = match expectation.takes_stacks {
            false => Some(Cause::LabelStack),
            true => (sorted.sound.len() * size > MAX_COPIED).then_some(Cause::TooManyStacks),
        };
        let mut cause = (sorted.malformed > 0).then_some(Cause::Nlri);
        self.withdraw(routes.block(&sorted.damaged), context);
        for (outer_labels, nlri) in &sorted.sound {
            if refusal.is_some() && !outer_labels.is_empty() {
                cause = refusal;
                self.withdraw(routes.block(nlri), context);
            } else {
                self.announce(update, routes.block(nlri), outer_labels, &mut stored, context);
            }
        }
        if let Some(cause) = cause {
            self.note_fault(FaultAction::TreatAsWithdraw, cause, context);
        }
    }

    /// RFC 4760, section 7. Memberships and a legacy filter stay, or the peer would lose every VPN or get them all.
    #[cold]
    pub(super) fn disable_family(&mut self, family: Family, context: &mut Context) {
        self.note_fault(FaultAction::DisableFamily, Cause::Undelimited(family), context);
        self.raise(Alarm::Unreadable(family), 1, context);
        let Some(established) = self.established.as_mut().filter(|_| family != Family::Rtc) else { return };
        established.update_context.families.remove(family);
        self.submit(Input::Stale(family, StaleAction::Purge), context);
        // Nothing more will come of it, and others wait for that.
        self.take_end_of_rib(family, context);
    }
}
