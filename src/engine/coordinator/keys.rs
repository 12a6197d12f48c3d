//! The MD5 keys that a listening socket must know before a neighbour connects.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;

use ipnet::{IpNet, Ipv6Net};

use super::listeners::advice;
use crate::config::{Config, NeighborPrefix, NeighborSettings, Secret, Zone};
use crate::engine::links;
use crate::engine::socket_options::set_md5_key;

const LINK_LOCAL: IpNet = IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0), 10));

#[derive(Debug, thiserror::Error)]
#[error("cannot set the MD5 key for {addresses}: {cause}{}", advice(cause))]
pub struct KeyError {
    addresses: IpNet,
    cause: io::Error,
}

type Keys = BTreeMap<IpNet, Secret>;

/// The keys that one socket has.
#[derive(Default)]
pub struct Keyring(Keys);

impl Keyring {
    /// Gives the socket at `local` its keys. It adds before it removes, so that no address which needs a key is ever
    /// without one.
    pub fn update(&mut self, socket: &impl AsFd, local: SocketAddr, config: &Config) -> Result<(), KeyError> {
        let mut wanted = keys_of(config, &links::zones_of(local));
        wanted.retain(|addresses, _| addresses.addr().is_ipv4() == local.is_ipv4());
        for (&addresses, key) in &wanted {
            if self.0.get(&addresses) != Some(key) {
                set_md5_key(socket, addresses, Some(key)).map_err(|cause| KeyError { addresses, cause })?;
                self.0.insert(addresses, key.clone());
            }
        }
        for addresses in self.0.keys().filter(|addresses| !wanted.contains_key(addresses)) {
            // It fails only for a key that the socket does not have.
            let _ = set_md5_key(socket, *addresses, None);
        }
        self.0 = wanted;
        Ok(())
    }

    /// The key that the kernel demands of an address.
    pub fn key_for(&self, address: IpAddr) -> Option<&Secret> {
        std::iter::successors(Some(IpNet::from(address)), IpNet::supernet).find_map(|prefix| self.0.get(&prefix))
    }
}

/// A neighbour or a range.
struct Entry<'a> {
    prefix: NeighborPrefix,
    is_single: bool,
    secret: Option<&'a Secret>,
}

fn entries<'a>(config: &'a Config) -> impl Iterator<Item = Entry<'a>> {
    let entry =
        |prefix, is_single, it: &'a NeighborSettings| Entry { prefix, is_single, secret: it.md5_secret.as_ref() };
    let ranges = config.ranges.iter().map(move |range| entry(range.prefix, false, &range.settings));
    ranges.chain(config.neighbors.iter().map(move |it| entry(it.address.into(), true, &it.settings)))
}

/// The links whose keys may differ from those of the others.
pub fn keyed_zones(config: &Config) -> BTreeSet<Zone> {
    let has_link_local = |net: IpNet| LINK_LOCAL.contains(&net) || net.contains(&LINK_LOCAL);
    if !entries(config).any(|entry| entry.secret.is_some() && has_link_local(entry.prefix.net)) {
        return BTreeSet::new();
    }
    entries(config).filter_map(|entry| entry.prefix.zone).collect()
}

/// The kernel takes the longest matching prefix, but has no entry that says "no key". So a range with a key is cut
/// into pieces around the entries within it that have none.
///
/// `zones` are those of the entries that count.
fn keys_of(config: &Config, zones: &[Option<Zone>]) -> Keys {
    let mut listed: Vec<_> = entries(config).filter(|entry| zones.contains(&entry.prefix.zone)).collect();
    listed.sort_by_key(|entry| (entry.is_single, entry.prefix.zone));
    let mut entries = BTreeMap::new();
    for Entry { prefix: NeighborPrefix { net, .. }, secret, .. } in listed {
        entries.insert((net.network(), net.prefix_len()), (net, secret));
    }
    let mut keys = Keys::new();
    for (whole, secret) in entries.values().filter_map(|(prefix, secret)| Some((*prefix, (*secret)?))) {
        let mut pieces = vec![whole];
        while let Some(piece) = pieces.pop() {
            let first = (piece.network(), piece.prefix_len());
            if piece != whole && entries.contains_key(&first) {
                continue;
            }
            if entries.range(first..=(piece.broadcast(), u8::MAX)).any(|(_, (_, secret))| secret.is_none()) {
                pieces.extend(piece.subnets(piece.prefix_len() + 1).into_iter().flatten());
            } else {
                keys.insert(piece, secret.clone());
            }
        }
    }
    keys
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_s_key_leaves_out_the_entries_within_it_that_have_none() {
        let entries = [("192.0.2.0/29", "'a'"), ("192.0.2.1", "false"), ("192.0.2.2/31", "'b'"), ("192.0.2.5", "'c'")];
        let neighbors =
            entries.map(|(address, key)| format!("[[neighbor]]\naddress = '{address}'\nmd5-secret = {key}\n"));
        let config = format!("asn = 1\nrouter-id = '1.1.1.1'\n{}", neighbors.concat()).parse().unwrap();
        let keys =
            keys_of(&config, &[None]).into_iter().map(|(prefix, key)| format!("{prefix} {}", key.expose()[0] as char));
        assert_eq!(keys.collect::<Vec<_>>(), ["192.0.2.0/32 a", "192.0.2.2/31 b", "192.0.2.4/30 a", "192.0.2.5/32 c"]);
    }
}
