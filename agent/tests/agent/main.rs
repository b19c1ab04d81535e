//! The real agent, watching real processes.
//!
//! The tests that need Prometheus or Chromium are marked `ignore`, so that `cargo test` needs
//! neither. `.ci/run` installs both and runs them.

mod alerts;
mod api;
mod bad_files;
mod blame;
mod browser;
mod command_line;
mod counts;
mod deadlocks;
mod demo;
mod misuse;
mod names;
mod prometheus;
mod report;
mod support;
mod top;
