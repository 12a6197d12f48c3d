//! The router's state, as views.

use std::net::SocketAddr;

use ipnet::IpNet;

use super::{Refusal, Router, Vrf};
use crate::lab::pe::route::describe_evpn;
use crate::lab::pe::table::{Key, Path, RouteName};
use crate::lab::pe::view::{Alarm, PullView, ReflectorView, RouteView, VrfView};
use crate::session::State;
use crate::wire::{Family, Label, Membership, OrfEntry, RdOrf, RouteDistinguisher};

impl Router {
    pub fn vrfs(&self) -> Vec<VrfView> {
        let view = |Vrf { config, occupancy, .. }: &Vrf| VrfView {
            name: config.name.clone(),
            rd: config.rd,
            import: config.import.clone(),
            export: config.export.to_vec(),
            own_routes: config.own_routes(),
            imported_routes: occupancy.held(),
            max_routes: config.max_routes,
            watching: occupancy.is_watching(),
            discarded_rds: occupancy.discarded().iter().copied().collect(),
        };
        self.vrfs.iter().map(view).collect()
    }

    /// The routes that one VRF holds, or all that were received.
    pub fn routes(&self, vrf: Option<&str>) -> Result<impl Iterator<Item = RouteView>, Refusal> {
        let vrf = vrf.map(|name| self.vrf_named(name)).transpose()?;
        Ok(self.table.paths().filter_map(move |(name, path)| self.listed(vrf, name, path)))
    }

    /// What [`Self::routes`] gives of the next `size` routes past `cursor`, which moves on. `None` at the end.
    pub fn page_of_routes(
        &self,
        vrf: Option<&str>,
        cursor: &mut Option<RouteName>,
        size: usize,
    ) -> Result<Option<Vec<RouteView>>, Refusal> {
        let vrf = vrf.map(|name| self.vrf_named(name)).transpose()?;
        let (mut page, mut last) = (Vec::new(), None);
        for (name, paths) in self.table.routes_after(cursor.as_ref()).take(size) {
            page.extend(paths.iter().filter_map(|path| self.listed(vrf, name, path)));
            last = Some(name);
        }
        Ok(last.map(|name| {
            *cursor = Some(name.clone());
            page
        }))
    }

    fn listed(&self, vrf: Option<usize>, name: &RouteName, path: &Path) -> Option<RouteView> {
        let is_listed = vrf.is_none_or(|wanted| self.holders(name.rd, path).any(|holder| holder == wanted));
        is_listed.then(|| self.route(name, path))
    }

    fn holders(&self, rd: RouteDistinguisher, path: &Path) -> impl Iterator<Item = usize> {
        let importers = path.attributes.importers.iter().map(|vrf| usize::from(*vrf));
        importers.filter(move |vrf| !self.vrfs[*vrf].occupancy.discarded().contains(&rd))
    }

    fn route(&self, name: &RouteName, path: &Path) -> RouteView {
        let (family, route) = match &name.key {
            Key::Prefix(IpNet::V4(prefix)) => (Family::Vpnv4, prefix.to_string()),
            Key::Prefix(IpNet::V6(prefix)) => (Family::Vpnv6, prefix.to_string()),
            Key::Evpn(key) => (Family::Evpn, describe_evpn(key)),
        };
        RouteView {
            family,
            rd: name.rd,
            route,
            next_hop: path.attributes.next_hop,
            label: path.label.map(Label::value),
            route_targets: path.attributes.targets.clone(),
            pulled: path.attributes.pulled,
            reflector: self.speaker.reflectors[path.reflector].address,
            vrfs: self.holders(name.rd, path).map(|vrf| self.vrfs[vrf].config.name.clone()).collect(),
        }
    }

    pub fn pulls(&self) -> Vec<PullView> {
        let pulls = self.vrfs.iter().flat_map(|vrf| vrf.pulls.iter().map(move |(pull, number)| (vrf, *pull, *number)));
        pulls
            .map(|(vrf, pull, sequence)| {
                let sent_to = self.sent_to(&[pull.host.family()], OrfEntry::Covering(pull.entry(sequence)));
                PullView { vrf: vrf.config.name.clone(), sequence, pull, sent_to }
            })
            .collect()
    }

    fn sent_to(&self, families: &[Family], entry: OrfEntry) -> Vec<SocketAddr> {
        (self.reflectors.iter().zip(&self.speaker.reflectors))
            .filter(|(state, _)| state.peer.iter().any(|peer| families.iter().any(|it| peer.has_sent(*it, entry))))
            .map(|(_, config)| config.address)
            .collect()
    }

    pub fn reflectors(&self) -> Vec<ReflectorView> {
        let membership = |membership| match membership {
            Membership::Default => "default".to_owned(),
            Membership::Targets { prefix, .. } => prefix.to_string(),
        };
        let mut views: Vec<_> = (self.reflectors.iter().zip(&self.speaker.reflectors))
            .map(|(state, config)| ReflectorView {
                address: config.address,
                session_state: if state.peer.is_some() { State::Established } else { State::Connect },
                families: state.peer.iter().flat_map(|peer| peer.terms.context.families.iter()).collect(),
                end_of_rib: state.peer.iter().flat_map(|peer| peer.complete.iter()).collect(),
                routes_received: 0,
                routes_unwanted: 0,
                routes_sent: state.peer.as_ref().map_or(0, |peer| peer.routes_sent()),
                memberships: state.peer.iter().flat_map(|peer| peer.wishes.memberships()).map(membership).collect(),
                counters: state.counters,
                last_error: state.last_error.clone(),
            })
            .collect();
        for (_, path) in self.table.paths() {
            views[path.reflector].routes_received += 1;
            views[path.reflector].routes_unwanted += usize::from(path.attributes.importers.is_empty());
        }
        views
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        let name = |vrf: &Vrf| vrf.config.name.clone();
        let overflow = |(&rd, &rd_orf): (&RouteDistinguisher, &Option<u32>)| Alarm::Overflow {
            rd,
            discarded_in: self.vrfs.iter().filter(|vrf| vrf.occupancy.discarded().contains(&rd)).map(name).collect(),
            imported_in: self.still_importing(rd).map(name).collect(),
            rd_orf,
            sent_to: (rd_orf.map(|sequence| self.sent_to(&Family::VPN, OrfEntry::Rd(RdOrf { sequence, rd }))))
                .unwrap_or_default(),
        };
        let mut alarms: Vec<_> = self.overflows.iter().map(overflow).collect();
        for (state, config) in self.reflectors.iter().zip(&self.speaker.reflectors) {
            let reflector = config.address;
            let denied = state.peer.iter().flat_map(|peer| peer.wishes.denied());
            alarms.extend(denied.map(|rd| Alarm::Denied { rd, reflector }));
            alarms.extend((state.refused > 0).then_some(Alarm::Refused { reflector, count: state.refused }));
        }
        alarms
    }
}
