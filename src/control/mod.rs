//! What surrounds the engine: the daemon, its log, the API and the metrics.

pub mod daemon;
pub mod http;
pub mod logging;
pub mod view;
