use crate::raw::RawTicketLock;

/// A spinlock that is first come, first served. It is padded as a [`SpinLock`](crate::SpinLock) is.
///
/// With more waiters than cores it is slow: everyone waits until the next in line gets to run.
///
/// ```
/// let turn = lockcore::TicketLock::named("turn", 0);
/// *turn.lock() += 1;
/// ```
#[repr(align(128))]
pub struct TicketLock<T: ?Sized>(lock_api::Mutex<RawTicketLock, T>);

super::exclusive_lock!(TicketLock, RawTicketLock, RawTicketLock);

/// Holds a [`TicketLock`] until it is dropped.
pub type TicketLockGuard<'a, T> = lock_api::MutexGuard<'a, RawTicketLock, T>;
/// A [`TicketLockGuard`] for a part of the data.
pub type MappedTicketLockGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawTicketLock, T>;
