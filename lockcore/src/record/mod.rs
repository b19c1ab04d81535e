//! The recording hooks that every lock calls.
//!
//! Nothing below this module panics, starts a thread or uses the global allocator: a lock may
//! guard that allocator, and may be taken in a constructor or a thread-local destructor.

mod arena;
mod file;
mod names;
mod notice;
mod pages;
mod process;
mod registry;
mod roster;
mod sampling;
mod settings;
mod sweep;
mod table;
mod text;
mod thread;

use crate::identity::{Kind, Mode, Site};
use crate::owner::Owner;
use crate::region::clock::Ticks;
use crate::region::layout::{RecordEntry, SiteEntry};
use process::CLOCK;
use registry::{Identity, site_key};
use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{fmt, ptr};

/// The part of a lock that records.
pub(crate) struct Probe {
    /// The entry of the latest acquisition. When the same thread comes back from the same site, it
    /// finds its counters here, on a cache line that it has just taken anyway.
    latest: AtomicPtr<SiteEntry>,
    identity: Identity,
}

impl Probe {
    /// With an empty `name`, the lock is named after `defined_at`.
    pub(crate) const fn new(kind: Kind, name: &'static str, defined_at: Site) -> Self {
        Self {
            latest: AtomicPtr::new(ptr::from_ref(&thread::UNRECORDED).cast_mut()),
            identity: Identity { name, defined_at, kind },
        }
    }

    /// A copy of `name` that lasts as long as the process.
    pub(crate) fn intern(name: &str) -> &'static str {
        names::intern(name)
    }

    /// The lock was taken without a wait.
    #[inline]
    pub(crate) fn acquired(&self, me: Owner, mode: Mode, site: Site) -> Hold {
        let mut entry = self.latest();
        if entry.owner.get() != me.get() || entry.key.get() != site_key(site, mode) {
            std::hint::cold_path();
            entry = self.switch(me, mode, site);
        }
        if entry.tally.acquired.add(1) >= entry.tally.sample_at.get() {
            return Hold::sampled(entry);
        }
        Hold { entry, timing: None, on_this_thread: PhantomData }
    }

    /// A `try_lock` found the lock taken.
    #[cold]
    pub(crate) fn try_failed(&self, me: Owner, mode: Mode, site: Site) {
        if let Some(record) = record_of(thread::entry(&self.identity, me, mode, site)) {
            record.try_failures.add(1);
        }
    }

    /// The first attempt failed, and the thread is about to wait.
    pub(crate) fn wait(&self, me: Owner, mode: Mode, site: Site) -> Wait<'_> {
        let entry = thread::entry(&self.identity, me, mode, site);
        let (record, since) = (record_of(entry), CLOCK.now());
        if let Some(record) = record {
            record.waiting_since.publish(since.0);
        }
        Wait { probe: self, entry, record, since }
    }

    #[inline]
    fn latest(&self) -> &'static SiteEntry {
        // Acquire: pairs with the Release in `set_latest`, so the entry is seen complete.
        // SAFETY: the pointer is always that of a `&'static SiteEntry`.
        unsafe { &*self.latest.load(Acquire) }
    }

    #[inline]
    fn set_latest(&self, entry: &'static SiteEntry) {
        self.latest.store(ptr::from_ref(entry).cast_mut(), Release);
    }

    #[inline(never)]
    fn switch(&self, me: Owner, mode: Mode, site: Site) -> &'static SiteEntry {
        let entry = thread::entry(&self.identity, me, mode, site);
        self.set_latest(entry);
        entry
    }
}

impl fmt::Debug for Probe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.identity.fmt(f)
    }
}

fn record_of(entry: &SiteEntry) -> Option<&'static RecordEntry> {
    arena::entry(entry.record.get())
}

/// A wait in progress. The agent sees it from its start.
pub(crate) struct Wait<'a> {
    probe: &'a Probe,
    entry: &'static SiteEntry,
    record: Option<&'static RecordEntry>,
    since: Ticks,
}

impl Wait<'_> {
    /// The waiter looked, and the lock was still taken.
    #[inline]
    pub(crate) fn still_taken(&mut self) {
        if let Some(record) = self.record {
            record.failed_attempts.add(1);
        }
    }

    /// The waiter has the lock. The clock has been read, so this hold is always timed.
    pub(crate) fn acquired(self) -> Hold {
        let now = CLOCK.now();
        self.probe.set_latest(self.entry);
        self.entry.tally.acquired.add(1);
        sampling::leave_out(&self.entry.tally);
        if let Some(record) = self.record {
            record.waiting_since.set(0);
            record.wait.record(CLOCK.between(self.since, now), 1);
        }
        Hold::timed(self.entry, Timing { since: now, weight: NonZeroU32::MIN, sample: false })
    }
}

/// One acquisition, from `lock` to `unlock`. It stays on the thread that made it.
pub struct Hold {
    entry: &'static SiteEntry,
    timing: Option<Timing>,
    on_this_thread: PhantomData<lock_api::GuardNoSend>,
}

#[derive(Clone, Copy, Debug)]
struct Timing {
    since: Ticks,
    /// How many holds this one stands for.
    weight: NonZeroU32,
    /// Whether it was picked by sampling, so that its end picks the next.
    sample: bool,
}

impl Hold {
    #[inline]
    fn sampled(entry: &'static SiteEntry) -> Self {
        #[cold]
        fn start(entry: &SiteEntry) -> (Ticks, NonZeroU32) {
            let weight = sampling::take_weight(&entry.tally);
            (CLOCK.now(), weight)
        }
        let (since, weight) = start(entry);
        Self::timed(entry, Timing { since, weight, sample: true })
    }

    #[inline]
    fn timed(entry: &'static SiteEntry, timing: Timing) -> Self {
        // Of nested holds from one site, the outermost is the oldest.
        if entry.tally.held_since.get() == 0 {
            entry.tally.held_since.set(timing.since.0);
        }
        Self { entry, timing: Some(timing), on_this_thread: PhantomData }
    }

    /// Ends the hold. `unlock` frees the lock; all that can wait until after it does.
    #[inline]
    pub(crate) fn release(self, unlock: impl FnOnce()) {
        match self.timing {
            None => {
                unlock();
                self.entry.tally.released.add(1);
            }
            Some(timing) => {
                std::hint::cold_path();
                let end = CLOCK.now();
                unlock();
                finish_timed(self.entry, timing.since, end, timing.weight, timing.sample);
            }
        }
    }
}

#[cold]
fn finish_timed(entry: &SiteEntry, since: Ticks, end: Ticks, weight: NonZeroU32, sample: bool) {
    let tally = &entry.tally;
    tally.released.add(1);
    if tally.held_since.get() == since.0 {
        tally.held_since.set(0);
    }
    let Some(record) = record_of(entry) else { return };
    let (held, weight) = (CLOCK.between(since, end), u64::from(weight.get()));
    record.hold.record(held, weight);
    tally.held.add(held.0.saturating_mul(weight));
    if sample {
        sampling::schedule_next(tally, end, weight);
    }
    process::sweep_if_due();
}

impl fmt::Debug for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hold").finish_non_exhaustive()
    }
}
