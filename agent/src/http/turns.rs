//! How requests share the monitor. However many pages are asked for, a scrape waits for one at the
//! most; and however many scrapes are, they share one read.

use crate::metrics;
use crate::monitor::{Monitor, SharedMonitor};
use anyhow::Result;
use axum::body::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::Write;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

#[derive(Clone)]
pub struct Turns {
    monitor: SharedMonitor,
    views: Arc<Mutex<()>>,
    last_scrape: Arc<Mutex<Option<Scrape>>>,
}

struct Scrape {
    started: Instant,
    text: Bytes,
    gzipped: Option<Bytes>,
}

impl Turns {
    pub fn new(monitor: SharedMonitor) -> Self {
        Self { monitor, views: Arc::default(), last_scrape: Arc::default() }
    }

    /// `look` has the monitor to itself; `finish` comes after, and keeps only other views waiting.
    pub async fn view<T, R: Send + 'static>(
        &self,
        look: impl FnOnce(&mut Monitor) -> T + Send + 'static,
        finish: impl FnOnce(T) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        // The turn goes with the work, which goes on if the client leaves.
        let (turn, monitor) = (Arc::clone(&self.views).lock_owned().await, self.monitor.clone());
        spawn_blocking(move || {
            let seen = look(&mut monitor.lock());
            (finish(seen), drop(turn)).0
        })
        .await?
    }

    /// The metrics, from a read that began after this call did.
    pub async fn scrape(&self, gzip: bool) -> Result<Bytes> {
        let (asked, monitor) = (Instant::now(), self.monitor.clone());
        let mut last = Arc::clone(&self.last_scrape).lock_owned().await;
        spawn_blocking(move || {
            let scrape = match last.take().filter(|scrape| scrape.started >= asked) {
                Some(fresh) => last.insert(fresh),
                None => last.insert(Scrape::read(&monitor)?),
            };
            if gzip && scrape.gzipped.is_none() {
                let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
                encoder.write_all(&scrape.text)?;
                scrape.gzipped = Some(encoder.finish()?.into());
            }
            Ok(scrape.gzipped.clone().filter(|_| gzip).unwrap_or_else(|| scrape.text.clone()))
        })
        .await?
    }
}

impl Scrape {
    fn read(monitor: &SharedMonitor) -> Result<Self> {
        let mut monitor = monitor.lock();
        let started = Instant::now();
        monitor.refresh(started);
        let families = metrics::gather(&monitor);
        drop(monitor);
        Ok(Self {
            started,
            text: prometheus::TextEncoder::new().encode_to_string(&families)?.into(),
            gzipped: None,
        })
    }
}
