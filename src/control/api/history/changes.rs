//! Which changes are asked for, and the newest of them in words.

use std::collections::BTreeMap;

use crate::config::NeighborAddress;
use crate::control::view::{BestMove, ChangeKind, ChangeView, EarlierPath, RouteView};
use crate::history::{Best, Entry, Paths, Timestamp, Topic};
use crate::rib::query::{Found, Query, View};
use crate::wire::{FamilySet, Nlri};

/// One note, or the change of one path.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    neighbor: NeighborAddress,
    time: Timestamp,
    what: What<'a>,
}

#[derive(Clone, Copy)]
enum What<'a> {
    Path(Paths<'a>, Nlri<'a>),
    Note(Topic, &'a str),
}

pub struct Selection {
    pub query: Query,
    pub neighbor: Option<NeighborAddress>,
    families: FamilySet,
    /// The query's RT, as a note would name it.
    target: Option<String>,
}

impl Selection {
    pub fn new(query: Query, neighbor: Option<NeighborAddress>) -> Self {
        Self { query, neighbor, families: query.families(), target: query.target.map(|target| target.to_string()) }
    }

    pub fn each_match<'a>(
        &self,
        (neighbor, time, entry): (NeighborAddress, Timestamp, Entry<'a>),
        mut visit: impl FnMut(Change<'a>),
    ) {
        match entry {
            _ if self.neighbor.is_some_and(|only| only != neighbor) => {}
            Entry::Note(topic, text) if self.has_note(topic, text) => {
                visit(Change { neighbor, time, what: What::Note(topic, text) });
            }
            Entry::Paths(paths) if self.may_have(&paths) => {
                for nlri in paths.nlri.filter(|nlri| self.query.matches_nlri(paths.head.family, *nlri)) {
                    visit(Change { neighbor, time, what: What::Path(paths, nlri) });
                }
            }
            Entry::Note(..) | Entry::Paths(_) => {}
        }
    }

    fn has_note(&self, topic: Topic, text: &str) -> bool {
        let names = |target: &String| topic == Topic::Filter && text.split([' ', ';', ',']).any(|word| word == target);
        Query { target: None, ..self.query } == Query::default() && self.target.as_ref().is_none_or(names)
    }

    fn may_have(&self, paths: &Paths<'_>) -> bool {
        self.families.contains(paths.head.family)
            && (!self.query.best_only || paths.head.best.contains(&Best::This))
            && paths.attributes.into_iter().flatten().any(|attributes| self.query.matches_attributes(attributes))
    }
}

/// The newest changes so far.
pub struct Newest<'a> {
    most: usize,
    offered: u64,
    kept: BTreeMap<(Timestamp, u64), Change<'a>>,
}

impl<'a> Newest<'a> {
    pub fn new(most: usize) -> Self {
        Self { most, offered: 0, kept: BTreeMap::new() }
    }

    /// Changes with the same time come in their order.
    pub fn offer(&mut self, change: Change<'a>) {
        self.offered += 1;
        self.kept.insert((change.time, self.offered), change);
        if self.kept.len() > self.most {
            self.kept.pop_first();
        }
    }

    /// Oldest first, with how many are left out before them. Large attributes leave room for fewer.
    pub fn finish(self) -> (Vec<ChangeView>, u64) {
        let (mut views, mut octets) = (Vec::new(), 0);
        for change in self.kept.values().rev() {
            octets += change.octets();
            if octets > MAX_ANSWERED {
                break;
            }
            views.push(change.view());
        }
        views.reverse();
        let earlier = self.offered - views.len() as u64;
        (views, earlier)
    }
}

/// The octets of the attributes and notes in one answer.
const MAX_ANSWERED: usize = 4 << 20;

impl Change<'_> {
    fn octets(&self) -> usize {
        match self.what {
            What::Path(paths, _) => paths.attributes.iter().flatten().map(|it| it.bytes().len()).sum(),
            What::Note(_, text) => text.len(),
        }
    }

    fn view(&self) -> ChangeView {
        let new = |kind| ChangeView::new(self.time, kind, Some(self.neighbor));
        let (paths, nlri) = match self.what {
            What::Path(paths, nlri) => (paths, nlri),
            What::Note(topic, text) => {
                let kind = if topic == Topic::Session { ChangeKind::Session } else { ChangeKind::Filter };
                return ChangeView { message: Some(text.to_owned()), ..new(kind) };
            }
        };
        let (head, kind) = (paths.head, kind(&paths));
        let side = |side: usize, bytes| {
            let mut found = Found::copy(head.family, Nlri { bytes, ..nlri }, paths.attributes[side]?, self.neighbor);
            (found.rank, found.rejected) = (usize::from(head.best[side] != Best::This), head.is_rejected[side]);
            Some(RouteView::of(&found, View::Rib))
        };
        let (before, after) = (side(0, paths.nlri_before.unwrap_or(nlri.bytes)), side(1, nlri.bytes));
        let earlier = |path: &RouteView| EarlierPath {
            labels: path.labels.clone(),
            rejected: path.rejected,
            attributes: (*path.attributes).clone(),
        };
        let [best_before, best_after] = head.best.map(|best| match best {
            Best::None => None,
            Best::This => Some(self.neighbor.ip),
            Best::From(source) => Some(source),
        });
        ChangeView {
            cause: Some(head.cause),
            before: before.as_ref().filter(|_| kind == ChangeKind::Changed).map(earlier),
            best: (head.best[0] != head.best[1]).then_some(BestMove { before: best_before, after: best_after }),
            path: after.or(before),
            ..new(kind)
        }
    }
}

pub fn kind(paths: &Paths<'_>) -> ChangeKind {
    let is_alike = paths.nlri_before.is_none() && paths.head.is_rejected[0] == paths.head.is_rejected[1];
    match paths.attributes {
        [None, _] => ChangeKind::Announced,
        [_, None] => ChangeKind::Withdrawn,
        [Some(before), Some(after)] if is_alike && before.bytes() == after.bytes() => ChangeKind::Ranked,
        [Some(_), Some(_)] => ChangeKind::Changed,
    }
}
