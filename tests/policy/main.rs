//! Route policy in the running daemon, as its neighbours and its operator see it.
//!
//! `a` is PE 1 and usually the source of routes, `b` is PE 2 and usually the one whose table is judged. The language
//! itself is tested in `src/config/policy/tests`.

#[path = "../common/mod.rs"]
mod common;

// Of what other test binaries own, this one uses a part.
#[allow(dead_code)]
#[path = "../export/collector.rs"]
mod collector;
#[allow(dead_code)]
#[path = "../operator/scene.rs"]
mod commands;
#[allow(dead_code)]
#[path = "../export/samples.rs"]
mod samples;
#[allow(dead_code)]
#[path = "../protocol/scene.rs"]
mod sessions;

mod dry_run;
mod examples;
mod explain;
mod external;
mod offline;
mod originals;
mod reload;
mod resets;
mod scene;
