//! What a read of a region returns.

use super::{Counts, Loss, Mode};
use std::sync::Arc;
use std::time::Duration;

/// The process that writes a region.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Process {
    /// Tells this region from every other, whatever its file is called.
    pub id: u64,
    /// `LOCKCORE_APP`, or the executable's name.
    pub app: Arc<str>,
    /// As the process itself sees it.
    pub pid: u32,
    /// The inode of `/proc/self/ns/pid` in the process, or zero if it could not tell.
    pub pid_namespace: u64,
    /// When the process first took a lock, as the time since 1970.
    pub created: Duration,
    /// Whether every hold is timed.
    pub exact_holds: bool,
}

/// A region at one moment.
///
/// All text is valid UTF-8. Control characters other than newline and tab, and those that reorder
/// text, are spelled out, as in `\u{1b}`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// Whether the process still runs. If not, the counts are final.
    pub alive: bool,
    /// A lock keeps its index from one read to the next, and new ones come at the end.
    pub locks: Vec<LockReading>,
    /// How often each kind of loss has happened.
    pub dropped: Vec<(Loss, u64)>,
}

/// One lock name in one mode, summed over the threads of a process.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LockReading {
    /// The lock's name, the `file:line` that created it, or [`OTHER`](super::OTHER).
    pub name: Arc<str>,
    /// How it is held.
    pub mode: Mode,
    /// The algorithm, such as `spin`. Empty for [`OTHER`](super::OTHER).
    pub kind: &'static str,
    /// The `file:line` that created the first lock with this name.
    pub defined_at: Arc<str>,
    /// Since the process started.
    pub counts: Counts,
    /// How many threads are waiting now.
    pub waiters: u32,
    /// How long the first of them has waited.
    pub oldest_wait: Duration,
}

impl Loss {
    const ALL: [Self; 4] = [Self::Names, Self::Space, Self::Threads, Self::Reentry];

    pub(super) fn all() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter()
    }

    /// One lower-case word.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Names => "names",
            Self::Space => "space",
            Self::Threads => "threads",
            Self::Reentry => "reentry",
        }
    }
}

impl Mode {
    /// `exclusive` or `shared`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Exclusive => "exclusive",
            Self::Shared => "shared",
        }
    }
}
