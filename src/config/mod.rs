//! The TOML file to validated settings.

mod settings;

pub use settings::*;
