//! Who holds and who waits now.

use serde::Serialize;
use std::sync::Arc;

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
