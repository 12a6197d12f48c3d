//! `vpnrr generate`: the manual pages and shell completions, from the same definitions as `--help`.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Error, Result};

/// Write the manual page or shell completions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vpnrr generate completions bash")]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(clap::Subcommand)]
enum What {
    /// Print the manual page
    #[command(after_help = "Example:\n  vpnrr generate man | man -l -")]
    Man {
        /// Write a page for every command into this directory instead
        #[arg(long, value_name = "DIRECTORY")]
        output: Option<PathBuf>,
    },
    /// Print the completions for a shell
    #[command(after_help = "Example:\n  source <(vpnrr generate completions bash)")]
    Completions {
        #[arg(ignore_case = true)]
        shell: Shell,
    },
}

pub fn run(args: Args) -> Result {
    // The generators panic on a failed write, so they write to memory.
    let mut text = Vec::new();
    match args.what {
        What::Man { output: Some(directory) } => fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &directory))
            .map_err(|error| Error::Failure(format!("cannot write to {}: {error}", directory.display())))?,
        What::Man { output: None } => {
            clap_mangen::Man::new(Cli::command().disable_help_subcommand(true)).render(&mut text)?
        }
        What::Completions { shell } => clap_complete::generate(shell, &mut Cli::command(), "vpnrr", &mut text),
    }
    Ok(io::stdout().write_all(&text)?)
}
