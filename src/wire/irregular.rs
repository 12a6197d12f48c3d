//! NLRI that can be told apart, but of which some are malformed or may have a stack of labels.

use std::collections::BTreeMap;

use super::label_stack::{self, Expectation};
use super::{Encoding, Family, NlriBlock, evpn};

#[derive(Clone, Copy, Debug)]
pub struct IrregularBlock<'a>(pub(super) NlriBlock<'a>);

/// The routes of an [`IrregularBlock`], as well-formed NLRI with one label each and with their path ids.
#[derive(Debug, Default)]
pub struct SortedRoutes {
    /// By the labels that stood before the last.
    pub sound: BTreeMap<Vec<u8>, Vec<u8>>,
    /// Malformed routes whose keys can be read.
    pub damaged: Vec<u8>,
    /// How many were malformed, with those.
    pub malformed: usize,
}

impl IrregularBlock<'_> {
    pub fn family(&self) -> Family {
        self.0.family
    }

    /// For what [`Self::sorted`] gives.
    pub fn block<'a>(&self, bytes: &'a [u8]) -> NlriBlock<'a> {
        NlriBlock::trusted(self.0.family, self.0.add_path, bytes)
    }

    /// As announcements.
    pub fn sorted(&self, expectation: &Expectation) -> SortedRoutes {
        let (family, mut sorted) = (self.0.family, SortedRoutes::default());
        for nlri in self.0 {
            let sound = match family.encoding() {
                Encoding::Prefix(layout) if layout.has_label() => label_stack::split(layout, nlri.bytes, expectation),
                _ => nlri.is_regular(family, false).then(|| (&[][..], nlri.bytes.to_vec())),
            };
            if let Some((outer_labels, route)) = sound {
                self.write(nlri.path_id, &route, sorted.sound.entry(outer_labels.to_vec()).or_default());
                continue;
            }
            sorted.malformed += 1;
            if family == Family::Evpn
                && let Some(route) = evpn::withdrawal_of_damaged(nlri.bytes)
            {
                self.write(nlri.path_id, &route, &mut sorted.damaged);
            }
        }
        sorted
    }

    /// As withdrawals: every route that they may mean, and how many were malformed.
    pub fn withdrawals(&self, takes_stacks: bool) -> (Vec<u8>, usize) {
        let layout = match self.0.family.encoding() {
            Encoding::Prefix(layout) if layout.has_label() => layout,
            _ => {
                let SortedRoutes { sound, damaged, malformed } = self.sorted(&Expectation::default());
                return (damaged.into_iter().chain(sound.into_values().flatten()).collect(), malformed);
            }
        };
        let (mut routes, mut malformed) = (Vec::new(), 0);
        for nlri in self.0 {
            let before = routes.len();
            for route in label_stack::readings(layout, nlri.bytes, takes_stacks) {
                self.write(nlri.path_id, &route, &mut routes);
            }
            malformed += usize::from(routes.len() == before);
        }
        (routes, malformed)
    }

    fn write(&self, path_id: u32, route: &[u8], out: &mut Vec<u8>) {
        if self.0.add_path {
            out.extend(path_id.to_be_bytes());
        }
        out.extend(route);
    }
}
