//! Route policy: compiled terms and sets. Attributes go in, and a verdict comes out (RFC 9067).
//!
//! A [`Term`] has conditions, actions and a verdict, a [`Policy`] is a list of terms, and a [`Chain`] is a neighbour's
//! policies laid end to end. Every condition looks at the route as it entered the chain, never at what an earlier term
//! set. So the terms do not depend on each other, and that allows three things:
//!
//! - **Work is shared.** [`Chain::prepare`] judges all that the attributes, the RD and the source decide, once for all
//!   routes that share them. [`Prepared::decide`] judges the rest for each route, and gives a [`Decision`], which only
//!   lists the terms that matched. Routes with equal decisions share one [`Chain::rewrite`].
//! - **Terms are skipped.** A long chain looks up the terms that name a route's RTs, and never sees the others.
//! - **A change has a scope.** A term that does not match a route has no effect on it. So two chains can differ only
//!   for routes that match a term which they do not share: see [`changed_scope`].
//!
//! Nearly every field is a number or a list of numbers, and every set of them is a [`values::Values`]: sorted ranges,
//! with a mask where a wildcard comes first. Only prefixes and AS_PATH expressions have structures of their own. Sets
//! are kept in a canonical form, so a [`Fingerprint`] does not depend on order or spelling.
//!
//! `syntax` reads single entries. The file that holds them is `config`'s business.

mod actions;
mod chain;
mod condition;
mod evaluate;
mod fingerprint;
mod lint;
mod nesting;
mod path_regex;
mod prefix_set;
mod rewrite;
mod scope;
mod set;
pub mod syntax;
mod target_index;
mod term;
mod values;

pub use actions::{Actions, CommunityKind, ListEdit};
pub use chain::{AddedTargets, Chain, MAX_TERMS, fingerprint_of};
pub use condition::{Condition, Field};
pub use evaluate::{Decision, Prepared, Subject};
pub use fingerprint::Fingerprint;
#[cfg(test)]
pub use path_regex::MAX_REGEX_KIB;
pub use scope::{Scope, changed_scope};
pub use set::{Entries, Set};
pub use term::{Policy, Term, Then};

#[cfg(test)]
mod tests;
