//! What surrounds the engine: the daemon, its log, the API and the metrics.

mod api;
mod bmp;
pub mod daemon;
mod dump;
pub mod http;
pub mod logging;
mod metrics;
pub mod offline;
mod server;
mod slices;
pub mod upgrade;
pub mod view;
