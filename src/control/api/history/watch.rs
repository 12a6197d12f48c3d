//! Changes as they happen. A watch follows the end of the history, so a slow reader holds nothing up.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::changes::{Newest, Selection};
use super::sent::SentWatch;
use super::{Reflector, Result, entries};
use crate::control::api::json_lines;
use crate::control::api::tables::MAX_TOP;
use crate::control::http::ApiError;
use crate::control::view::{ChangeKind, ChangeView, RouteRequest};
use crate::history::{Entry, Excerpt, Timestamp};

/// Each keeps one of the control socket's connections.
pub const MAX_WATCHES: usize = 16;
const LOOK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Watchers(Arc<Semaphore>);

impl Default for Watchers {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_WATCHES)))
    }
}

/// How far one shard's history was read.
#[derive(Clone, Copy)]
struct Cursor {
    time: Timestamp,
    changes: u64,
}

impl Cursor {
    fn behind(excerpt: &Excerpt) -> Self {
        Self { time: excerpt.last, changes: excerpt.recorded + excerpt.unrecorded }
    }
}

enum Watch {
    Table(Vec<Cursor>),
    Sent(SentWatch),
}

impl Reflector {
    /// Pages of JSON lines, without an end.
    pub fn watch(&self, request: RouteRequest) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<>> {
        let too_many = |_| ApiError::unavailable(format!("{MAX_WATCHES} watches are running: end one"));
        let permit = self.watchers.0.clone().try_acquire_owned().map_err(too_many)?;
        self.query(&request)?;
        let selection = self.selection(&request)?;
        let mut watch = match &request.sent_to {
            Some(_) if request.best => return Err(ApiError::bad_request("an UPDATE does not say which path is best")),
            Some(name) => Watch::Sent(SentWatch::open(self, self.address_of(name)?)?),
            None => {
                self.require_history()?;
                Watch::Table(self.excerpts(Timestamp(u64::MAX))?.iter().map(Cursor::behind).collect())
            }
        };
        let first = json_lines([ChangeView::new(Timestamp::now(), ChangeKind::Watching, None)].into_iter());
        let reflector = self.clone();
        let later = std::iter::repeat_with(move || {
            let _held = &permit;
            thread::sleep(LOOK_INTERVAL);
            let views = match &mut watch {
                Watch::Table(cursors) => reflector.look(cursors, &selection)?,
                Watch::Sent(watch) => watch.look(&reflector, &selection.query)?,
            };
            json_lines(views.into_iter())
        });
        Ok(std::iter::once(first).chain(later))
    }

    fn look(&self, cursors: &mut [Cursor], selection: &Selection) -> Result<Vec<ChangeView>> {
        self.require_history()?;
        let times: Vec<_> = cursors.iter().map(|cursor| cursor.time).collect();
        let excerpts =
            self.engine.ask_shards(move |thread| thread.shard.outbox.journal.history.excerpt(times[thread.index]))?;
        let (mut newest, mut lost) = (Newest::new(MAX_TOP), 0);
        for (excerpt, cursor) in excerpts.iter().zip(cursors) {
            let (next, mut seen) = (Cursor::behind(excerpt), 0);
            for (neighbor, time, entry) in entries(excerpt, cursor.time) {
                seen += if let Entry::Paths(paths) = entry { paths.nlri.count() as u64 } else { 1 };
                selection.each_match((neighbor, time, entry), |change| newest.offer(change));
            }
            lost += (next.changes - cursor.changes).saturating_sub(seen);
            *cursor = next;
        }
        let (views, left_out) = newest.finish();
        Ok(missed(lost + left_out, "changes").into_iter().chain(views).collect())
    }
}

pub fn missed(count: u64, unit: &str) -> Option<ChangeView> {
    (count > 0).then(|| ChangeView {
        missed: Some(count),
        message: Some(format!("{count} {unit}, of which any may have matched")),
        ..ChangeView::new(Timestamp::now(), ChangeKind::Missed, None)
    })
}
