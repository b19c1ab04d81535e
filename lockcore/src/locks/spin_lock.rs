use crate::raw::RawSpinLock;
use crate::strategy::{Backoff, Strategy};

/// A lock for very short critical sections.
///
/// `W` is its [way of waiting](crate::strategy); by default it spins with backoff, then yields, then
/// takes short sleeps. It is not fair. It is aligned to 128 bytes, because processors fetch cache
/// lines in pairs: only its own data shares them.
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
pub struct SpinLock<T: ?Sized, W = Backoff>(lock_api::Mutex<RawSpinLock<W>, T>);

super::exclusive_lock!(SpinLock<W: Strategy>, RawSpinLock<W>, RawSpinLock);

/// Holds a [`SpinLock`] until it is dropped.
pub type SpinLockGuard<'a, T, W = Backoff> = lock_api::MutexGuard<'a, RawSpinLock<W>, T>;
/// A [`SpinLockGuard`] for a part of the data.
pub type MappedSpinLockGuard<'a, T, W = Backoff> =
    lock_api::MappedMutexGuard<'a, RawSpinLock<W>, T>;
