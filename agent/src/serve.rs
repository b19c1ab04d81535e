//! The `serve` command: a timer that drives the monitor, and the HTTP server beside it.

use crate::alerts::{Alerts, Rule};
use crate::cli::ServeOptions;
use crate::http;
use crate::monitor::{Monitor, Settings, SharedMonitor};
use crate::terminal;
use crate::totals::Limits;
use anyhow::{Context, Result, anyhow};
use std::io::ErrorKind;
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
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let listener = listen(options.listen).await?;
        let address = listener.local_addr()?;
        let mut rules = Rule::defaults();
        (rules[0].condition.threshold, rules[0].lasts) = (options.alert_heat, options.alert_for);
        let monitor = Monitor::new(Settings {
            keep_dead: Some(options.keep_dead),
            limits: Limits { series_per_app: options.max_series.get(), keep: options.keep_series },
            alerts: Alerts::new(rules, format!("http://{address}/")),
            ..Settings::onlooker(options.dirs.paths(), options.interval)
        });
        monitor.discovery.log_where_it_looks();
        let monitor = SharedMonitor::new(monitor);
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
    let colour = terminal::wants_colour(&std::io::stderr());
    tracing_subscriber::fmt()
        .with_env_filter(filter.from_env_lossy())
        .with_writer(std::io::stderr)
        .with_ansi(colour)
        .with_target(false)
        // Its report of a failed write would go to the same closed stream, and panic.
        .log_internal_errors(false)
        .init();
}
