//! An UPDATE with stacks of labels or malformed NLRI, as several that have neither.

use crate::wire::Update;
use crate::wire::label_stack::Expectation;

/// Visits each with the outer labels of its announcements. Gives the number of malformed NLRI.
pub fn each_regular(update: &Update<'_>, mut visit: impl FnMut(&Update<'_>, &[u8])) -> usize {
    if update.irregularity().is_none() {
        visit(update, &[]);
        return 0;
    }
    let mut malformed = 0;
    if let Some(routes) = update.irregular_withdrawn {
        let (nlri, count) = routes.withdrawals(true);
        visit(&Update { withdrawn: Some(routes.block(&nlri)), ..without_routes(update) }, &[]);
        malformed += count;
    }
    visit(&Update { withdrawn: update.withdrawn, announced: update.announced, ..without_routes(update) }, &[]);
    if let Some(routes) = update.irregular_announced {
        let sorted = routes.sorted(&Expectation::of(update, true));
        visit(&Update { withdrawn: Some(routes.block(&sorted.damaged)), ..without_routes(update) }, &[]);
        for (outer_labels, nlri) in &sorted.sound {
            visit(&Update { announced: Some(routes.block(nlri)), ..without_routes(update) }, outer_labels);
        }
        malformed += sorted.malformed;
    }
    malformed
}

fn without_routes<'a>(update: &'a Update<'_>) -> Update<'a> {
    let (next_hop, attributes) = (update.next_hop.clone(), update.attributes.iter().copied().collect());
    Update { next_hop, attributes, fault: update.fault, ..Update::default() }
}
