//! Policies that are valid, and probably not what was meant.

use std::collections::{BTreeMap, HashSet};

use crate::config::Config;
use crate::policy::Term;

/// A generated file may have thousands of them.
const MOST: usize = 20;

impl Config {
    pub(in crate::config) fn policy_warnings(&self) -> Vec<String> {
        let chains = self.entries().flat_map(|(_, settings)| [&settings.import, &settings.export]).flatten();
        let chains: BTreeMap<_, _> = chains.map(|chain| (chain.names(), chain)).collect();
        let used: HashSet<_> = chains.keys().copied().flatten().collect();
        let never = |term: &Term| format!("policy {}, term {} can never match", term.policy, term.number);
        let mut warnings = Vec::new();
        for policy in &self.policies {
            if !used.contains(&policy.name) {
                warnings.push(format!("policy {}: no neighbour uses it: name it in import or export", policy.name));
            }
            warnings.extend(policy.dead_terms().into_iter().map(|(term, why)| format!("{}: {why}", never(term))));
        }
        warnings.extend_from_slice(&self.policy_listing.warnings);
        for (names, chain) in chains.into_iter().filter(|(names, _)| names.len() > 1) {
            if warnings.len() > MOST {
                break;
            }
            let shadowed = chain.shadowed_terms().into_iter();
            warnings.extend(shadowed.map(|(term, why)| format!("{} in {names:?}: {why}", never(term))));
        }
        if warnings.len() > MOST {
            warnings.truncate(MOST);
            warnings.push("there are more warnings about policies".to_owned());
        }
        warnings
    }
}
