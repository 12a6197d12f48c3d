//! The bodies of the fuzz targets, which `cargo test` also runs on seeded mutations.
//!
//! A body takes any octets and panics on a fault. A panic in the code under test is only the plainest kind: what
//! was decoded must also encode to something that decodes to the same, what we would send must pass our own
//! checks, and the state machine must keep the promises that its callers rely on.

mod config;
mod messages;
mod mrt;
mod nlri;
mod session;
mod update;

pub struct Target {
    body: fn(&[u8]) -> bool,
    /// Valid inputs to start from.
    seeds: fn() -> Vec<Vec<u8>>,
}

pub const FRAME: Target = Target { body: messages::frame, seeds: messages::frame_seeds };
pub const OPEN: Target = Target { body: messages::open, seeds: messages::open_seeds };
pub const NOTIFICATION: Target = Target { body: messages::notification, seeds: messages::notification_seeds };
pub const REFRESH: Target = Target { body: messages::refresh, seeds: messages::refresh_seeds };
pub const BFD: Target = Target { body: messages::bfd, seeds: messages::bfd_seeds };
pub const UPDATE: Target = Target { body: update::reflect, seeds: update::seeds };
pub const CONFIG: Target = Target { body: config::read, seeds: config::seeds };
pub const SESSION: Target = Target { body: session::play, seeds: session::seeds };
pub const MRT: Target = Target { body: mrt::read, seeds: mrt::seeds };

macro_rules! nlri_targets {
    ($($decoder:ident),+) => {$(
        pub const $decoder: Target =
            Target { body: |input| nlri::read(nlri::$decoder, input), seeds: || nlri::seeds(nlri::$decoder) };
    )+};
}

nlri_targets!(PREFIX, FLOWSPEC, MVPN, MDT, VPLS, LINK_STATE, SR_POLICY);

impl Target {
    /// Says whether the input was sound enough to reach the deepest checks.
    pub fn accepts(&self, input: &[u8]) -> bool {
        (self.body)(input)
    }

    /// Writes the seeds into the directory that `VPNRR_FUZZ_SEEDS` names, if it is set.
    #[cfg(fuzzing)]
    pub fn write_seeds(&self) {
        let Some(directory) = std::env::var_os("VPNRR_FUZZ_SEEDS") else { return };
        for (index, seed) in (self.seeds)().iter().enumerate() {
            std::fs::write(std::path::Path::new(&directory).join(format!("seed-{index}")), seed)
                .expect("a writable corpus");
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn mutate(input: &mut Vec<u8>, donor: &[u8], random: &mut Rng) {
        let at = random.usize(..=input.len());
        let run = at..input.len().min(at + random.usize(..16));
        match (random.u8(..8), input.get_mut(at)) {
            (0, Some(octet)) => *octet ^= 1 << random.u8(..8),
            (1, Some(octet)) => *octet = random.u8(..),
            (2, Some(octet)) => *octet = octet.wrapping_add_signed(random.i8(-4..=4)),
            (3, Some(octet)) => *octet = [0, 1, 32, 127, 128, 255][random.usize(..6)],
            (4, _) => input.truncate(at),
            (5, _) => drop(input.drain(run)),
            (6, _) => drop(input.splice(at..at, input[run].to_vec())),
            _ => {
                let piece = donor.iter().skip(random.usize(..=donor.len())).take(random.usize(..32));
                input.splice(run, piece.copied());
            }
        }
    }

    fn survives_mutation(target: &Target, rounds: u64) {
        let seeds = (target.seeds)();
        for seed in &seeds {
            assert!(target.accepts(seed), "a seed is refused: {seed:02x?}");
        }
        let mut accepted = 0;
        for round in 0..rounds {
            let mut random = Rng::with_seed(round);
            let mut input = seeds[random.usize(..seeds.len())].clone();
            for _ in 0..random.u8(1..=3) {
                mutate(&mut input, &seeds[random.usize(..seeds.len())], &mut random);
            }
            let outcome = std::panic::catch_unwind(|| target.accepts(&input));
            accepted += u64::from(outcome.unwrap_or_else(|_| panic!("round {round} fails on {input:02x?}")));
        }
        assert!((rounds / 50..rounds).contains(&accepted), "{accepted} of {rounds} accepted: one side goes untested");
    }

    #[test]
    fn mutated_streams_are_framed_alike_however_they_are_cut() {
        survives_mutation(&FRAME, 10_000);
    }

    #[test]
    fn mutated_opens_are_refused_or_survive_a_round_trip() {
        survives_mutation(&OPEN, 10_000);
    }

    #[test]
    fn mutated_notifications_print_safely_and_survive_a_round_trip() {
        survives_mutation(&NOTIFICATION, 10_000);
    }

    #[test]
    fn mutated_refreshes_are_refused_or_survive_a_round_trip() {
        survives_mutation(&REFRESH, 10_000);
    }

    #[test]
    fn mutated_bfd_packets_are_refused_or_answered_soundly() {
        survives_mutation(&BFD, 10_000);
    }

    #[test]
    fn mutated_updates_are_refused_or_reflected_intact() {
        survives_mutation(&UPDATE, 20_000);
    }

    #[test]
    fn mutated_nlri_are_refused_or_keep_their_key_and_print_as_one_word() {
        for target in [PREFIX, FLOWSPEC, MVPN, MDT, VPLS, LINK_STATE, SR_POLICY] {
            survives_mutation(&target, 5_000);
        }
    }

    #[test]
    fn mutated_configurations_are_refused_in_plain_text_or_give_valid_opens() {
        survives_mutation(&CONFIG, 2_000);
    }

    #[test]
    fn mutated_mrt_files_are_refused_in_plain_text_or_survive_a_dump() {
        survives_mutation(&MRT, 10_000);
    }

    #[test]
    fn mutated_events_never_break_the_promises_of_a_session() {
        survives_mutation(&SESSION, 2_000);
    }
}
