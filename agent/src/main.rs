//! `lockcore-agent`: reads the regions that applications write, and shows them to people.
//!
//! Data flows one way: [`discovery`] reads regions, [`totals`] adds up their growth, [`history`]
//! keeps it by time, and [`metrics`], [`views`] and [`alerts`] tell of it. [`monitor`] holds the
//! stages together.

#![forbid(unsafe_code)]

mod alerts;
mod cli;
mod demo;
mod discovery;
mod figures;
mod history;
mod http;
mod metrics;
mod monitor;
mod resources;
mod serve;
mod totals;
mod usage;
mod views;

use cli::Command;
use std::process::ExitCode;

fn main() -> ExitCode {
    let result = match cli::parse() {
        Command::Serve(options) => serve::run(&options, |_| Ok(())),
        Command::Demo { options, deadlock } => demo::run(&options, deadlock),
        Command::DemoService { service } => demo::serve_until_orphaned(service),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
