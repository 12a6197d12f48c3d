//! The load generator: synthetic PEs that feed a reflector and check everything that it sends back.
//!
//! The generator shares its cores with the reflector that it times, so whatever can happen before the clock starts
//! does. A `shape` gives the dimensions, and the `plan` numbers every route so that its RD, prefix, label and MED
//! follow from its number and back. The `ledger` keeps one octet for each PE and each route that it may be sent:
//! what the PE should hold, and what it holds. A step changes the first half, encodes its messages (`feed`), and
//! then runs the clock while the `fleet` moves bytes and `check` changes the second half, until the two agree.
//! Checking a delivery is a subtraction and three comparisons, with no hashing and no allocation.
//!
//! `bench` is that step. The table load, each `scenario`, `churn` and `chaos` are made of such steps.
//!
//! On a redundant pair each PE has two `sessions`. It says the same on both, and the ledger has a table for each.
//!
//! With `bfd`, the PEs also run BFD, on the one further thread of the `bfd_fleet`.
//!
//! The workloads with the `internet`'s prefixes have a plan and a `checker` of their own, on the same bench.

mod addresses;
mod bench;
mod bfd;
mod bfd_fleet;
mod chaos;
mod check;
mod checker;
mod churn;
mod configs;
mod feed;
mod fleet;
mod handshakes;
mod internet;
mod ledger;
mod lineage;
mod pace;
mod plan;
mod process;
mod relay;
mod report;
mod scenario;
mod sessions;
mod shape;
mod signal;
mod skim;

pub use addresses::Addresses;
pub use bench::{Bench, Progress, Settings};
pub use bfd::BfdReport;
pub use chaos::ChaosReport;
pub use checker::Checker;
pub use configs::{Neighbors, Reflector, configuration, member_configuration};
pub use fleet::Fleet;
pub use handshakes::Handshakes;
pub use internet::InternetTable;
pub use pace::Pace;
pub use plan::{Plan, router_id, vpn_target};
pub use process::Process;
pub use relay::{relay, relay_internet};
pub use report::{Failure, Kept, Measurement, Report};
pub use scenario::Scenario;
pub use sessions::Member;
pub use shape::{Distinct, Hosts, Shape, Table, Wants, Workload};
