//! The command line: arguments, tables and progress bars.
//!
//! Each command is one file with its `Args` and a `run`. Commands print with `writeln!` and `?`, never with
//! `println!`, which panics when the reader of a pipe has gone.

mod audit;
mod check;
mod daemon;
mod demo;
mod diff;
mod dump;
mod error;
mod explain;
mod generate;
mod habits;
mod history;
mod layout;
mod load;
mod neighbor;
mod pe;
mod reload;
mod remote;
mod run;
mod selection;
mod show;
mod table;
mod top;
mod upgrade;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use error::{Error, Result};

const AFTER_HELP: &str = "\
Examples:
  vpnrr demo
  vpnrr run --config /etc/vpnrr/vpnrr.toml
  vpnrr show summary

Exit status:
  0 success, 1 failure or findings, 2 bad usage or configuration, 3 no daemon answers";

#[derive(Parser)]
#[command(name = "vpnrr", version, about, after_help = AFTER_HELP, max_term_width = 120, infer_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Check(check::Args),
    Show(show::Args),
    Explain(explain::Args),
    History(history::History),
    Watch(history::Watch),
    Top(top::Args),
    Audit(audit::Args),
    Diff(diff::Args),
    #[command(alias = "neighbour")]
    Neighbor(neighbor::Args),
    Dump(dump::Args),
    Reload(reload::Args),
    Upgrade(upgrade::Args),
    Stop(daemon::Stop),
    LogLevel(daemon::Level),
    Demo(demo::Args),
    Load(Box<load::Args>),
    Pe(pe::Args),
    Generate(generate::Args),
}

impl Command {
    fn run(self) -> Result {
        match self {
            Self::Run(args) => run::run(args),
            Self::Check(args) => check::run(args),
            Self::Show(args) => show::run(args),
            Self::Explain(args) => explain::run(args),
            Self::History(args) => history::history(args),
            Self::Watch(args) => history::watch(args),
            Self::Top(args) => top::run(args),
            Self::Audit(args) => audit::run(args),
            Self::Diff(args) => diff::run(args),
            Self::Neighbor(args) => neighbor::run(args),
            Self::Dump(args) => dump::run(args),
            Self::Reload(args) => reload::run(args),
            Self::Upgrade(args) => upgrade::run(args),
            Self::Stop(args) => daemon::stop(args),
            Self::LogLevel(args) => daemon::log_level(args),
            Self::Demo(args) => demo::run(args),
            Self::Load(args) => load::run(*args),
            Self::Pe(args) => pe::run(args),
            Self::Generate(args) => generate::run(args),
        }
    }
}

pub fn main() -> ExitCode {
    let words = habits::rearrange(&Cli::command(), std::env::args_os().collect());
    match Cli::parse_from(words).command.run() {
        Ok(()) | Err(Error::ClosedPipe) => ExitCode::SUCCESS,
        Err(error @ Error::Reported) => error.exit_code(),
        Err(error) => {
            // With standard error gone too, the exit status is all that is left to say it.
            let _ = writeln!(io::stderr(), "vpnrr: {error}");
            error.exit_code()
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn the_help_of_each_command_has_an_example() {
        for command in Cli::command().get_subcommands() {
            let name = command.get_name();
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.contains("Example") && help.contains(&format!("vpnrr {name}")), "{name}");
        }
    }
}
