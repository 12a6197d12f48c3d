//! A BGP route reflector for VPNv4, VPNv6 and EVPN.

// Removed once every module has its callers.
#![allow(dead_code, unused_imports)]

mod wire;

mod config;

mod session;

mod filter;

mod rib;

mod engine;

mod control;

mod lab;

#[doc(hidden)]
pub mod cli;

#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod bench;

#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;

pub use config::{Config, ConfigError};
