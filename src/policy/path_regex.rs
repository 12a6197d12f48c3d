//! Regular expressions over the text of an AS path.
//!
//! Each is compiled to a whole DFA at load. A search then takes one step for each character, and needs no scratch space
//! that threads would have to share.

use std::hash::{Hash, Hasher};

use regex_automata::Input;
use regex_automata::dfa::{Automaton, StartKind, dense};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::syntax;

use crate::wire::ParseError;
use crate::wire::as_path::{AsPath, SEQUENCE, SET};

pub const MAX_REGEX_KIB: usize = 512;
/// What the routers' `_` stands for.
const BOUNDARY: &str = "(?:^|$|[ {}()])";

pub struct PathRegex {
    pub(super) text: String,
    automaton: dense::DFA<Vec<u32>>,
}

impl PathRegex {
    pub fn new(text: &str) -> Result<Self, ParseError> {
        const MALFORMED: &str = "check its brackets and repeats, and write it as in \"^65001_\" or \"_6450[0-9]$\"";
        const TOO_BIG: &str = "it is too complex, so write a list of simpler ones, or use origin-as or as-path-length";
        let refuse = |advice| ParseError::new(text, "an AS path expression", advice);
        let pattern = translated(text).ok_or_else(|| refuse("a path has only AS numbers in plain decimal"))?;
        let limit = MAX_REGEX_KIB << 10;
        let steps = thompson::Compiler::new()
            .syntax(syntax::Config::new().unicode(false).utf8(false).nest_limit(32))
            .configure(
                thompson::Config::new().utf8(false).which_captures(WhichCaptures::None).nfa_size_limit(Some(limit)),
            )
            .build(&pattern)
            .map_err(|error| refuse(if error.size_limit().is_some() { TOO_BIG } else { MALFORMED }))?;
        let config = dense::Config::new()
            .start_kind(StartKind::Unanchored)
            .dfa_size_limit(Some(limit))
            .determinize_size_limit(Some(4 * limit));
        let automaton = dense::Builder::new().configure(config).build_from_nfa(&steps).map_err(|_| refuse(TOO_BIG))?;
        Ok(Self { text: text.to_owned(), automaton })
    }

    pub fn is_match(&self, path: &[u8]) -> bool {
        // A search fails only at a quit byte or in an anchored mode, and there is neither.
        matches!(self.automaton.try_search_fwd(&Input::new(path).earliest(true)), Ok(Some(_)))
    }
}

impl Hash for PathRegex {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

/// With each `_` spelled out. `None` if it asks for a character that no path has.
fn translated(text: &str) -> Option<String> {
    let (mut pattern, mut depth, mut characters) = (String::new(), 0_usize, text.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => pattern.extend([character].into_iter().chain(characters.next())),
            '_' if depth == 0 => pattern.push_str(BOUNDARY),
            '_' => pattern.push_str(" {}()"),
            _ if !character.is_ascii() || depth == 0 && character.is_ascii_alphabetic() => return None,
            _ => pattern.push(character),
        }
        match character {
            '[' => depth += 1,
            ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Some(pattern)
}

/// As `show routes` has it: `65001 65002 {65003 65004}`, with a confederation's segments in parentheses.
pub fn write_text(path: AsPath<'_>, out: &mut Vec<u8>) {
    for (position, segment) in path.segments().enumerate() {
        let brackets = match segment.kind {
            SEQUENCE => None,
            SET => Some((b'{', b'}')),
            _ => Some((b'(', b')')),
        };
        if position > 0 {
            out.push(b' ');
        }
        if let Some((opening, _)) = brackets {
            out.push(opening);
        }
        for (position, asn) in segment.numbers().enumerate() {
            if position > 0 {
                out.push(b' ');
            }
            out.extend_from_slice(itoa::Buffer::new().format(asn.0).as_bytes());
        }
        if let Some((_, closing)) = brackets {
            out.push(closing);
        }
    }
}
