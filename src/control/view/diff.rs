//! Where the tables of two reflectors, A and B, differ.

use serde::Serialize;

use super::RouteView;

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Differences {
    /// The paths that both have. Copies that differ only by reflection are one.
    pub same: u64,
    pub only_in_a: u64,
    pub only_in_b: u64,
    /// Pairs of paths of one route that differ in labels or attributes.
    pub different: u64,
    /// The first ones, by family, RD and route.
    pub differences: Vec<Difference>,
}

impl Differences {
    pub fn count(&self) -> u64 {
        self.only_in_a + self.only_in_b + self.different
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    pub kind: DiffKind,
    pub a: Option<RouteView>,
    pub b: Option<RouteView>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum DiffKind {
    OnlyInA,
    OnlyInB,
    Different,
}
