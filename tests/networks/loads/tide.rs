//! A large table that comes and goes.

use super::*;

pub struct Tide {
    pub daemon: Daemon,
    pub footprint: Footprint,
    source: Peer,
    withdrawals: Vec<u8>,
}

impl Tide {
    /// VPNv4 routes, 1,000 to an RD and RT.
    pub fn of_routes(count: u32) -> Self {
        let models: Vec<_> = (0..count / 1000).map(|number| vpn(number, "0.0.0.0/0").targets(&[rt(number)])).collect();
        let announcements: Vec<_> = models.iter().map(|model| host_announcements(model, 0..1000)).collect();
        let withdrawals: Vec<_> = models.iter().map(|model| host_withdrawals(model, 0..1000)).collect();
        Self::rise(count, &announcements.concat(), withdrawals.concat())
    }

    /// One MAC route under each RD, and 50 RDs to an RT.
    pub fn of_evpn_rds(count: u32) -> Self {
        let mut routes = Vec::new();
        for evi in 0..count / 50 {
            let model = mac_route(0, [2, 0, 0, 0, 0, 1], &[]).targets(&[rt(evi)]);
            let nlri = |number| [&model.nlri[..2], &rd(number), &model.nlri[10..]].concat();
            routes.extend((50 * evi..50 * (evi + 1)).map(|number| Route { nlri: nlri(number), ..model.clone() }));
        }
        Self::rise(count, &announcements(&routes), withdrawals(&routes))
    }

    fn rise(paths: u32, announcements: &[u8], withdrawals: Vec<u8>) -> Self {
        // The history would keep the withdrawals.
        let daemon = reflector().set("max-history = '1MiB'").start();
        let source = Pe::new(1).connect(&daemon);
        source.sync();
        let before = daemon.rss();
        source.send(announcements);
        wait_paths(&daemon, paths);
        Self { footprint: Footprint { before, peak: daemon.peak_rss() }, daemon, source, withdrawals }
    }

    /// Returns when the table is empty. The session stays.
    pub fn withdraw(&self) {
        self.source.send(&self.withdrawals);
        wait_paths(&self.daemon, 0);
    }

    /// Returns when the table is empty.
    pub fn end_session(&self) {
        self.source.send(&notification(6, 2, &[]));
        wait_paths(&self.daemon, 0);
    }
}
