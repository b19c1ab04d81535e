//! The spinlock.
//!
//! | lock word | state |
//! |---|---|
//! | `0` | free |
//! | any other | held by the thread with that [`Owner`] id |

use crate::backoff::Backoff;
use crate::identity::{Kind, Mode, Site};
use crate::owner::Owner;
use crate::record::{Hold, Probe};
use std::fmt;
use std::panic::Location;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const FREE: u32 = 0;

/// The algorithm behind [`SpinLock`].
#[derive(Debug)]
pub struct RawSpinLock {
    word: AtomicU32,
    probe: Probe,
}

impl RawSpinLock {
    #[track_caller]
    const fn named(name: &'static str) -> Self {
        Self { word: AtomicU32::new(FREE), probe: Probe::new(Kind::Spin, name, Location::caller()) }
    }

    #[inline]
    fn take(&self, me: Owner) -> bool {
        // Acquire: pairs with the Release in `unlock`, so the last holder's writes are visible.
        self.word.compare_exchange(FREE, me.get(), Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn lock_contended(&self, me: Owner, site: Site) -> Hold {
        let mut wait = self.probe.wait(me, Mode::Exclusive, site);
        let mut backoff = Backoff::default();
        loop {
            wait.still_taken();
            backoff.relax();
            // Read before trying: a read shares the cache line, a failed exchange steals it.
            if self.word.load(Relaxed) == FREE && self.take(me) {
                return wait.acquired();
            }
        }
    }
}

// SAFETY: a `Hold` comes only from an exchange that took the word from FREE, and the word goes back
// to FREE only when that `Hold` is given up.
unsafe impl lock_api::RawMutex for RawSpinLock {
    const INIT: Self = Self::named("");

    type Guard = Hold;

    #[inline]
    #[track_caller]
    fn lock(&self) -> Hold {
        let (me, site) = (Owner::current(), Location::caller());
        if self.take(me) {
            self.probe.acquired(me, Mode::Exclusive, site)
        } else {
            self.lock_contended(me, site)
        }
    }

    #[inline]
    #[track_caller]
    fn try_lock(&self) -> Option<Hold> {
        let (me, site) = (Owner::current(), Location::caller());
        if self.take(me) {
            Some(self.probe.acquired(me, Mode::Exclusive, site))
        } else {
            self.probe.try_failed(me, Mode::Exclusive, site);
            None
        }
    }

    #[inline]
    unsafe fn unlock(&self, hold: Hold) {
        // Release: pairs with the Acquire in `take`.
        hold.release(|| self.word.store(FREE, Release));
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.word.load(Relaxed) != FREE
    }
}

/// Holds a [`SpinLock`] until it is dropped. It cannot be sent to another thread.
pub type SpinLockGuard<'a, T> = lock_api::MutexGuard<'a, RawSpinLock, T>;

/// A lock for very short critical sections, which records how it is used.
///
/// A waiter spins with backoff, then yields, then takes short sleeps. The lock is not fair, and a
/// panic does not poison it. It is aligned to 128 bytes, because processors fetch cache lines in
/// pairs: only its own data shares them.
///
/// ```
/// let total = lockcore::SpinLock::new(0);
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| *total.lock() += 1);
///     }
/// });
/// assert_eq!(total.into_inner(), 4);
/// ```
#[repr(align(128))]
pub struct SpinLock<T: ?Sized>(lock_api::Mutex<RawSpinLock, T>);

impl<T> SpinLock<T> {
    /// A lock that is named after the `file:line` of this call.
    ///
    /// ```
    /// let cache = lockcore::SpinLock::new(0);
    /// assert_eq!(*cache.lock(), 0);
    /// ```
    #[inline]
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self::named("", value)
    }

    /// A lock with a name. All locks with one name add up.
    ///
    /// ```
    /// static HITS: lockcore::SpinLock<u64> = lockcore::SpinLock::named("cache.hits", 0);
    /// *HITS.lock() += 1;
    /// ```
    #[inline]
    #[track_caller]
    pub const fn named(name: &'static str, value: T) -> Self {
        Self(lock_api::Mutex::from_raw(RawSpinLock::named(name), value))
    }

    /// A lock with a name made at run time.
    ///
    /// Each distinct name is kept for the life of the process. Past 16,384 of them, new ones add up
    /// under `(other)`.
    ///
    /// ```
    /// let shards: Vec<_> =
    ///     (0..8).map(|n| lockcore::SpinLock::with_name(&format!("cache.shard.{n}"), 0)).collect();
    /// *shards[3].lock() += 1;
    /// ```
    #[track_caller]
    pub fn with_name(name: &str, value: T) -> Self {
        Self::named(Probe::intern(name), value)
    }

    /// Gives up the lock for its value.
    ///
    /// ```
    /// assert_eq!(lockcore::SpinLock::new(7).into_inner(), 7);
    /// ```
    #[inline]
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized> SpinLock<T> {
    /// Waits until the lock is free, and takes it.
    ///
    /// ```
    /// let queue = lockcore::SpinLock::new(vec![1]);
    /// queue.lock().push(2);
    /// assert_eq!(*queue.lock(), [1, 2]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> SpinLockGuard<'_, T> {
        self.0.lock()
    }

    /// Takes the lock if it is free. A failure is counted.
    ///
    /// ```
    /// let lock = lockcore::SpinLock::new(());
    /// let held = lock.try_lock();
    /// assert!(held.is_some() && lock.try_lock().is_none());
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_lock(&self) -> Option<SpinLockGuard<'_, T>> {
        self.0.try_lock()
    }

    /// Whether some thread holds the lock. The answer can be out of date at once.
    ///
    /// ```
    /// let lock = lockcore::SpinLock::new(());
    /// let _held = lock.lock();
    /// assert!(lock.is_locked());
    /// ```
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    /// The value, without locking: the borrow shows that nobody else can hold it.
    ///
    /// ```
    /// let mut lock = lockcore::SpinLock::new(1);
    /// *lock.get_mut() += 1;
    /// assert_eq!(lock.into_inner(), 2);
    /// ```
    #[inline]
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

impl<T: Default> Default for SpinLock<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for SpinLock<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SpinLock<T> {
    /// Never waits: a lock that is held shows as `<locked>`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("SpinLock");
        // Looking first keeps a debug print out of the count of failed tries.
        match (!self.is_locked()).then(|| self.try_lock()).flatten() {
            Some(guard) => out.field("data", &&*guard),
            None => out.field("data", &format_args!("<locked>")),
        };
        out.finish()
    }
}
