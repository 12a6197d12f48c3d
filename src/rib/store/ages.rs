//! Since when each path is as it is. The paths of a bundle mostly come together and share one time, which costs no
//! memory. A bundle whose paths differ has a list.

use foldhash::HashMap;

use super::{Added, BundleId, Place, Store};
use crate::history::Seconds;
use crate::wire::RouteKey;

/// A path shares the time of those that came up to this many seconds before it.
pub const AGE_TOLERANCE: u32 = 2;
/// In place of a bundle's time, if it has a list.
const LISTED: Seconds = Seconds(u32::MAX);

/// By slot.
pub(super) type AgeLists = HashMap<BundleId, Vec<Seconds>>;

impl<K: RouteKey> Store<K> {
    /// Of a usable path.
    #[inline]
    pub fn since(&self, place: Place) -> Seconds {
        match self.bundles[place.bundle].since {
            LISTED => self.ages[&place.bundle][usize::from(place.slot)],
            shared => shared,
        }
    }

    /// Follows each path that is added or replaced.
    #[inline]
    pub fn set_since(&mut self, place: Place, time: Seconds) {
        let bundle = &self.bundles[place.bundle];
        if time.0.wrapping_sub(bundle.since.0) > AGE_TOLERANCE || bundle.paths() == 1 || bundle.since == LISTED {
            self.set_own_since(place, Seconds(time.0.min(LISTED.0 - 1)));
        }
    }

    /// For paths that have come beside one whose time was just set.
    #[inline]
    pub fn set_since_of_all(&mut self, added: &Added, time: Seconds) {
        if self.bundles[added.bundle].since == LISTED {
            for place in added.places() {
                self.set_since(place, time);
            }
        }
    }

    fn set_own_since(&mut self, place: Place, time: Seconds) {
        if self.bundles[place.bundle].paths() == 1 {
            self.forget_ages(place.bundle);
            self.bundles[place.bundle].since = time;
            return;
        }
        let (bundle, list) = (&mut self.bundles[place.bundle], self.ages.entry(place.bundle).or_default());
        if list.len() < bundle.capacity() {
            list.reserve_exact(bundle.capacity() - list.len());
            list.resize(bundle.capacity(), bundle.since);
        }
        (list[usize::from(place.slot)], bundle.since) = (time, LISTED);
    }

    #[inline]
    pub(super) fn forget_ages(&mut self, id: BundleId) {
        if self.bundles[id].since == LISTED {
            self.ages.remove(&id);
            if self.ages.len() < self.ages.capacity() / 8 {
                self.ages.shrink_to_fit();
            }
        }
    }

    pub(super) fn memory_of_ages(&self, id: BundleId) -> usize {
        self.ages.get(&id).map_or(0, |list| size_of::<(BundleId, Vec<Seconds>)>() + size_of_val(&list[..]))
    }
}
