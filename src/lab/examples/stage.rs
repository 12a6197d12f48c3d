//! The PEs around a reflector, and the checks that the examples make of them.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::thread;
use std::time::{Duration, Instant};

use crate::lab::pe::view::{ReflectorView, RouteView};
use crate::lab::pe::{Pe, PeConfig, Refusal, Router};
use crate::wire::Family;

const PATIENCE: Duration = Duration::from_secs(60);
/// PE `n` connects from 127.0.1.`n`.
pub const MAX_PES: u8 = 6;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("cannot set the example up: {0}")]
    Setup(String),
    #[error("a check failed: {0}")]
    Check(String),
    #[error(transparent)]
    Narration(io::Error),
}

pub fn setup(cause: impl Display) -> Failure {
    Failure::Setup(cause.to_string())
}

/// One `[[vrf]]`. `rest` holds its further lines.
pub fn vrf(name: &str, rd: &str, import: &[&str], export: &[&str], rest: &str) -> String {
    format!("[[vrf]]\nname = '{name}'\nrd = '{rd}'\nimport = {import:?}\nexport = {export:?}\n{rest}\n")
}

pub struct Stage<'a> {
    narrator: &'a mut dyn Write,
    asn: u32,
    /// The reflector's.
    address: SocketAddr,
}

/// A PE on the stage.
pub struct Actor {
    name: &'static str,
    /// Its file, up to the VRFs.
    head: String,
    pe: Pe,
}

impl<'a> Stage<'a> {
    pub fn new(narrator: &'a mut dyn Write, asn: u32, address: SocketAddr) -> Self {
        Self { narrator, asn, address }
    }

    /// Starts a PE, and waits for the reflector's End-of-RIB. `keys` are those of the whole PE.
    pub fn pe(&self, number: u8, name: &'static str, keys: &str, vrfs: &[String]) -> Result<Actor> {
        let Self { asn, address, .. } = self;
        let head = format!(
            "asn = {asn}\nrouter-id = '198.18.1.{number}'\nlocal-address = '127.0.1.{number}'\n{keys}\n\
             [[reflector]]\naddress = '{address}'\n"
        );
        let actor = Actor { name, pe: Pe::start(file(&head, vrfs)?).map_err(setup)?, head };
        let is_complete = |router: &Router| {
            let ReflectorView { families, end_of_rib, .. } = session(router);
            !families.is_empty() && families.iter().all(|it| *it == Family::Rtc || end_of_rib.contains(it))
        };
        actor.expect("a session and its End-of-RIB", true, is_complete)?;
        Ok(actor)
    }

    /// Starts a PE that asks for nothing and so is sent all, which shows what the reflector has.
    pub fn witness(&self) -> Result<Actor> {
        self.pe(MAX_PES, "The witness", "signal = 'none'\norf = false", &[])
    }

    /// Begins a paragraph of the story.
    pub fn say(&mut self, text: &str) -> Result {
        writeln!(self.narrator, "\n{text}").map_err(Failure::Narration)
    }

    fn show(&mut self, line: impl Display) -> Result {
        writeln!(self.narrator, "    {line}").map_err(Failure::Narration)
    }

    /// The PE has been sent exactly these routes, each as its RD, its route, its RTs and whether it was pulled.
    pub fn has(&mut self, actor: &Actor, routes: &[&str]) -> Result {
        let line = |route: RouteView| {
            let targets: Vec<_> = route.route_targets.iter().map(ToString::to_string).collect();
            let mark = if route.pulled { ", pulled" } else { "" };
            format!("RD {} {} RT {}{mark}", route.rd, route.route, targets.join(" "))
        };
        let mut expected: Vec<_> = routes.iter().map(ToString::to_string).collect();
        expected.sort();
        actor.expect("routes", expected, |router| {
            let mut lines: Vec<_> = router.routes(None).into_iter().flatten().map(line).collect();
            lines.sort();
            lines
        })?;
        self.show(format_args!("{} has{}", actor.name, if routes.is_empty() { " no route" } else { "" }))?;
        routes.iter().try_for_each(|route| self.show(format_args!("  {route}")))
    }

    /// The PE has been sent, or one of its VRFs holds, so many routes of these RDs and no others.
    pub fn counts(&mut self, actor: &Actor, vrf: Option<&str>, counts: &[(&str, usize)]) -> Result {
        actor.expect_counts(vrf, counts)?;
        let place = vrf.map_or(format!("{} is sent", actor.name), |vrf| format!("{}'s {vrf} holds", actor.name));
        let counts: Vec<_> = counts.iter().map(|(rd, count)| format!("{count} of RD {rd}")).collect();
        let counts = if counts.is_empty() { "no route" } else { &counts.join(", ") };
        self.show(format_args!("{place} {counts}"))
    }

    /// The PE has exactly this alarm, or none. The reflector is called RR in it.
    pub fn alarm(&mut self, actor: &Actor, alarm: Option<&str>) -> Result {
        let address = self.address.to_string();
        actor.expect("alarms", Vec::from_iter(alarm.map(str::to_owned)), |router| {
            router.alarms().iter().map(|alarm| alarm.to_string().replace(&address, "RR")).collect()
        })?;
        match alarm {
            Some(alarm) => self.show(format_args!("{}'s alarm: {alarm}", actor.name)),
            None => self.show(format_args!("{} has no alarm", actor.name)),
        }
    }

    pub fn is_asked_for(&mut self, actor: &Actor, memberships: &[&str]) -> Result {
        let expected: Vec<_> = memberships.iter().map(ToString::to_string).collect();
        actor.expect("memberships", expected, |router| session(router).memberships)?;
        self.show(format_args!("{} is asked for: {}", actor.name, memberships.join(", ")))
    }

    /// Since its start the PE has heard exactly so much, on one session. No route reached it only in passing.
    pub fn totals(&mut self, actor: &Actor, announced: u64, withdrawn: u64) -> Result {
        actor.expect("announcements, withdrawals and sessions", (announced, withdrawn, 1), |router| {
            let counters = session(router).counters;
            (counters.announcements, counters.withdrawals, counters.established_transitions)
        })?;
        self.show(format_args!("{} in all: {announced} announced, {withdrawn} withdrawn", actor.name))
    }
}

impl Actor {
    pub fn set_vrfs(&self, vrfs: &[String]) -> Result {
        let config = file(&self.head, vrfs)?;
        self.command(|router| router.reload(config))
    }

    pub fn command<T>(&self, command: impl FnOnce(&mut Router) -> std::result::Result<T, Refusal>) -> Result {
        self.pe
            .handle()
            .command(command)
            .map(drop)
            .map_err(|refusal| Failure::Check(format!("{}: {refusal}", self.name)))
    }

    /// As [`Stage::counts`], without a word.
    pub fn expect_counts(&self, vrf: Option<&str>, counts: &[(&str, usize)]) -> Result {
        let expected: BTreeMap<_, _> = counts.iter().map(|(rd, count)| (rd.to_string(), *count)).collect();
        self.expect("routes by RD", Ok(expected), |router| {
            let mut counts = BTreeMap::new();
            for route in router.routes(vrf)? {
                *counts.entry(route.rd.to_string()).or_default() += 1;
            }
            Ok::<_, Refusal>(counts)
        })
    }

    pub fn expect<T: PartialEq + Debug>(&self, what: &str, expected: T, look: impl Fn(&Router) -> T) -> Result {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.pe.handle().inspect(&look) {
                seen if seen == expected => return Ok(()),
                seen if Instant::now() > deadline => {
                    let (name, last_error) = (self.name, self.pe.handle().inspect(session).last_error);
                    let hint = last_error.map(|error| format!(" (its last error: {error})")).unwrap_or_default();
                    return Err(Failure::Check(format!("{name}, {what}: {seen:?}, and not {expected:?}{hint}")));
                }
                _ => thread::sleep(Duration::from_millis(5)),
            }
        }
    }
}

pub fn session(router: &Router) -> ReflectorView {
    router.reflectors().swap_remove(0)
}

fn file(head: &str, vrfs: &[String]) -> Result<PeConfig> {
    format!("{head}{}", vrfs.concat()).parse().map_err(setup)
}
