//! The real agent, watching real processes.
//!
//! The tests that need Prometheus or Chromium are marked `ignore`, so that `cargo test` needs
//! neither. `.ci/run` installs both and runs them.

mod alerts;
mod bad_files;
mod browser;
mod command_line;
mod counts;
mod demo;
mod names;
mod prometheus;
mod support;
