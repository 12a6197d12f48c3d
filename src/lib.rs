//! A BGP route reflector for VPNv4, VPNv6 and EVPN.
//!
//! The library runs one inside another program: [`Reflector::start`] takes a [`Config`], which is read from the same
//! TOML as the `vpnrr` daemon's.
//!
//! ```
//! use vpnrr::{Config, Reflector};
//!
//! # let directory = tempfile::tempdir()?;
//! # std::env::set_current_dir(&directory)?;
//! let config: Config = r#"
//!     asn = 65000
//!     router-id = "192.0.2.1"
//!     listen = "127.0.0.1:0"
//!     control-socket = "vpnrr.sock"
//!
//!     [[neighbor]]
//!     address = "127.0.1.1"
//!     passive = true
//! "#.parse()?;
//!
//! let reflector = Reflector::start(config)?;
//! println!("the PE connects to {}", reflector.listen_addresses()[0]);
//! assert_eq!(reflector.counts().neighbors, 1);
//! reflector.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// `json!` recurses for each key of a neighbour's settings.
#![recursion_limit = "256"]

mod bfd;
mod config;
mod control;
mod engine;
mod filter;
mod history;
mod lab;
mod neighbor;
mod policy;
mod reflector;
mod rib;
#[cfg(any(test, feature = "bench"))]
mod rig;
mod session;
mod state;
mod wire;

// For the binary alone, and no part of the API.
#[doc(hidden)]
pub mod cli;

#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod bench;

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingPage;

pub use config::{Config, ConfigError};
pub use reflector::{Counts, Error, Reflector};
