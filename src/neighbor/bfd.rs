//! The BFD session that a neighbour wants, and what its state means for BGP (RFC 5882).

use std::net::{IpAddr, SocketAddr};

use tracing::{info, warn};

use super::{Context, Neighbor, Notice};
use crate::bfd::{Cause, Failure, Report};
use crate::config::{BfdSettings, NeighborAddress};
use crate::wire::bfd::BfdState;

#[derive(Clone, Debug, PartialEq)]
pub struct BfdRequest {
    pub address: NeighborAddress,
    /// The index of the interface of a link-local neighbour, once a connection has shown it.
    pub link: Option<u32>,
    /// Our address, if the settings or a connection say which.
    pub source: Option<IpAddr>,
    pub settings: BfdSettings,
    pub ttl_security: Option<u8>,
}

#[derive(Default)]
pub struct BfdWatch {
    pub(super) requested: Option<Box<BfdRequest>>,
    /// The local and the remote end of the latest connection that counts.
    pub(super) ends: Option<(SocketAddr, SocketAddr)>,
    pub(super) report: Report,
    pub(super) is_outdated: bool,
}

impl BfdWatch {
    /// `None` if it has no BFD session.
    pub fn state(&self) -> Option<BfdState> {
        self.requested.as_ref().map(|_| self.report.state)
    }

    pub(super) fn note_change(&mut self) {
        self.is_outdated = true;
    }

    pub(super) fn note_ends(&mut self, local: SocketAddr, remote: SocketAddr) {
        (self.ends, self.is_outdated) = (Some((local, remote)), true);
    }
}

impl Neighbor {
    /// BFD runs while the neighbour is wanted up, as a strict peer waits for it before BGP.
    #[inline]
    pub(super) fn request_bfd(&mut self, context: &mut Context) {
        if !self.bfd.is_outdated {
            return;
        }
        self.bfd.is_outdated = false;
        let request = self.bfd_request();
        if request == self.bfd.requested {
            return;
        }
        if request.is_none() {
            self.bfd.report = Report::default();
            self.session.set_bfd_allows(false, context.now);
        }
        self.bfd.requested = request.clone();
        context.notices.push(Notice::Bfd(self.id, request));
    }

    fn bfd_request(&self) -> Option<Box<BfdRequest>> {
        let is_wanted_up = self.disabled.is_none() && !self.is_leaving && !self.is_idle();
        let settings = self.settings.bfd.clone().filter(|_| is_wanted_up)?;
        let link = match self.bfd.ends {
            Some((_, SocketAddr::V6(remote))) if self.address.is_link_local() => Some(remote.scope_id()),
            _ => None,
        };
        let source = self.bfd.ends.map(|(local, _)| local.ip()).or(self.settings.local_address);
        Some(Box::new(BfdRequest {
            address: self.address,
            link,
            source,
            settings,
            ttl_security: self.settings.ttl_security,
        }))
    }

    pub fn hear_bfd(&mut self, report: Report, context: &mut Context) {
        if self.bfd.requested.is_none() {
            return;
        }
        let was_up = self.bfd.report.state == BfdState::Up && report.failure.is_none();
        self.bfd.report = Report { failure: None, ..report };
        if let Some(failure) = report.failure {
            self.bfd_failed(failure, context);
        }
        if was_up != (report.state == BfdState::Up) {
            self.log_bfd(report, context);
        }
        self.session.set_bfd_allows(report.allows_session(), context.now);
    }

    fn log_bfd(&mut self, report: Report, context: &Context) {
        let Some(suppressed) = self.log.admit(context.now) else { return };
        match report.state {
            BfdState::Up => info!(peer = %self.address, suppressed, "BFD is up"),
            _ => info!(peer = %self.address, suppressed, "BFD is switched off at one end, which is no failure"),
        }
    }

    fn bfd_failed(&mut self, failure: Failure, context: &mut Context) {
        self.counters.bfd_failures += 1;
        if let Some(suppressed) = self.log.admit(context.now) {
            warn!(peer = %self.address, cause = %failure.cause, suppressed, "BFD is down");
        }
        // A peer that has restarted may be back with BGP before its new BFD session ends the old one.
        let is_newer = self.established.is_some() && self.since > failure.last_up;
        if is_newer && matches!(failure.cause, Cause::Signaled(_)) {
            return;
        }
        self.session.bfd_failed(failure.cause.to_string(), failure.is_independent, context.now);
        // Section 4.3.1: it forwards no more, so a graceful restart that is under way ends too.
        if failure.is_independent {
            self.abandon(context);
        }
    }
}
