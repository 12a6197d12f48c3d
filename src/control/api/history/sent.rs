//! A watch of what one neighbour is sent, read back from its very UPDATEs.

use super::watch::missed;
use super::{Reflector, Result};
use crate::config::NeighborAddress;
use crate::control::view::{ChangeKind, ChangeView, RouteView};
use crate::engine::Tap;
use crate::history::Timestamp;
use crate::neighbor::Neighbor;
use crate::rib::query::{Found, Query, View};
use crate::session::ConnectionId;
use crate::wire::{
    Import, MAX_EXTENDED_MESSAGE, NlriBlock, Notes, StoredAttributes, Update, UpdateContext, next_frame,
};

/// The attributes of one look, counted once for each route. Further UPDATEs are missed.
const MAX_OCTETS: usize = 4 << 20;

pub struct SentWatch {
    neighbor: NeighborAddress,
    tap: Tap,
    session: Option<(ConnectionId, UpdateContext)>,
}

fn session_of(peer: &Neighbor) -> Option<(ConnectionId, UpdateContext)> {
    let established = peer.established.as_ref()?;
    let negotiated = &established.negotiated;
    let (families, add_path, four_octet_as) = (negotiated.families, negotiated.add_path_send, negotiated.four_octet_as);
    Some((established.connection.id, UpdateContext { families, add_path, four_octet_as, external: false }))
}

impl SentWatch {
    pub fn open(reflector: &Reflector, neighbor: NeighborAddress) -> Result<Self> {
        let tap = Tap::open(&reflector.engine, reflector.peer_id(neighbor)?)?;
        Ok(Self {
            neighbor: reflector.complete(neighbor)?,
            tap,
            session: reflector.ask_neighbor(neighbor, session_of)?,
        })
    }

    pub fn look(&mut self, reflector: &Reflector, query: &Query) -> Result<Vec<ChangeView>> {
        let tapped = self.tap.take();
        let (earlier, present) = (self.session, reflector.ask_neighbor(self.neighbor, session_of)?);
        self.session = present;
        let (mut views, mut unread, mut octets) = (Vec::new(), tapped.missed_updates, 0);
        for (connection, messages) in &tapped.runs {
            let session = earlier.iter().chain(&present).find(|(id, _)| id == connection);
            let mut rest = &messages[..];
            while let Ok(Some(frame)) = next_frame(&mut rest, MAX_EXTENDED_MESSAGE) {
                let before = views.len();
                let context = session.map(|(_, context)| context).filter(|_| octets < MAX_OCTETS);
                let read = context.and_then(|context| self.read(frame.body, context, query, &mut views));
                unread += u64::from(read.is_none());
                octets += (views.len() - before) * read.unwrap_or(0);
            }
        }
        views.extend(missed(unread, "UPDATEs"));
        if earlier.is_some_and(|(id, _)| present.is_none_or(|(other, _)| other != id)) {
            let view = ChangeView::new(Timestamp::now(), ChangeKind::Session, Some(self.neighbor));
            views.push(ChangeView { message: Some("a session has ended".to_owned()), ..view });
        }
        Ok(views)
    }

    /// Gives the octets of its attributes. `None` if it has routes that cannot be listed, as those with several labels.
    fn read(&self, body: &[u8], context: &UpdateContext, query: &Query, views: &mut Vec<ChangeView>) -> Option<usize> {
        let update = Update::decode(body, context).ok().filter(|update| update.irregularity().is_none())?;
        let mut stored = Vec::new();
        StoredAttributes::begin(&[], &mut stored);
        for routes in [update.withdrawn, update.further_withdrawn].into_iter().flatten() {
            views.extend(self.views(ChangeKind::Withdrawn, routes, &stored, query));
        }
        let Some(routes) = update.announced else { return Some(stored.len()) };
        stored.clear();
        Import::unchanging(context.four_octet_as).store(&update, Notes::LOOPED, &mut stored).ok()?;
        let mut as_sent = Vec::new();
        StoredAttributes::begin(StoredAttributes::new(&stored).next_hop(), &mut as_sent);
        StoredAttributes::new(&stored).write_as_received(&mut as_sent);
        if query.matches_attributes(StoredAttributes::new(&as_sent)) {
            views.extend(self.views(ChangeKind::Announced, routes, &as_sent, query));
        }
        Some(as_sent.len())
    }

    fn views(&self, kind: ChangeKind, routes: NlriBlock<'_>, stored: &[u8], query: &Query) -> Vec<ChangeView> {
        let (family, time) = (routes.family, Timestamp::now());
        let is_asked = query.families().contains(family);
        let view = |nlri| {
            let found = Found::copy(family, nlri, StoredAttributes::new(stored), self.neighbor);
            let mut path = RouteView { best: false, ..RouteView::of(&found, View::Rib) };
            if kind == ChangeKind::Withdrawn {
                path.labels.clear();
            }
            ChangeView { path: Some(path), ..ChangeView::new(time, kind, Some(self.neighbor)) }
        };
        routes.filter(|nlri| is_asked && query.matches_nlri(family, *nlri)).map(view).collect()
    }
}
