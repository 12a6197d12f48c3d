//! A reflector inside another program, which steers it from standard input:
//!
//! ```sh
//! cargo run --example embed -- examples/minimal.toml
//! ```

use std::error::Error;
use std::process::ExitCode;
use std::{env, io};

use vpnrr::{Config, Reflector};

fn main() -> ExitCode {
    // The reflector logs through `tracing`, to whatever subscriber the program has.
    tracing_subscriber::fmt().with_writer(io::stderr).init();
    let Err(error) = serve() else { return ExitCode::SUCCESS };
    eprintln!("embed: {error}");
    ExitCode::FAILURE
}

fn serve() -> Result<(), Box<dyn Error>> {
    let path = env::args_os().nth(1).ok_or("give a configuration file")?;
    let reflector = Reflector::start(Config::load(&path)?)?;
    println!("Listening on {:?}. Type counts, reload or stop.", reflector.listen_addresses());

    let reload = || -> Result<(), Box<dyn Error>> { Ok(reflector.reload(Config::load(&path)?)?) };
    for line in io::stdin().lines() {
        match line?.trim() {
            "counts" => {
                let counts = reflector.counts();
                println!(
                    "{} of {} neighbours are up, with {} routes.",
                    counts.established, counts.neighbors, counts.routes
                );
            }
            "reload" => match reload() {
                Ok(()) => println!("Reloaded."),
                Err(error) => println!("Nothing has changed: {error}"),
            },
            "stop" => break,
            _ => println!("Type counts, reload or stop."),
        }
    }
    reflector.stop();
    Ok(())
}
