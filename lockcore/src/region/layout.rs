//! The region format, defined once for the writer and the reader.
//!
//! A region is a [`Header`] and then entries, appended and never moved or removed. Each starts with
//! a [`Head`] that gives its kind and size, so a reader can skip kinds that it does not know. An
//! entry refers only to entries before it. Zero is a valid start for every field.
//!
//! ```text
//! SiteEntry, BlameEntry ──> RecordEntry ──> LockEntry ──> TextEntry (name, where defined)
//!     │                          └────────> ThreadEntry
//!     └───────> TextEntry (file:line)
//! ```

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, fence};

/// Where regions live unless `LOCKCORE_DIR` says otherwise.
pub const DEFAULT_DIR: &str = "/dev/shm";
/// How the name of every region file starts.
pub const FILE_PREFIX: &str = "lockcore-";
/// The name under which everything past a limit adds up.
pub const OTHER: &str = "(other)";

/// Starts a text that is an address: `@code OFFSET SIZE PATH` or `@data OFFSET SIZE PATH`, with the
/// offset in a program file and that file's size in hexadecimal.
pub(crate) const ADDRESS_MARK: char = '@';

pub(crate) const MAGIC: u64 = u64::from_le_bytes(*b"lockcore");
/// Raised only for a change that an older reader would misread. New kinds of entry are not one.
pub(crate) const VERSION: u32 = 1;
/// Room for about 100,000 pairs of a thread and a lock name.
pub(crate) const MAX_SIZE: usize = 64 << 20;
/// Entries start on cache lines, so that no two threads write to one line.
pub(crate) const ALIGN: usize = 64;
/// The longest name or site in bytes: what fills an entry of four cache lines.
pub(crate) const MAX_TEXT: usize = 4 * ALIGN - size_of::<TextEntry>();

/// The inclusive upper bound of each histogram bucket, in nanoseconds. One more takes the rest.
#[rustfmt::skip]
pub const BUCKET_BOUNDS: [u64; 27] = [
    25, 50, 100, 250, 500,
    1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 5_000_000, 10_000_000, 25_000_000, 50_000_000,
    100_000_000, 250_000_000, 500_000_000,
    1_000_000_000, 2_500_000_000, 5_000_000_000, 10_000_000_000,
];
/// How many buckets a histogram has.
pub const BUCKETS: usize = BUCKET_BOUNDS.len() + 1;

/// A length of time, as opposed to a clock's own [`Ticks`](super::clock::Ticks).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Nanos(pub u64);

/// An entry's distance in bytes from the start of the region.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Offset(pub u32);

impl Offset {
    /// No entry. In place of a lock or a site it stands for [`OTHER`].
    pub(crate) const NONE: Self = Self(0);
}

macro_rules! shared_integer {
    ($name:ident, $atomic:ty, $int:ty) => {
        /// An integer that one thread writes and anyone reads.
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub(crate) struct $name($atomic);

        impl $name {
            #[inline]
            pub(crate) fn get(&self) -> $int {
                self.0.load(Relaxed)
            }

            #[inline]
            pub(crate) fn set(&self, value: $int) {
                self.0.store(value, Relaxed);
            }
        }
    };
}
shared_integer!(U32, AtomicU32, u32);
shared_integer!(U64, AtomicU64, u64);

impl U64 {
    /// A plain load and store, which is enough with one writer. Returns the new value.
    #[inline]
    pub(crate) fn add(&self, amount: u64) -> u64 {
        let value = self.get().wrapping_add(amount);
        self.set(value);
        value
    }

    /// For the few counters that any thread may raise.
    pub(crate) fn add_from_any_thread(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Relaxed) + amount
    }

    /// Whoever [`observe`](Self::observe)s this value also sees the writer's earlier stores.
    #[inline]
    pub(crate) fn publish(&self, value: u64) {
        self.0.store(value, Release);
    }

    /// Acquires what [`publish`](Self::publish) released. It is a load and a fence because only
    /// relaxed loads are allowed on read-only memory.
    #[inline]
    pub(crate) fn observe(&self) -> u64 {
        let value = self.get();
        fence(Acquire);
        value
    }
}

/// A reference to an earlier entry.
#[derive(Debug, Default)]
#[repr(transparent)]
pub(crate) struct Link(U32);

impl Link {
    #[inline]
    pub(crate) fn get(&self) -> Offset {
        Offset(self.0.get())
    }

    #[inline]
    pub(crate) fn set(&self, offset: Offset) {
        self.0.set(offset.0);
    }
}

/// Marks the structs of this file.
///
/// # Safety
///
/// The type holds only atomics, so any bytes are a valid value and may change at any time, and it
/// is aligned to at most [`ALIGN`].
pub(crate) unsafe trait Shared: Sync {}

/// A struct that starts with a [`Head`].
pub(crate) trait Entry: Shared {
    const KIND: u32;

    fn head(&self) -> &Head;
}

macro_rules! entries {
    ($($kind:literal => $name:ty, $size:literal bytes;)*) => {$(
        // SAFETY: every field is an atomic or an array or struct of them.
        unsafe impl Shared for $name {}

        impl Entry for $name {
            const KIND: u32 = $kind;

            fn head(&self) -> &Head {
                &self.head
            }
        }

        const _: () = assert!(size_of::<$name>() == $size && align_of::<$name>() <= ALIGN);
    )*};
}

entries! {
    1 => TextEntry, 12 bytes;
    2 => LockEntry, 20 bytes;
    3 => ThreadEntry, 128 bytes;
    4 => RecordEntry, 576 bytes;
    5 => SiteEntry, 128 bytes;
    6 => BlameEntry, 32 bytes;
}

// SAFETY: every field is an atomic or an array of them.
unsafe impl Shared for Header {}
// SAFETY: both fields are atomics.
unsafe impl Shared for Head {}
// SAFETY: it is an atomic.
unsafe impl Shared for AtomicU8 {}
const _: () = assert!(size_of::<Header>() == 256);

/// What a process had no room for. The numbers are part of the region format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Loss {
    /// A lock was put under `(other)` because the process has too many names.
    Names = 0,
    /// A lock was put under `(other)` because the region or its file system is full.
    Space = 1,
    /// A thread is not recorded at all.
    Threads = 2,
    /// An acquisition in a signal handler interrupted the recording itself, and was not counted.
    Reentry = 3,
    /// A wait was blamed without its own site, or not at all, for lack of room.
    Sites = 4,
}

#[repr(C, align(64))]
pub(crate) struct Header {
    pub magic: U64,
    pub version: U32,
    /// A [`Source`](super::clock::Source): the clock of every field that holds ticks.
    pub clock: U32,
    /// Where the entries end. Published once an entry is complete.
    pub used: U64,
    /// Random, to tell this region from any other.
    pub id: U64,
    /// Nanoseconds since 1970.
    pub created: U64,
    /// The inode of the namespace in which `pid` and the thread ids hold, or zero if unknown.
    pub pid_namespace: U64,
    pub pid: U32,
    /// One if every hold is timed.
    pub exact_holds: U32,
    pub app: Link,
    /// How many cores the process could run on when it started.
    pub cores: U32,
    pub dropped: [U64; 8],
    /// The ticks at `created`.
    pub started: U64,
    /// `LOCKCORE_RUN`, or zero.
    pub run: U64,
    _room: [U64; 14],
}

#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Head {
    pub kind: U32,
    /// In bytes, with this head. A multiple of [`ALIGN`].
    pub size: U32,
}

/// Followed by `len` bytes of UTF-8.
#[repr(C)]
pub(crate) struct TextEntry {
    head: Head,
    pub len: U32,
}

/// One lock name. The first lock to use the name supplies the rest.
#[repr(C)]
pub(crate) struct LockEntry {
    head: Head,
    pub name: Link,
    pub defined_at: Link,
    /// A [`Kind`](crate::identity::Kind).
    pub kind: U32,
}

/// A thread. When it has ended, a later thread takes over this entry and all its records.
#[repr(C, align(64))]
pub(crate) struct ThreadEntry {
    head: Head,
    /// The id that the thread writes into lock words.
    pub owner: U32,
    /// The kernel's id.
    pub tid: U32,
    /// The kernel's name for the thread, padded with zeros.
    pub name: [AtomicU8; 16],
    pub wait: WaitInProgress,
    _room: [U64; 7],
}

/// What a thread waits for. The other fields hold while `since` stays the same and is not zero.
#[repr(C)]
pub(crate) struct WaitInProgress {
    /// Ticks. Published after the next three fields.
    pub since: U64,
    /// The thread's own [`SiteEntry`].
    pub site: Link,
    /// One if the wait has a deadline, and so cannot be part of a deadlock.
    pub may_give_up: U32,
    /// The address of the lock.
    pub instance: U64,
    /// The [`ThreadEntry::owner`] of the holder in the low half, and the [`TextEntry`] of its site
    /// in the high half. Zero for none that is known, as with readers.
    pub holder: U64,
    /// Ticks from just before `holder` was seen. Published after it.
    pub looked: U64,
}

#[repr(C)]
pub(crate) struct Histogram {
    /// Nanoseconds.
    pub sum: U64,
    pub buckets: [U64; BUCKETS],
}

/// No two bounds have the same highest bit, so that bit leaves one comparison to make.
#[inline]
fn bucket_of(time: Nanos) -> usize {
    /// How many bounds are below each power of two.
    static BELOW: [u8; 64] = {
        let (mut below, mut bit, mut count) = ([0; 64], 0, 0);
        while bit < 64 {
            count += (count < BUCKET_BOUNDS.len() && BUCKET_BOUNDS[count] < 1 << bit) as usize;
            below[bit] = count as u8;
            bit += 1;
        }
        below
    };
    let first = usize::from(BELOW[(time.0 | 1).ilog2() as usize]).min(BUCKETS - 2);
    first + usize::from(BUCKET_BOUNDS[first] < time.0)
}

impl Histogram {
    /// Counts `time` as `weight` observations.
    #[inline]
    pub(crate) fn record(&self, time: Nanos, weight: u64) {
        let bucket = &self.buckets[bucket_of(time)];
        self.sum.publish(self.sum.get().saturating_add(time.0.saturating_mul(weight)));
        bucket.publish(bucket.get().wrapping_add(weight));
    }

    /// The buckets that can have a count, since no time is more than the sum. Most locks are never
    /// waited for, and this spares the reader three cache lines in each of their records.
    pub(crate) fn buckets_in_use(&self) -> &[U64] {
        &self.buckets[..=bucket_of(Nanos(self.sum.observe()))]
    }
}

/// One thread's use of one lock name in one mode. Only that thread writes it.
#[repr(C, align(64))]
pub(crate) struct RecordEntry {
    head: Head,
    pub lock: Link,
    pub thread: Link,
    /// A [`Mode`](crate::identity::Mode).
    pub mode: U32,
    /// The newest of its [`SiteEntry`]s. Only the writer follows this link, which points forward.
    pub last_site: Link,
    pub failed_attempts: U64,
    pub try_failures: U64,
    /// The ticks at which the wait in progress began, or zero. It is cleared before the wait is
    /// added to `wait`, so a reader that takes `wait` first never counts a wait twice.
    pub waiting_since: U64,
    /// Every wait that ended with the lock. Its count is the count of contentions.
    pub wait: Histogram,
    /// Timed holds, each weighted by the number that it stands for.
    pub hold: Histogram,
    /// Nanoseconds of waits that gave up. Written in the same order as `wait`.
    pub abandoned: U64,
    /// By [`Misuse`](crate::identity::Misuse).
    pub misuse: [U64; 6],
    /// The ticks at which the last timed hold ended. It tells how long a dead process ran.
    pub last_active: U64,
}

/// The time that one record has waited, at one site, for holders at another.
#[repr(C)]
pub(crate) struct BlameEntry {
    head: Head,
    pub record: Link,
    /// The [`TextEntry`] of each site.
    pub waiter: Link,
    pub holder: Link,
    _spare: U32,
    /// Nanoseconds. It grows during a wait.
    pub waited: U64,
}

/// The acquisitions of one record from one place in the source.
///
/// Other threads read the first cache line, which almost never changes. The fast path writes only
/// the second.
#[repr(C, align(64))]
pub(crate) struct SiteEntry {
    head: Head,
    pub record: Link,
    pub text: Link,
    /// The writer's own key for the thread, the site and the mode.
    pub stamp: U64,
    /// The thread that may write this entry.
    pub owner: U32,
    /// The record's site before this one.
    pub sibling: Link,
    /// The writer's own key for the lock's name.
    pub name_key: U64,
    _room: [U64; 3],
    pub tally: Tally,
}

#[repr(C, align(64))]
pub(crate) struct Tally {
    /// The low [`COUNT_BITS`] count acquisitions. The rest count up to the next timed hold, so that
    /// one addition does both, and its carry says when.
    acquired: U64,
    pub released: U64,
    /// The ticks at which a timed hold in progress began, or zero.
    pub held_since: U64,
    /// Nanoseconds: this site's part of the record's `hold.sum`.
    pub held: U64,
    /// The address of the lock that is held to read from this site, or zero. Of several at once,
    /// only the latest is here, until any is released.
    pub reading: U64,
    /// The rest is the writer's state for sampling. How many holds the next sample stands for.
    pub gap: U32,
    /// The mean gap between samples.
    pub pace: U32,
    /// The ticks at which the last sample ended.
    pub sample_ended: U64,
    /// How many samples the thread had taken by then.
    pub thread_samples: U64,
}

const COUNT_BITS: u32 = 52;
const COUNT_MASK: u64 = (1 << COUNT_BITS) - 1;
/// What an acquisition adds to [`Tally::acquired`].
pub(crate) const ONE_ACQUISITION: u64 = 1 << COUNT_BITS | 1;
/// The longest gap between two timed holds.
pub(crate) const MAX_GAP: u64 = 1 << (u64::BITS - COUNT_BITS);

impl Tally {
    #[cfg(feature = "foreign")]
    pub(crate) const ACQUIRED_OFFSET: usize = std::mem::offset_of!(Self, acquired);

    /// Counts an acquisition, and says whether it is the one to time.
    #[inline]
    pub(crate) fn count(&self) -> bool {
        let (acquired, is_due) = self.acquired.get().overflowing_add(ONE_ACQUISITION);
        self.acquired.set(acquired);
        is_due
    }

    /// Counts an acquisition that is timed anyway, and so is no part of the gap.
    #[inline]
    pub(crate) fn count_outside_gap(&self) {
        self.acquired.add(1);
    }

    /// Makes the `gap`th acquisition from now the one to time.
    #[inline]
    pub(crate) fn start_gap(&self, gap: u64) {
        self.gap.set(gap as u32);
        self.acquired.set(self.acquired.get() & COUNT_MASK | (MAX_GAP - gap) << COUNT_BITS);
    }

    /// All acquisitions, and how many of them are not released yet.
    #[inline]
    pub(crate) fn acquisitions(&self) -> (u64, u64) {
        // In this order, or a hold that came and went between the two would seem to last.
        let (acquired, released) = (self.acquired.observe(), self.released.observe());
        // Only `released` has all 64 bits. A huge difference is one below zero.
        let ahead = acquired.wrapping_sub(released) & COUNT_MASK;
        let open = if ahead > COUNT_MASK / 2 { 0 } else { ahead };
        (released.saturating_add(open), open)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_goes_into_the_first_bucket_whose_bound_is_not_below_it() {
        let edges = BUCKET_BOUNDS.into_iter().chain((0..64).map(|bit| 1 << bit));
        for time in edges.flat_map(|edge| [edge - 1, edge, edge + 1]).chain([u64::MAX]) {
            let expected = BUCKET_BOUNDS.partition_point(|bound| *bound < time);
            assert_eq!(bucket_of(Nanos(time)), expected, "{time}");
        }
    }

    #[test]
    fn the_buckets_in_use_have_every_count_even_of_no_time_at_all() {
        let histogram = Histogram { sum: U64::default(), buckets: Default::default() };
        for (count, time) in (1..).zip([0, 0, 25, 26, 3, 1_000_000, u64::MAX, 7]) {
            histogram.record(Nanos(time), 1);
            assert_eq!(histogram.buckets_in_use().iter().map(U64::get).sum::<u64>(), count);
        }
    }
}
