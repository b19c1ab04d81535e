//! What the pages show. The JSON API serves the same types, so their field names are a promise.

use serde::Serialize;
use std::sync::Arc;

/// What tells one lock from another.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct LockName {
    /// The application.
    pub app: Arc<str>,
    /// The lock's name, or the `file:line` that created it.
    pub lock: Arc<str>,
    /// `exclusive` or `shared`.
    pub mode: &'static str,
}

/// A lock over some span of time. A figure is `None` where there is nothing to measure.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Figures {
    /// Seconds waited per second: the mean number of threads stuck on the lock.
    pub heat: f64,
    /// How often the lock is taken.
    pub acquisitions_per_second: f64,
    /// The share of acquisitions that had to wait, from 0 to 1.
    pub contended_share: Option<f64>,
    /// The median of the waits.
    pub wait_p50_seconds: Option<f64>,
    /// What 99% of the waits are under.
    pub wait_p99_seconds: Option<f64>,
    /// An estimate for a hot lock.
    pub hold_mean_seconds: Option<f64>,
}

/// Counts that never fall.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Totals {
    /// Successful acquisitions.
    pub acquisitions: u64,
    /// Acquisitions that had to wait.
    pub contentions: u64,
    /// Times that a waiter found the lock still taken.
    pub failed_attempts: u64,
    /// Tries that gave up.
    pub try_failures: u64,
    /// All waiting, with the waits in progress.
    pub wait_seconds: f64,
    /// An estimate for a hot lock.
    pub hold_seconds: f64,
}

/// One lock.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Lock {
    /// Which.
    #[serde(flatten)]
    pub name: LockName,
    /// The algorithm.
    pub kind: &'static str,
    /// The `file:line` that created it.
    pub defined_at: Arc<str>,
    /// Over the last `observed_seconds`.
    #[serde(flatten)]
    pub figures: Figures,
    /// The window, or the part of it since the lock appeared. Zero if it has no data there.
    pub observed_seconds: f64,
    /// How many threads are waiting now.
    pub waiters: u32,
    /// How long the first of them has waited.
    pub oldest_wait_seconds: f64,
    /// How long the oldest hold in progress has lasted.
    pub oldest_hold_seconds: f64,
    /// Who holds it and who waits.
    #[serde(flatten)]
    pub activity: Activity,
    /// Since the agent started.
    pub totals: Totals,
    /// Since the agent started.
    #[serde(flatten)]
    pub lines: Lines,
}

/// The lines of source behind a lock's figures.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Lines {
    /// Most waiting first.
    pub blame: Vec<Blame>,
    /// Most holding first.
    pub sites: Vec<Site>,
}

/// The time waited at one line for holders at another.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Blame {
    /// Where the holder took the lock.
    pub holder_site: Arc<str>,
    /// Where the waiter asked for it.
    pub waiter_site: Arc<str>,
    /// Summed over waiters.
    pub seconds: f64,
}

/// The holds from one line.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Site {
    /// `file:line`.
    pub site: Arc<str>,
    /// How many.
    pub acquisitions: u64,
    /// All of them together. An estimate for a hot line.
    pub hold_seconds: f64,
}

/// What is going on at a lock now, oldest first.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Activity {
    /// The holds in progress.
    pub holding: Vec<Holder>,
    /// The waits in progress.
    pub waiting: Vec<Waiter>,
}

/// A thread at a line.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Party {
    /// As the process itself sees it.
    pub pid: u32,
    /// The kernel's id for the thread.
    pub tid: u32,
    /// The thread's name.
    pub thread: Arc<str>,
    /// `file:line`.
    pub site: Arc<str>,
}

/// A hold in progress.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Holder {
    /// Who, and where it took the lock.
    #[serde(flatten)]
    pub party: Party,
    /// How long ago.
    pub age_seconds: f64,
    /// If not, it is at least that old.
    pub age_is_exact: bool,
}

/// A wait in progress.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Waiter {
    /// Who, and where it asked for the lock.
    #[serde(flatten)]
    pub party: Party,
    /// How long ago.
    pub age_seconds: f64,
    /// The holder, where it is one thread.
    pub behind: Option<Party>,
}

/// Threads that each wait for the next, and the last for the first.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Deadlock {
    /// The application.
    pub app: Arc<str>,
    /// The process.
    pub pid: u32,
    /// One step for each thread.
    pub cycle: Vec<Step>,
}

/// One thread of a deadlock.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Step {
    /// What it waits for.
    pub lock: Arc<str>,
    /// How it wants it.
    pub mode: &'static str,
    /// Its wait, which is behind the next step's thread.
    #[serde(flatten)]
    pub wait: Waiter,
}

/// The answer of `/api/v1/locks`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Locks {
    /// How far back the figures look.
    pub window_seconds: f64,
    /// Hottest first.
    pub locks: Vec<Lock>,
    /// Those that stand now.
    pub deadlocks: Vec<Deadlock>,
}

/// A rule that a lock broke.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Alert {
    /// The rule's name.
    pub rule: String,
    /// `firing` or `resolved`.
    pub state: &'static str,
    /// The lock.
    #[serde(flatten)]
    pub name: LockName,
    /// The last value that broke the rule.
    pub value: f64,
    /// The rule's threshold.
    pub threshold: f64,
    /// All this in one sentence.
    pub summary: String,
    /// In RFC 3339.
    pub starts_at: String,
    /// In RFC 3339, once it has resolved.
    pub ends_at: Option<String>,
}

/// The answer of `/api/v1/alerts`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Alerts {
    /// Those that are firing.
    pub alerts: Vec<Alert>,
    /// The last few that have resolved, newest first.
    pub resolved: Vec<Alert>,
}

/// A row of the heat map.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// The lock.
    pub lock: Lock,
    /// Its heat in each step, oldest first. `None` is no data.
    pub cells: Vec<Option<f64>>,
}

/// The front page.
#[derive(Clone, Debug, Default)]
pub struct Overview {
    /// Hottest first.
    pub rows: Vec<Row>,
    /// How many cooler locks have no row.
    pub more: usize,
    /// How long one cell is.
    pub step_seconds: f64,
    /// How often the page asks for itself again.
    pub refresh_seconds: f64,
    /// How many processes run.
    pub processes: usize,
    /// Where the agent looks.
    pub directories: Vec<String>,
    /// What it cannot read, each with its cause and cure.
    pub problems: Vec<String>,
    /// Those that stand now.
    pub deadlocks: Vec<Deadlock>,
    /// Those that are firing.
    pub alerts: Vec<Alert>,
}
