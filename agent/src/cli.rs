//! The command line.

use crate::demo::Service;
use clap::error::ErrorKind;
use clap::{Args, Parser, Subcommand};
use lockcore::reader::DEFAULT_DIR;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

/// Shows which lock is slowing a program, from the counters that lockcore keeps in shared memory.
#[derive(Debug, Parser)]
#[command(version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Serve the heat map, Prometheus metrics and alerts
    Serve(ServeOptions),
    /// Serve, and start a few small services whose locks have trouble
    Demo {
        #[command(flatten)]
        options: ServeOptions,
        /// Also start a service that deadlocks; pressing Enter does the same at any time
        #[arg(long)]
        deadlock: bool,
    },
    /// Run one of the demo's services until standard input closes
    #[command(hide = true)]
    DemoService { service: Service },
}

#[derive(Clone, Debug, Args)]
pub struct ServeOptions {
    /// The address and port to listen on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:19562", value_parser = address)]
    pub listen: SocketAddr,

    #[command(flatten)]
    pub dirs: Dirs,

    /// How often to read the regions, for the heat map and alerts
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    pub interval: Duration,

    /// Alert when more than this many threads, on average, wait for one lock
    #[arg(long, value_name = "THREADS", default_value = "0.5", value_parser = threshold)]
    pub alert_heat: f64,

    /// How long the heat must stay over the threshold
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration)]
    pub alert_for: Duration,

    /// How many locks of one application get their own series; the rest add up under (other)
    #[arg(long, value_name = "COUNT", default_value = "500")]
    pub max_series: std::num::NonZeroUsize,

    /// How long the region of an ended process stays before it is removed
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = duration)]
    pub keep_dead: Duration,

    /// How long the series of a lock stay after its last process has ended
    #[arg(long, value_name = "TIME", default_value = "15m", value_parser = duration)]
    pub keep_series: Duration,
}

#[derive(Clone, Debug, Args)]
pub struct Dirs {
    /// Where applications put their regions; may be repeated [default: $LOCKCORE_DIR, or /dev/shm]
    #[arg(long = "dir", value_name = "DIR")]
    given: Vec<PathBuf>,
}

impl Dirs {
    /// Never empty.
    pub fn paths(&self) -> Vec<PathBuf> {
        if !self.given.is_empty() {
            return self.given.clone();
        }
        let variable = std::env::var_os("LOCKCORE_DIR").filter(|dir| !dir.is_empty());
        vec![variable.map_or_else(|| DEFAULT_DIR.into(), PathBuf::from)]
    }
}

/// Exits after `--help`, or with one line after a mistake.
pub fn parse() -> Command {
    match Cli::try_parse() {
        Ok(cli) => cli.command,
        Err(error) if error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            error.exit()
        }
        Err(error) if !error.use_stderr() => error.exit(),
        Err(error) => {
            let text = error.to_string();
            let is_usage = |line: &&str| line.starts_with("Usage:") || line.starts_with("For more");
            let lines = text.lines().take_while(|line| !is_usage(line)).map(str::trim);
            let cause = lines.collect::<Vec<_>>().join("\n").trim().replace("\n\n", "; ");
            eprintln!("{} (see --help)", cause.replace('\n', " "));
            std::process::exit(error.exit_code())
        }
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().ok();
    // `localhost` has both kinds, and clients that are given a number mostly mean IPv4.
    let first = addresses.and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    first.ok_or_else(|| "expected an address and a port, such as 127.0.0.1:19562".into())
}

fn duration(text: &str) -> Result<Duration, String> {
    let year = Duration::from_hours(24 * 365);
    let parsed = humantime::parse_duration(text).ok().filter(|time| *time <= year);
    parsed.ok_or_else(|| "expected a time with its unit, such as 500ms, 10s or 5m".into())
}

fn interval(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_millis(10)..=Duration::from_mins(1);
    Some(duration(text)?).filter(|time| allowed.contains(time)).ok_or("expected 10ms to 1m".into())
}

fn threshold(text: &str) -> Result<f64, String> {
    let parsed = text.parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    parsed.ok_or_else(|| "expected a number of threads, such as 0.5".into())
}
