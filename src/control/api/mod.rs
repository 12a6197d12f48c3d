//! The answers of the API, made by asking the engine. Every call blocks; `server` runs them beside its thread.

mod audit;
mod bfd;
mod config;
mod explain;
mod history;
mod lookup;
mod neighbors;
mod policies;
mod problems;
mod requests;
mod routes;
mod status;
mod tables;
mod words;

use std::collections::BTreeMap;

use serde::Serialize;

pub use status::Status;
pub use tables::resident_bytes;

use super::http::ApiError;
use super::upgrade::Age;
use super::view::{ByFamily, NeighborChoice, NeighborName};
use crate::config::NeighborAddress;
use crate::engine::{Handle, Stopped};
use crate::filter::PeerId;
use crate::neighbor::Neighbor;
use crate::wire::{Family, FamilySet};

pub type Result<T> = std::result::Result<T, ApiError>;

#[derive(Clone)]
pub struct Reflector {
    pub engine: Handle,
    age: Age,
    watchers: history::Watchers,
}

impl From<Stopped> for ApiError {
    fn from(stopped: Stopped) -> Self {
        Self::unavailable(stopped)
    }
}

fn no_neighbor(address: NeighborAddress) -> ApiError {
    ApiError::not_found(format!("{address} is not a neighbour: `vpnrr show summary` lists them"))
}

impl Reflector {
    pub fn new(engine: Handle, age: Age) -> Self {
        Self { engine, age, watchers: Default::default() }
    }

    /// A description may differ in case, where that leaves one neighbour.
    fn address_of(&self, name: &NeighborName) -> Result<NeighborAddress> {
        let wanted = match name {
            NeighborName::Address(address) => return Ok(*address),
            NeighborName::Description(text) => text,
        };
        let all = self.ask_neighbors(None, |peer| peer.settings.clone())?;
        let those = |is_wanted: &dyn Fn(&str) -> bool| -> Vec<_> {
            all.iter()
                .filter(|(_, it)| it.description.as_deref().is_some_and(is_wanted))
                .map(|(address, _)| *address)
                .collect()
        };
        let mut found = those(&|text| text == wanted);
        if found.is_empty() {
            found = those(&|text| text.to_lowercase() == wanted.to_lowercase());
        }
        match found[..] {
            [only] => Ok(only),
            [] => Err(ApiError::bad_request(format!(
                "{wanted:?} is not an address or a neighbour's description: `vpnrr show summary` lists them"
            ))),
            [first, second, ..] => Err(ApiError::bad_request(format!(
                "{wanted:?} describes {} neighbours: write an address, such as {first} or {second}",
                found.len()
            ))),
        }
    }

    pub fn chosen(&self, choice: NeighborChoice) -> Result<Option<NeighborAddress>> {
        choice.neighbor.map(|name| self.address_of(&name)).transpose()
    }

    /// A link-local address may leave out its zone while only one neighbour has it.
    fn complete(&self, address: NeighborAddress) -> Result<NeighborAddress> {
        if !address.lacks_zone() || self.engine.peer_id(address).is_some() {
            return Ok(address);
        }
        match self.engine.neighbors_at(address.ip)[..] {
            [] => Err(no_neighbor(address)),
            [only] => Ok(only),
            [first, second, ..] => Err(ApiError::bad_request(format!(
                "{address} is a neighbour on several links: add the zone, as in {first} or {second}"
            ))),
        }
    }

    fn peer_id(&self, address: NeighborAddress) -> Result<PeerId> {
        self.ask_neighbor(address, |peer| peer.id)
    }

    fn ask_neighbor<T: Send + 'static>(
        &self,
        address: NeighborAddress,
        ask: impl FnOnce(&Neighbor) -> T + Send + 'static,
    ) -> Result<T> {
        self.engine.ask_neighbor(self.complete(address)?, ask)?.ok_or_else(|| no_neighbor(address))
    }

    /// The answers of one neighbour or of all, by address.
    fn ask_neighbors<T: Send + 'static>(
        &self,
        only: Option<NeighborAddress>,
        ask: impl Fn(&Neighbor) -> T + Clone + Send + 'static,
    ) -> Result<BTreeMap<NeighborAddress, T>> {
        let ask = move |peer: &Neighbor| (peer.address, ask(peer));
        if let Some(address) = only {
            return Ok([self.ask_neighbor(address, ask)?].into());
        }
        let answers = self.engine.ask_neighbors(move |peers| peers.iter().map(ask).collect::<Vec<_>>())?;
        Ok(answers.into_iter().flatten().collect())
    }

    fn configured_families(&self) -> FamilySet {
        self.engine.config().entries().fold(FamilySet::EMPTY, |families, (_, settings)| families | settings.families)
    }

    fn addresses(&self) -> Result<BTreeMap<PeerId, NeighborAddress>> {
        Ok(self.ask_neighbors(None, |peer| peer.id)?.into_iter().map(|(address, id)| (id, address)).collect())
    }
}

/// Of the three VPN families, of those in `shown`, and of any other whose count is not zero.
fn by_family(shown: FamilySet, count: impl Fn(Family) -> u64) -> ByFamily<u64> {
    let counts = FamilySet::ROUTED.iter().map(|family| (family, count(family)));
    counts.filter(|(family, count)| *count > 0 || (shown | FamilySet::VPN).contains(*family)).collect()
}

fn json_lines(values: impl Iterator<Item = impl Serialize>) -> Result<Vec<u8>> {
    let mut page = Vec::new();
    for value in values {
        serde_json::to_writer(&mut page, &value).map_err(ApiError::unavailable)?;
        page.push(b'\n');
    }
    Ok(page)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::view::TopRequest;

    #[test]
    fn the_manual_has_the_limits_of_requests() {
        let manual = include_str!("../../../docs/configuration.md").replace(',', "");
        let rows = format!("rows in `show rts` and `show rds` which have {} by default", TopRequest::default().top);
        for (limit, what) in [
            (tables::MAX_TOP, rows.as_str()),
            (lookup::MAX_ROUTES, "routes in one `explain`"),
            (neighbors::MAX_SHUTDOWN_MESSAGE, "octets in a shutdown message"),
        ] {
            assert!(manual.contains(&format!("| {limit} | {what} |")), "{what}");
        }
    }
}
