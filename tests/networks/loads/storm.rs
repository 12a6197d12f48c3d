//! Many PEs that join the same RTs all at once, and then leave them.

use super::*;

/// The PE that [`with_non_client`] configures.
pub const NON_CLIENT: u32 = 1;

/// A non-client is asked for what the clients need, so the reflector must keep track of that.
pub fn with_non_client() -> Config {
    reflector().pe(NON_CLIENT, "client = false")
}

pub struct Storm {
    crowd: Crowd,
    memberships: Vec<Route>,
}

impl Storm {
    pub fn gather(daemon: &Daemon, pes: u32, targets: u32) -> Self {
        let crowd = Crowd::connect(daemon, (0..pes).map(|pe| Pe::new(1000 + pe).rtc()));
        crowd.send_from_all(&joining([]));
        Self { crowd, memberships: (0..targets).map(rt).map(membership).collect() }
    }

    pub fn join(&self) {
        self.crowd.send_from_all(&announcements(&self.memberships));
    }

    pub fn leave(&self) {
        self.crowd.send_from_all(&withdrawals(&self.memberships));
    }

    pub fn has_joined(&self, daemon: &Daemon) -> bool {
        memberships(daemon) == self.crowd.tallies().len() * self.memberships.len()
    }

    pub fn has_left(&self, daemon: &Daemon) -> bool {
        memberships(daemon) == 0
    }
}

fn memberships(daemon: &Daemon) -> usize {
    column(daemon, "memberships").iter().sum::<u64>() as usize
}

/// What 100 other PEs with a hold time of 3 s hear during a storm.
pub fn bystanders(pes: u32, targets: u32) -> Vec<Tally> {
    let daemon = with_non_client().start();
    let _non_client = Pe::new(NON_CLIENT).rtc().connect(&daemon).wanting(&[]);
    let storm = Storm::gather(&daemon, pes, targets);
    let bystanders = Crowd::connect(&daemon, (100..200).map(|number| Pe::new(number).rtc().hold_time(3)));
    bystanders.send_from_all(&joining([]));
    // The worst order: the reflector finds all of the storm waiting, and the bystanders' KEEPALIVEs behind it.
    let at_once = |step: fn(&Storm)| {
        daemon.signal(libc::SIGSTOP);
        step(&storm);
        bystanders.send_from_all(&message(KEEPALIVE, &[]));
        daemon.signal(libc::SIGCONT);
    };
    bystanders.wait_all("the default membership", |tally| tally.memberships > 0);
    at_once(Storm::join);
    wait_until("all have joined", || storm.has_joined(&daemon));
    at_once(Storm::leave);
    wait_until("all have left", || storm.has_left(&daemon));

    // A session that was going to expire has done so by the next KEEPALIVE.
    let most = bystanders.tallies().iter().map(|tally| tally.keepalives).max().unwrap();
    bystanders.wait_all("another KEEPALIVE", |tally| tally.closed || tally.keepalives > most);
    bystanders.tallies()
}
