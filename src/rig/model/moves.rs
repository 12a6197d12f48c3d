//! What a PE can do with its routes and its session. Each move tells the engine and the speaker the same thing.

use std::net::IpAddr;
use std::rc::Rc;

use super::draw::{some_announcement, some_family, some_withdrawals, target};
use super::reach::{FAMILIES, Reach, write_unicast_label};
use super::speaker::{Path, PathKey};
use super::world::World;
use crate::lab::messages::{PathAttributes, next_hop};
use crate::wire::attribute::community;
use crate::wire::{Family, RouteDistinguisher, RouteRefresh, UpdateWriter, end_of_rib};

/// Host routes under an RD of their own.
pub fn routes_of_vpn(vpn: u32, routes: u8) -> Vec<PathKey> {
    let name = |host| (RouteDistinguisher(vpn.into()), Reach::Prefix(IpAddr::from([10, 0, 0, host]).into()));
    (0..routes).map(|host| (name(host), 0)).collect()
}

impl World {
    pub fn move_at_random(&mut self) {
        let pe = self.rng.usize(..self.speakers.len());
        if self.listeners[pe].is_none() && self.rng.u8(..4) == 0 {
            self.connect(pe);
            if self.rng.bool() {
                self.finish_starting(pe);
            }
            return;
        }
        if !self.may_send(pe) {
            return;
        }
        match self.rng.u8(..100) {
            0..40 => {
                let label = self.new_label();
                let (routes, path) = some_announcement(&self.speakers[pe], label, &mut self.rng);
                self.announce(pe, &routes, path);
            }
            40..52 => {
                let routes = some_withdrawals(&self.speakers[pe], &mut self.rng);
                self.withdraw(pe, &routes);
            }
            52..78 => self.change_filter(pe),
            78..84 => self.listener(pe).is_stalled ^= true,
            84..89 => {
                let family = some_family(&mut self.rng);
                self.refresh(pe, family);
            }
            89..94 => {
                let family = FAMILIES.get(self.rng.usize(..=FAMILIES.len())).copied().unwrap_or(Family::Rtc);
                self.end_of_rib(pe, family);
            }
            94..97 => self.disconnect(pe),
            97..99 => {
                self.speakers[pe].draw_reloadable_settings(&mut self.rng);
                self.reload();
            }
            _ => self.let_all_timers_end(),
        }
    }

    pub fn end_of_rib(&mut self, pe: usize, family: Family) {
        self.speakers[pe].end_of_rib(family);
        self.send(pe, &end_of_rib(family));
    }

    pub fn refresh(&mut self, pe: usize, family: Family) {
        self.speakers[pe].commit_orfs(family);
        self.send(pe, &RouteRefresh::Request(family).encode());
    }

    /// An ordinary path with the RT of a VPN.
    pub fn path_in_vpn(&mut self, pe: usize, vpn: u32) -> Path {
        Path { targets: vec![target(vpn)], ..Path::plain(self.speakers[pe].address, self.new_label()) }
    }

    /// The routes are of one family.
    pub fn announce(&mut self, pe: usize, routes: &[PathKey], path: Path) {
        let (speaker, path) = (&mut self.speakers[pe], Rc::new(path));
        let ((_, reach), _) = routes[0];
        let mut communities: Vec<_> = (0..path.padding as u32).map(|number| 65000 << 16 | number).collect();
        if path.no_advertise {
            communities.push(community::NO_ADVERTISE);
        }
        let attributes = PathAttributes {
            as_path: &[],
            med: Some(path.med),
            local_pref: path.local_pref,
            communities: &communities,
            targets: &path.targets,
        };
        let (family, mut writer) = (reach.family(), UpdateWriter::new(speaker.max_message()));
        writer.announce(family, &next_hop(family, speaker.address.into()), |out| {
            attributes.write(out);
            if family == Family::Ipv4 {
                write_unicast_label(path.label, out);
            }
        });
        for &key @ ((rd, reach), path_id) in routes {
            writer.push(speaker.add_path.map(|_| path_id), |out| reach.write(rd, Some(path.label), out)).unwrap();
            speaker.announce(key, path.clone());
        }
        self.send(pe, writer.finish());
    }

    pub fn withdraw(&mut self, pe: usize, routes: &[PathKey]) {
        let speaker = &mut self.speakers[pe];
        let mut writer = UpdateWriter::new(speaker.max_message());
        for &key @ ((rd, reach), path_id) in routes {
            writer.withdraw(reach.family());
            writer.push(speaker.add_path.map(|_| path_id), |out| reach.write(rd, None, out)).unwrap();
            speaker.withdraw(key);
        }
        self.send(pe, writer.finish());
    }
}
