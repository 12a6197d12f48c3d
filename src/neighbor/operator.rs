//! What an operator's commands do to a neighbour.

use std::fmt;

use tracing::info;

use super::{Alarm, Context, Disabled, Neighbor};
use crate::wire::{Cease, FamilySet, Notification, RouteDistinguisher, RouteRefresh};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NeighborAction {
    /// Ends the session and drops its routes. It also readmits a neighbour that `max-routes` has closed.
    Reset,
    /// Asks the neighbour for its routes again.
    RefreshIn,
    /// Sends it ours again.
    RefreshOut,
    /// Keeps it down, with a message (RFC 9003).
    Shutdown(Option<String>),
    Enable,
    /// Lets one RD that `max-routes-per-rd` has cut off come back, or all of them.
    LiftRdLimit(Option<RouteDistinguisher>),
}

impl fmt::Display for NeighborAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reset => f.write_str("reset"),
            Self::RefreshIn => f.write_str("refresh-in"),
            Self::RefreshOut => f.write_str("refresh-out"),
            Self::Shutdown(None) => f.write_str("shutdown"),
            Self::Shutdown(Some(message)) => write!(f, "shutdown {message:?}"),
            Self::Enable => f.write_str("enable"),
            Self::LiftRdLimit(None) => f.write_str("lift"),
            Self::LiftRdLimit(Some(rd)) => write!(f, "lift {rd}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    #[error("there is no such neighbour")]
    Unknown,
    #[error("the session is not established")]
    NotEstablished,
    #[error("the neighbour does not offer route refresh: reset it instead")]
    NoRouteRefresh,
    #[error("the configuration has `enabled = false` for this neighbour: change it and reload")]
    DisabledBySetting,
    #[error("max-routes-per-rd has cut off no such RD of this neighbour")]
    NothingToLift,
    #[error("only a neighbour from a range can be forgotten, once it is down, not shut down, and has no stale routes")]
    NotIdle,
}

impl Neighbor {
    pub fn obey(&mut self, action: &NeighborAction, context: &mut Context) -> Result<(), ActionError> {
        match action {
            NeighborAction::Reset => {
                self.session.reset(Notification::cease(Cease::AdminReset).into_hard_reset(), context.now);
                self.abandon(context);
                self.disabled = self.disabled.filter(|why| *why != Disabled::RouteLimit);
                self.start(context);
            }
            NeighborAction::RefreshIn => {
                if !self.established.as_ref().ok_or(ActionError::NotEstablished)?.negotiated.route_refresh {
                    return Err(ActionError::NoRouteRefresh);
                }
                self.lift(
                    |alarm| !matches!(alarm, Alarm::RoutesOfRd(..) | Alarm::OrfEntries | Alarm::TooBig(..)),
                    context,
                );
                self.ask_again(FamilySet::ALL, context);
            }
            NeighborAction::RefreshOut => {
                let established = self.established.as_mut().ok_or(ActionError::NotEstablished)?;
                for family in established.negotiated.families.iter() {
                    established.note_refresh(family);
                }
                // The walk raises them again if their cause remains.
                self.lift(|alarm| matches!(alarm, Alarm::TooBig(..)), context);
            }
            NeighborAction::Shutdown(message) => {
                self.disabled.get_or_insert(Disabled::Operator);
                let cease = Notification::cease(Cease::AdminShutdown);
                self.stop(if let Some(message) = message { cease.with_message(message) } else { cease }, context);
            }
            NeighborAction::Enable if !self.settings.enabled => return Err(ActionError::DisabledBySetting),
            NeighborAction::Enable => {
                self.disabled = None;
                self.start(context);
            }
            NeighborAction::LiftRdLimit(rd) => {
                let concerns =
                    |alarm: &Alarm| matches!(alarm, Alarm::RoutesOfRd(_, it) if rd.is_none_or(|rd| rd == *it));
                let incomplete = self.lift(concerns, context).ok_or(ActionError::NothingToLift)?;
                self.ask_again(incomplete, context);
            }
        }
        info!(peer = %self.address, %action, "done for an operator");
        Ok(())
    }

    /// Has the neighbour send these families again, by a new session if it knows no other way.
    pub(super) fn ask_again(&mut self, families: FamilySet, context: &mut Context) {
        let Some(established) = &mut self.established else { return };
        for family in (families & established.negotiated.families).iter() {
            if !established.negotiated.route_refresh {
                return self.session.reset(Notification::cease(Cease::ConfigChange), context.now);
            }
            established.asked_again.insert(family);
            established.output.send(RouteRefresh::Request(family).encode(), context);
        }
    }
}
