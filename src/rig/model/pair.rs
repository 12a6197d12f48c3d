//! Two reflectors that are each other's non-client, with PEs on both or on one.
//!
//! To each reflector the other is one more speaker, which says what really crosses the link. So each is judged as if
//! it were alone, on what it sends over the link too. That makes the pair's tables exact, since whether a path
//! crosses depends only on better paths and on the memberships, which are checked here. A PE may still lose a route
//! while a backup that was hidden crosses the link: that is BGP's doing, and is not judged.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use fastrand::Rng;

use super::draw::{some_announcement, some_family, some_membership, some_withdrawals, target};
use super::judge::Tally;
use super::listener::paths_in;
use super::speaker::Speaker;
use super::world::{World, run_until_quiet, seeds};
use crate::wire::{Family, MAX_EXTENDED_MESSAGE, Membership, MessageType, NlriBlock, RouteTarget, Update, next_frame};

const PES: usize = 5;
/// The speaker that is the other reflector.
const LINK: usize = PES;
const ROUTER_IDS: [Ipv4Addr; 2] = [Ipv4Addr::new(127, 0, 2, 1), Ipv4Addr::new(127, 0, 2, 2)];
/// By PE, the reflectors that it is attached to.
const HOMES: [&[usize]; PES] = [&[0, 1], &[0, 1], &[0], &[1], &[1]];

/// The RT of a route, if it has one.
type Need = Option<RouteTarget>;

struct Pair {
    name: String,
    rng: Rng,
    worlds: [World; 2],
    /// By reflector, the memberships that it has from the other, with their path ids.
    memberships: [BTreeSet<(Membership, u32)>; 2],
    /// By reflector, what each of its PEs has needed ever since the pair was last quiet.
    steady_needs: [BTreeSet<(usize, Need)>; 2],
    paths_crossed: u64,
    needs_judged: u64,
}

/// What a speaker selects, of one route for each RT that memberships tell apart.
fn selected(speaker: &Speaker) -> BTreeSet<Need> {
    let needs = (0..8).chain([100]).map(|number| Some(target(number))).chain([None]);
    needs.filter(|need| speaker.filter.selects(Family::Vpnv4, need.as_slice())).collect()
}

fn needs_of_pes(world: &World) -> BTreeSet<(usize, Need)> {
    let connected = (0..PES).filter(|pe| world.listeners[*pe].is_some());
    connected.flat_map(|pe| selected(&world.speakers[pe]).into_iter().map(move |need| (pe, need))).collect()
}

fn memberships_in(block: Option<NlriBlock<'_>>) -> Vec<(Membership, u32)> {
    let Some(block) = block.filter(|block| block.family == Family::Rtc) else { return Vec::new() };
    block.map(|nlri| (nlri.membership().unwrap(), nlri.path_id)).collect()
}

impl Pair {
    fn new(seed: u64, add_path: Option<usize>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut speakers: Vec<_> = (0..=LINK as u8).map(Speaker::plain).collect();
        for speaker in &mut speakers {
            speaker.draw_encoding(&mut rng);
            speaker.filter.has_rtc = rng.u8(..10) > 0;
        }
        let link = &mut speakers[LINK];
        (link.is_client, link.is_reflector, link.add_path) = (false, true, add_path);
        link.is_asked_for_needs = link.filter.has_rtc && rng.u8(..6) > 0;
        let worlds = [0, 1].map(|side| {
            let mut speakers = speakers.clone();
            speakers[LINK].address = ROUTER_IDS[1 - side];
            World::unconnected(
                format!("seed {seed}, reflector {side}"),
                rng.fork(),
                ROUTER_IDS[side],
                side + 1,
                speakers,
            )
        });
        let (memberships, steady_needs) = Default::default();
        let name = format!("seed {seed}");
        let mut pair = Self { name, rng, worlds, memberships, steady_needs, paths_crossed: 0, needs_judged: 0 };
        pair.reset_link();
        for (pe, homes) in HOMES.into_iter().enumerate() {
            for &side in homes {
                pair.worlds[side].connect(pe);
            }
        }
        pair
    }

    fn reset_link(&mut self) {
        (self.memberships, self.steady_needs) = Default::default();
        for world in &mut self.worlds {
            world.disconnect(LINK);
            world.in_transit.clear();
            world.connect(LINK);
        }
    }

    fn move_at_random(&mut self) {
        let (pe, side) = (self.rng.usize(..PES), self.rng.usize(..2));
        match self.rng.u8(..200) {
            0 => self.reset_link(),
            1..3 => self.worlds[side].hand_over_at_random(),
            3..10 => self.worlds[side].listener(LINK).is_stalled ^= true,
            10..50 if HOMES[pe].contains(&side) => self.move_session(side, pe),
            _ => self.move_pe(pe),
        }
        for (world, steady) in self.worlds.iter().zip(&mut self.steady_needs) {
            let is_up = world.listeners[pe].is_some();
            let selects = |need: &Need| world.speakers[pe].filter.selects(Family::Vpnv4, need.as_slice());
            steady.retain(|(other, need)| *other != pe || is_up && selects(need));
        }
    }

    /// Something that concerns one of a PE's sessions.
    fn move_session(&mut self, side: usize, pe: usize) {
        let world = &mut self.worlds[side];
        if world.listeners[pe].is_none() {
            world.connect(pe);
            world.finish_starting(pe);
            return;
        }
        match self.rng.u8(..6) {
            0 => world.disconnect(pe),
            1 | 2 => world.listener(pe).is_stalled ^= true,
            _ if world.may_send(pe) => world.refresh(pe, some_family(&mut self.rng)),
            _ => {}
        }
    }

    /// Something that a PE tells every reflector that reads from it.
    fn move_pe(&mut self, pe: usize) {
        let label = self.worlds[0].new_label();
        let mut worlds: Vec<_> = self.worlds.iter_mut().filter(|world| world.may_send(pe)).collect();
        let Some(first) = worlds.first_mut() else { return };
        let (leaves, speaker) = (first.membership_to_leave(pe), &first.speakers[pe]);
        match self.rng.u8(..10) {
            0..3 if speaker.filter.has_rtc => {
                let joins = some_membership(&mut self.rng);
                for world in worlds {
                    match leaves {
                        Some(membership) => world.leave(pe, membership),
                        None => world.join(pe, joins),
                    }
                }
            }
            3..5 => {
                let routes = some_withdrawals(speaker, &mut self.rng);
                for world in worlds {
                    world.withdraw(pe, &routes);
                }
            }
            _ => {
                let (routes, path) = some_announcement(speaker, label, &mut self.rng);
                for world in worlds {
                    world.announce(pe, &routes, path.clone());
                }
            }
        }
    }

    /// Carries one message over the link to a reflector, if there is one and it has room.
    fn carry_to(&mut self, side: usize) -> bool {
        let [to, from] = self.worlds.get_disjoint_mut([side, 1 - side]).unwrap();
        if from.in_transit.is_empty() || !to.may_send(LINK) {
            return false;
        }
        let message = from.in_transit.pop_front().unwrap();
        let frame = next_frame(&mut &message[..], MAX_EXTENDED_MESSAGE).unwrap().unwrap();
        // The rig has played the handshake for each side, and neither asks the other for a refresh.
        if frame.kind != MessageType::Update {
            return true;
        }
        let update = Update::decode(frame.body, &from.listener(LINK).context).unwrap();
        let (speaker, memberships) = (&mut to.speakers[LINK], &mut self.memberships[side]);
        for (key, _) in paths_in(&update, update.withdrawn) {
            speaker.withdraw(key);
        }
        for (key, label) in paths_in(&update, update.announced) {
            speaker.announce(key, from.history.path(label).unwrap().1.clone());
            self.paths_crossed += 1;
        }
        let left = memberships_in(update.withdrawn);
        for membership in &left {
            memberships.remove(membership);
        }
        memberships.extend(memberships_in(update.announced));
        speaker.filter.memberships = memberships.iter().map(|(membership, _)| (*membership, false)).collect();
        if let Some(family) = update.end_of_rib {
            speaker.end_of_rib(family);
        }
        if !left.is_empty() {
            let asked = selected(speaker);
            for (pe, need) in &self.steady_needs[1 - side] {
                assert!(
                    asked.contains(need),
                    "{}, PE {pe}: it needed {need:?} throughout, but {left:?} went",
                    from.name
                );
                self.needs_judged += 1;
            }
        }
        to.send(LINK, &message);
        true
    }

    fn step_at_random(&mut self) {
        let side = self.rng.usize(..2);
        if self.rng.u8(..4) == 0 {
            self.carry_to(side);
        } else {
            self.worlds[side].step_at_random();
        }
    }

    fn step_all(&mut self) -> bool {
        let mut is_busy = false;
        for side in 0..2 {
            is_busy |= self.worlds[side].step_all(true);
            while self.carry_to(1 - side) {
                is_busy = true;
            }
        }
        is_busy
    }

    fn check(&mut self) {
        run_until_quiet(&self.name.clone(), || self.step_all());
        for side in 0..2 {
            self.worlds[side].check();
            let (world, link) = (&self.worlds[side], &self.worlds[1 - side].speakers[LINK]);
            assert!(world.in_transit.is_empty(), "{}: the other reflector has stopped reading", world.name);
            self.steady_needs[side] = needs_of_pes(world);
            let needed = if link.is_asked_for_needs {
                self.steady_needs[side].iter().map(|(_, need)| *need).collect()
            } else {
                selected(&Speaker::unfiltered(0))
            };
            assert_eq!(selected(link), needed, "{}: what it asks the other for, and what it needs", world.name);
        }
    }
}

fn hold_a_pair_to_the_model(add_path: &[Option<usize>]) {
    let seeds = seeds(12);
    let (mut tally, mut paths_crossed, mut needs_judged) = (Tally::default(), 0, 0);
    for (seed, add_path) in (0..seeds).zip(add_path.iter().cycle()) {
        let mut pair = Pair::new(seed, *add_path);
        for _ in 0..5 {
            let pace = pair.rng.usize(1..60);
            for _ in 0..80 {
                pair.move_at_random();
                for _ in 0..pair.rng.usize(..pace) {
                    pair.step_at_random();
                }
            }
            pair.check();
            pair.worlds[0].check_quiet_hand_over();
        }
        for world in &pair.worlds {
            tally += world.tally;
        }
        paths_crossed += pair.paths_crossed;
        needs_judged += pair.needs_judged;
    }
    assert!(paths_crossed > 100 * seeds, "only {paths_crossed} paths crossed the link");
    assert!(needs_judged > seeds, "only {needs_judged} needs outlasted the withdrawal of a membership");
    tally.assert_each_exceeds(2 * seeds);
}

#[test]
fn a_pair_agrees_with_the_model() {
    hold_a_pair_to_the_model(&[None]);
}

#[test]
fn a_pair_with_add_path_agrees_with_the_model() {
    hold_a_pair_to_the_model(&[Some(usize::MAX), Some(2)]);
}
