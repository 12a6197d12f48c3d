//! What every PE should hold, beside what it holds.
//!
//! The wanted side is a naive evaluation of each PE's filter over the routes on offer. Callers change it first, and
//! then send the messages that tell the reflector. The held side is written by [`super::check`].
//!
//! A PE has one filter, and a table for each of its sessions. It should hold the same from each reflector of a pair,
//! and a route is on offer while its PE has a session with either.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::check::{Precedent, Tally};
use super::churn::Stopwatch;
use super::plan::{Generation, Plan, Vrf};
use super::sessions::{Session, Topology};

/// Which copy of a route, if any: three bits for the path and its generation, and one for CP-ORF's marks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version(u8);

impl Version {
    pub const NONE: Self = Self(0);
    const BACKUP: Self = Self(7);

    #[inline]
    pub fn of(generation: Generation) -> Self {
        if generation == Generation::BACKUP { Self::BACKUP } else { Self(1 + generation.0 % 6) }
    }

    #[inline]
    pub fn marked(self) -> Self {
        if self == Self::NONE { self } else { Self(self.0 | 8) }
    }
}

/// One route at one PE: the copy that is wanted, above the copy that is held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cell(u8);

impl Cell {
    #[inline]
    pub fn new(wanted: Version, held: Version) -> Self {
        Self(wanted.0 << 4 | held.0)
    }

    #[inline]
    pub fn wanted(self) -> Version {
        Version(self.0 >> 4)
    }

    #[inline]
    pub fn held(self) -> Version {
        Version(self.0 & 15)
    }

    #[inline]
    pub fn is_due(self) -> bool {
        self.wanted() != self.held()
    }
}

/// The cells of one VPN at one PE.
#[derive(Clone, Copy)]
struct View {
    vpn: u32,
    imported: bool,
    first_cell: usize,
}

/// What a PE has from one reflector.
#[derive(Default)]
pub struct AdjRibIn {
    up: bool,
    /// In the order of the PE's views.
    pub cells: Vec<Cell>,
    /// The cells that are due.
    pub outstanding: usize,
    /// The reflector has ever sent the End-of-RIB of the workload's family.
    pub has_end_of_rib: bool,
}

/// One PE's filter.
#[derive(Default)]
pub struct Account {
    /// It offers its second paths.
    backing: bool,
    /// By VPN, for those that the PE has ever asked for.
    views: Vec<View>,
    /// The view that was found last.
    recent: usize,
    /// The cells in each of its tables.
    cell_count: usize,
    /// VRFs, by RD-ORF.
    pub denied: BTreeSet<usize>,
    /// Routes, by CP-ORF.
    pub pulled: BTreeSet<usize>,
}

impl Account {
    #[inline]
    fn view(&mut self, vpn: usize) -> Option<&mut View> {
        let is_at = |index: usize| self.views.get(index).is_some_and(|view| view.vpn as usize == vpn);
        if !is_at(self.recent) {
            self.recent =
                if is_at(vpn) { vpn } else { self.views.binary_search_by_key(&(vpn as u32), |view| view.vpn).ok()? };
        }
        self.views.get_mut(self.recent)
    }

    /// Where the cells of a VRF's routes start; `None` if the PE never asked for its VPN.
    #[inline]
    pub fn first_cell(&mut self, vrf: &Vrf) -> Option<usize> {
        Some(self.view(vrf.vpn)?.first_cell + vrf.first_number)
    }

    pub fn imported(&self) -> impl Iterator<Item = usize> {
        self.views.iter().filter(|view| view.imported).map(|view| view.vpn as usize)
    }
}

pub struct Ledger {
    pub plan: Arc<Plan>,
    pub topology: Topology,
    /// By PE.
    pub accounts: Vec<Account>,
    /// By session.
    pub tables: Vec<AdjRibIn>,
    /// For each VPN, the PEs that have a view of it.
    viewers: Vec<Vec<u32>>,
    /// For each route, its last announcement by its own PE.
    generations: Vec<Generation>,
    /// For each route, the copy that its own PE offers now.
    offered: Vec<Version>,
    /// The cells that are due, over all sessions.
    pub outstanding: usize,
    /// Changes overlap, so a copy that is not the wanted one may be on its way. Only the final state is judged.
    pub in_flux: bool,
    pub tally: Tally,
    pub precedent: Precedent,
    /// The first delivery that cannot be right, in words.
    pub fault: Option<String>,
    pub stopwatch: Option<Stopwatch>,
}

impl Ledger {
    pub fn new(plan: Arc<Plan>, topology: Topology) -> Self {
        Self {
            accounts: (0..=plan.shape.pes).map(|_| Account::default()).collect(),
            tables: topology.numbers(0..plan.shape.pes + 1).map(|_| AdjRibIn::default()).collect(),
            viewers: vec![Vec::new(); plan.shape.vpns],
            generations: vec![Generation::default(); plan.shape.routes()],
            offered: vec![Version::NONE; plan.shape.routes()],
            outstanding: 0,
            in_flux: false,
            tally: Tally::default(),
            precedent: Precedent::default(),
            fault: None,
            stopwatch: None,
            topology,
            plan,
        }
    }

    /// The generation of a route that its own PE offers.
    pub fn offered(&self, route: usize) -> Option<Generation> {
        (self.offered[route] != Version::NONE).then_some(self.generations[route])
    }

    /// Routes of a VRF are announced in a new generation, or withdrawn.
    pub fn set_offered(&mut self, vrf: &Vrf, routes: Range<usize>, offered: bool) {
        for route in vrf.first_route + routes.start..vrf.first_route + routes.end {
            self.offered[route] = Version::NONE;
            if offered {
                self.generations[route] = self.generations[route].next();
                self.offered[route] = Version::of(self.generations[route]);
            }
        }
        for index in 0..self.viewers[vrf.vpn].len() {
            self.evaluate(self.viewers[vrf.vpn][index] as usize, vrf, routes.clone());
        }
    }

    /// The same for all of a PE's routes, its second paths included.
    pub fn set_feeding(&mut self, pe: usize, feeding: bool) {
        self.accounts[pe].backing = feeding;
        for vrf in Arc::clone(&self.plan).offers(pe) {
            if vrf.pe == pe {
                self.set_offered(&vrf, vrf.all(), feeding);
            } else {
                for index in 0..self.viewers[vrf.vpn].len() {
                    self.evaluate(self.viewers[vrf.vpn][index] as usize, &vrf, vrf.all());
                }
            }
        }
    }

    /// Whether a PE has any session.
    pub fn is_up(&self, pe: usize) -> bool {
        self.topology.sessions(pe).any(|session| self.tables[session.0].up)
    }

    /// The cells that are due at one PE.
    pub fn outstanding_at(&self, pe: usize) -> usize {
        self.topology.sessions(pe).map(|session| self.tables[session.0].outstanding).sum()
    }

    /// A PE's sessions are about to be up, with the filter that it had.
    pub fn set_up(&mut self, pe: usize) {
        for session in self.topology.sessions(pe) {
            self.tables[session.0].up = true;
        }
        for index in 0..self.accounts[pe].views.len() {
            self.evaluate_vpn(pe, self.accounts[pe].views[index].vpn as usize);
        }
    }

    /// A session ends, and with it what the PE held from that reflector. The PE's own routes stay on offer.
    pub fn end_session(&mut self, session: Session) {
        let table = &mut self.tables[session.0];
        table.up = false;
        table.cells.fill(Cell::default());
        self.outstanding -= std::mem::take(&mut table.outstanding);
    }

    /// A PE's sessions end, and with them all that it held and offered.
    pub fn set_down(&mut self, pe: usize) {
        for session in self.topology.sessions(pe) {
            self.end_session(session);
        }
        self.set_feeding(pe, false);
    }

    /// As [`Self::set_down`], and the filter goes too.
    pub fn forget(&mut self, pe: usize) {
        self.set_down(pe);
        self.precedent.pattern.clear();
        for session in self.topology.sessions(pe) {
            self.tables[session.0] = AdjRibIn::default();
        }
        for view in std::mem::take(&mut self.accounts[pe]).views {
            self.viewers[view.vpn as usize].retain(|viewer| *viewer as usize != pe);
        }
    }

    pub fn imports(&mut self, pe: usize, vpn: usize) -> bool {
        self.accounts[pe].view(vpn).is_some_and(|view| view.imported)
    }

    pub fn set_imported(&mut self, pe: usize, vpn: usize, imported: bool) {
        self.open_view(pe, vpn).imported = imported;
        self.evaluate_vpn(pe, vpn);
    }

    pub fn set_denied(&mut self, pe: usize, vrf: &Vrf, denied: bool) {
        set_member(&mut self.accounts[pe].denied, vrf.id, denied);
        self.evaluate(pe, vrf, vrf.all());
    }

    pub fn set_pulled(&mut self, pe: usize, route: usize, pulled: bool) {
        let (vrf, offset) = self.plan.locate(route);
        self.open_view(pe, vrf.vpn);
        set_member(&mut self.accounts[pe].pulled, route, pulled);
        self.evaluate(pe, &vrf, offset..offset + 1);
    }

    fn open_view(&mut self, pe: usize, vpn: usize) -> &mut View {
        let account = &mut self.accounts[pe];
        let index = match account.views.binary_search_by_key(&(vpn as u32), |view| view.vpn) {
            Ok(index) => return &mut account.views[index],
            Err(index) => index,
        };
        account.views.insert(index, View { vpn: vpn as u32, imported: false, first_cell: account.cell_count });
        account.cell_count += self.plan.sites(vpn)[0].routes * self.plan.shape.sites;
        for session in self.topology.sessions(pe) {
            self.tables[session.0].cells.resize(account.cell_count, Cell::default());
        }
        self.viewers[vpn].push(pe as u32);
        &mut account.views[index]
    }

    fn evaluate_vpn(&mut self, pe: usize, vpn: usize) {
        for vrf in Arc::clone(&self.plan).sites(vpn) {
            self.evaluate(pe, vrf, vrf.all());
        }
    }

    /// Decides anew which copies of some routes of a VRF a PE should hold.
    fn evaluate(&mut self, pe: usize, vrf: &Vrf, routes: Range<usize>) {
        let has_backup = vrf.backup.is_some_and(|backup| backup != pe && self.accounts[backup].backing);
        let second = if has_backup { Version::BACKUP } else { Version::NONE };
        // A route is not sent back to the source of its best path.
        let best = |offered| match offered {
            Version::NONE => second,
            _ if vrf.pe == pe => Version::NONE,
            _ => offered,
        };
        let account = &mut self.accounts[pe];
        let Some(&mut view) = account.view(vrf.vpn).filter(|_| !routes.is_empty()) else { return };
        let allowed = !account.denied.contains(&vrf.id);
        let places = view.first_cell + vrf.first_number + routes.start..view.first_cell + vrf.first_number + routes.end;
        let routes = vrf.first_route + routes.start..vrf.first_route + routes.end;
        let count_due = |cells: &[Cell]| cells.iter().map(|cell| u32::from(cell.is_due())).sum::<u32>() as usize;
        for table in self.tables[self.topology.numbers(pe..pe + 1)].iter_mut().filter(|table| table.up) {
            let cells = &mut table.cells[places.clone()];
            let before = count_due(cells);
            for (cell, &offered) in cells.iter_mut().zip(&self.offered[routes.clone()]) {
                *cell = Cell::new(if allowed && view.imported { best(offered) } else { Version::NONE }, cell.held());
            }
            for &route in account.pulled.range(routes.clone()).filter(|_| allowed) {
                let cell = &mut cells[route - routes.start];
                *cell = Cell::new(best(self.offered[route]).marked(), cell.held());
            }
            let after = count_due(cells);
            table.outstanding = table.outstanding + after - before;
            self.outstanding = self.outstanding + after - before;
        }
    }

    /// Every cell that is due, with its session, its VRF and its place there.
    pub fn due(&self) -> impl Iterator<Item = (Session, &Vrf, usize, Cell)> {
        let behind = (0..).map(Session).zip(&self.tables).filter(|(_, table)| table.outstanding > 0);
        behind.flat_map(move |(session, table)| {
            self.accounts[self.topology.pe(session)].views.iter().flat_map(move |view| {
                self.plan.sites(view.vpn as usize).iter().flat_map(move |vrf| {
                    let cells = table.cells[view.first_cell + vrf.first_number..][..vrf.routes].iter().enumerate();
                    cells.filter(|(_, cell)| cell.is_due()).map(move |(offset, cell)| (session, vrf, offset, *cell))
                })
            })
        })
    }
}

fn set_member(set: &mut BTreeSet<usize>, value: usize, member: bool) {
    if member {
        set.insert(value);
    } else {
        set.remove(&value);
    }
}
