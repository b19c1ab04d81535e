//! The `serve` command: a timer that drives the monitor, and the HTTP server beside it.

use crate::cli::ServeOptions;
use crate::http;
use crate::monitor::{Monitor, SharedMonitor};
use anyhow::{Context, Result, anyhow};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::io::{ErrorKind, IsTerminal};
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::MissedTickBehavior;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

/// How long requests in progress get to finish after a signal.
const DRAIN: Duration = Duration::from_secs(2);

/// Serves until SIGTERM or SIGINT. `started` is called with the address once requests are taken.
pub fn run(options: &ServeOptions, started: impl FnOnce(SocketAddr) -> Result<()>) -> Result<()> {
    start_logging();
    allow_many_files();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let listener = listen(options.listen).await?;
        let address = listener.local_addr()?;
        let monitor = SharedMonitor::new(Monitor::new(options, Instant::now()));
        tracing::info!("listening on http://{address}/");
        started(address)?;

        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        let server = axum::serve(listener, http::router(monitor.clone()))
            .with_graceful_shutdown(async move { stopped.await.unwrap_or_default() });
        let server = tokio::spawn(server.into_future());
        tokio::select! {
            error = keep_ticking(&monitor, options.interval) => return Err(error),
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        drop(stop);
        // A client that never finishes its request must not keep the agent alive.
        let _ = tokio::time::timeout(DRAIN, server).await;
        Ok(())
    })
}

async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "the port is already in use".into(),
            ErrorKind::AddrNotAvailable => "this host has no such address".into(),
            _ => error.to_string(),
        };
        anyhow!("cannot listen on {address} ({cause}): choose another with --listen")
    })
}

async fn keep_ticking(monitor: &SharedMonitor, interval: Duration) -> anyhow::Error {
    let mut timer = tokio::time::interval_at((Instant::now() + interval).into(), interval);
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        timer.tick().await;
        let tick = monitor.with(|monitor| monitor.tick(Instant::now())).await;
        if let Err(error) = tick.context("reading the regions failed") {
            return error;
        }
    }
}

fn start_logging() {
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into());
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    tracing_subscriber::fmt()
        .with_env_filter(filter.from_env_lossy())
        .with_writer(std::io::stderr)
        .with_ansi(colour)
        .with_target(false)
        // Its report of a failed write would go to the same closed stream, and panic.
        .log_internal_errors(false)
        .init();
}

/// Each live region keeps a descriptor open, and the usual soft limit is only 1,024.
fn allow_many_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
}
