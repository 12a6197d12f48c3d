//! The BFD sessions in words.

use std::time::Duration;

use super::{Reflector, Result};
use crate::config::NeighborAddress;
use crate::control::view::BfdView;
use crate::engine::BfdPeer;

impl Reflector {
    /// With one neighbour, or all.
    pub fn bfd(&self, only: Option<NeighborAddress>) -> Result<Vec<BfdView>> {
        let failures = self.ask_neighbors(only, |peer| peer.counters.bfd_failures)?;
        let mut views = self.engine.ask_bfd(move |thread| {
            let view_of = |peer: &BfdPeer| Some(view(peer, *failures.get(&peer.request.address)?));
            thread.peers().filter_map(view_of).collect::<Vec<_>>()
        })?;
        views.sort_unstable_by_key(|view| view.neighbor);
        Ok(views)
    }
}

fn view(peer: &BfdPeer, failure_transitions: u64) -> BfdView {
    let (session, remote) = (&peer.session, peer.session.remote());
    let milliseconds = |time: Duration| time.as_micros() as f64 / 1000.0;
    BfdView {
        neighbor: peer.request.address,
        local_address: peer.local_address(),
        multihop: peer.is_multihop,
        trying_both: remote.is_none() && peer.request.settings.multihop.is_none(),
        authenticated: session.key().is_some(),
        session_state: session.state(),
        state_seconds: session.since().elapsed().as_secs(),
        local_discriminator: session.discriminator(),
        local_diagnostic: session.diagnostic().to_string(),
        remote_session_state: remote.map(|packet| packet.state),
        remote_discriminator: remote.map(|packet| packet.my_discriminator),
        remote_diagnostic: remote.map(|packet| packet.diagnostic.to_string()),
        remote_control_plane_independent: remote.map(|packet| packet.is_independent),
        detection_time_ms: session.detection_time().map(milliseconds),
        transmit_interval_ms: milliseconds(session.transmit_interval()),
        failure_transitions,
        transmitted_packets: peer.traffic.sent,
        unsent_packets: peer.traffic.unsent,
        received_packets: peer.traffic.received,
        discarded_packets: peer.traffic.discarded,
        last_discard: peer.last_discard.map(|discard| discard.name().to_owned()),
        send_error: peer.last_send_error.as_ref().map(ToString::to_string),
    }
}
