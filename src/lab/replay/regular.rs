//! An UPDATE with stacks of labels, malformed NLRI or IPv4 routes beside others, as several that have none of these.

use crate::wire::Update;
use crate::wire::label_stack::Expectation;

/// Visits each with the outer labels of its announcements. Only `withdrawn` and `announced` count in them. Gives the
/// number of malformed NLRI.
pub fn each_regular(update: &Update<'_>, mut visit: impl FnMut(&Update<'_>, &[u8])) -> usize {
    if let Some(routes) = update.further_withdrawn {
        visit(&Update { withdrawn: Some(routes), ..without_routes(update) }, &[]);
    }
    let malformed = each_of_main_part(update, &mut visit);
    if let Some(part) = update.ipv4_part() {
        visit(&part, &[]);
    }
    malformed
}

fn each_of_main_part(update: &Update<'_>, mut visit: impl FnMut(&Update<'_>, &[u8])) -> usize {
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
