//! The stages from regions to alerts, held together.

use crate::alerts::{Alerts, HeatRule};
use crate::cli::ServeOptions;
use crate::discovery::{Discovery, Event};
use crate::history::History;
use crate::resources::Resources;
use crate::totals::{Limits, Totals};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};
use tokio::task::JoinError;

pub struct Monitor {
    pub discovery: Discovery,
    pub totals: Totals,
    pub history: History,
    pub alerts: Alerts,
    resources: Resources,
    pub interval: Duration,
    /// How long the last read of all regions took.
    pub read_time: Duration,
    last_tick: Instant,
}

impl Monitor {
    /// Reads once, to learn what was counted before the agent started.
    pub fn new(options: &ServeOptions, now: Instant) -> Self {
        let limits = Limits { series_per_app: options.max_series.get(), keep: options.keep_series };
        let mut monitor = Self {
            discovery: Discovery::new(options.dirs.paths(), options.keep_dead),
            totals: Totals::new(limits),
            history: History::default(),
            alerts: Alerts::new(HeatRule {
                threshold: options.alert_heat,
                lasts: options.alert_for,
            }),
            resources: Resources::new(),
            interval: options.interval,
            read_time: Duration::ZERO,
            last_tick: now,
        };
        monitor.refresh(now);
        monitor.discovery.log_where_it_looks();
        monitor
    }

    /// Brings the totals up to date.
    pub fn refresh(&mut self, now: Instant) {
        self.discovery.poll(now, |event| match event {
            Event::Read(reading) => self.totals.absorb(reading, now),
            Event::Gone(id) => self.totals.forget(id),
        });
        self.resources.measure(&mut self.totals);
        self.read_time = now.elapsed();
    }

    /// Ends an interval.
    pub fn tick(&mut self, now: Instant) {
        self.refresh(now);
        let length = now - std::mem::replace(&mut self.last_tick, now);
        let growth = self.totals.end_interval(now, length);
        self.history.push(&growth, length);
        let heats = growth.iter().filter_map(|(id, usage)| {
            Some((&self.totals.lock(*id)?.key, crate::figures::heat(&usage.counts, length)))
        });
        self.alerts.evaluate(heats, length, SystemTime::now());
    }
}

/// The monitor, for async code.
#[derive(Clone)]
pub struct SharedMonitor(Arc<Mutex<Monitor>>);

impl SharedMonitor {
    pub fn new(monitor: Monitor) -> Self {
        Self(Arc::new(Mutex::new(monitor)))
    }

    /// Runs `work` on a thread that may block, since it reads files.
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Monitor) -> T + Send + 'static,
    ) -> Result<T, JoinError> {
        let monitor = Arc::clone(&self.0);
        // A request that panicked has only been reading.
        let locked = move || work(&mut monitor.lock().unwrap_or_else(PoisonError::into_inner));
        tokio::task::spawn_blocking(locked).await
    }
}
