//! Word orders that operators bring from routers, rewritten into those that the parser knows.

use std::ffi::OsString;

use clap::Command;

/// `words` begin with the program's name.
pub fn rearrange(program: &Command, mut words: Vec<OsString>) -> Vec<OsString> {
    let places = operands(&words);
    let Some(&first) = places.first() else { return words };
    let Some(command) = words[first].to_str().and_then(|word| subcommand(program, word)) else { return words };
    let word = |number: usize| words.get(*places.get(number)?)?.to_str();
    let is_known = |number| word(number).is_some_and(|word| word == "help" || subcommand(command, word).is_some());
    match command.get_name() {
        "show" if word(1) == Some("bgp") => {
            words.remove(places[1]);
        }
        "neighbor" if !is_known(1) && is_known(2) => words.swap(places[1], places[2]),
        _ => {}
    }
    // The options before the command go behind it. A shell's alias may name a socket for one that needs none.
    let takes_socket = command.get_arguments().any(|argument| argument.get_id() == "socket");
    if takes_socket {
        words[1..=first].rotate_right(1);
    } else {
        let json = words.drain(1..first).find(|word| word == "--json");
        words.extend(json);
    }
    words
}

/// The places of the words that are not options, up to the first option that is a command's own.
fn operands(words: &[OsString]) -> Vec<usize> {
    let (mut places, mut next) = (Vec::new(), 1);
    while let Some(word) = words.get(next).map(|word| word.to_string_lossy()) {
        match &*word {
            "--socket" | "-s" => next += 1,
            "--json" => {}
            joined if joined.starts_with("--socket=") || joined.starts_with("-s") => {}
            other if other.starts_with('-') => break,
            _ => places.push(next),
        }
        next += 1;
    }
    places
}

/// By its name, or by a beginning that no other has.
fn subcommand<'a>(parent: &'a Command, word: &str) -> Option<&'a Command> {
    let begins =
        |command: &&Command| command.get_all_aliases().chain([command.get_name()]).any(|it| it.starts_with(word));
    let candidates: Vec<_> = parent.get_subcommands().filter(begins).collect();
    match candidates[..] {
        [only] => Some(only),
        _ => parent.find_subcommand(word),
    }
}
