//! Groups to the addresses of their neighbours, as a route knows only the address of its source.

use std::collections::BTreeMap;

use crate::config::NeighborPrefix;
use crate::config::names::find_named;
use crate::config::reader::Result;
use crate::config::value::Value;
use crate::policy::Entries;

/// One `[[neighbor]]`.
pub struct Member<'a> {
    pub prefix: NeighborPrefix,
    pub is_range: bool,
    pub group: Option<&'a str>,
}

impl Member<'_> {
    /// Of two entries that hold an address, the greater applies.
    fn precedence(&self) -> (u8, bool) {
        (self.prefix.net.prefix_len(), !self.is_range)
    }
}

pub struct GroupMembers<'a> {
    groups: BTreeMap<&'a str, &'a str>,
    /// Each comes before those that lie inside it.
    members: Vec<Member<'a>>,
}

impl<'a> GroupMembers<'a> {
    pub fn new(groups: impl Iterator<Item = &'a str>, mut members: Vec<Member<'a>>) -> Self {
        members.sort_by_key(|member| (member.prefix.net.network(), member.precedence()));
        Self { groups: groups.map(|name| (name, name)).collect(), members }
    }

    pub(super) fn names(&self, value: Value<'_>) -> Result<Vec<&'a str>> {
        let find = |item| find_named(&self.groups, item, "group", |key| format!("[group.{key}]")).copied();
        value.list().into_iter().map(find).collect()
    }

    /// `groups` is sorted.
    pub(super) fn addresses(&self, groups: &[&str]) -> std::result::Result<Entries, String> {
        let is_in = |member: &Member<'_>| member.group.is_some_and(|group| groups.binary_search(&group).is_ok());
        let mut around: Vec<&Member<'_>> = Vec::new();
        for inner in &self.members {
            while around.pop_if(|outer| !outer.prefix.net.contains(&inner.prefix.net)).is_some() {}
            // An entry without a zone that wins does so on every link.
            let depends_on_link = |outer: &Member<'_>| {
                outer.prefix.zone != inner.prefix.zone
                    && (inner.prefix.zone.is_some() || outer.precedence() == inner.precedence())
            };
            if let Some(outer) = around.iter().find(|outer| is_in(outer) != is_in(inner) && depends_on_link(outer)) {
                return Err(format!(
                    "a policy knows a neighbour by its address without the zone, so it cannot tell {} from {}: \
                     put both into the group or neither, or tag their routes with an import policy",
                    inner.prefix, outer.prefix
                ));
            }
            around.push(inner);
        }
        Ok(Entries::of_neighbors(self.members.iter().map(|member| (member.prefix.net, is_in(member))).collect()))
    }
}
