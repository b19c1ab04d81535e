use crate::raw::RawRwLock;

/// parking_lot's reader-writer lock, recorded. Its waiters sleep.
///
/// ```
/// let routes = lockcore::RwLock::named("routes", vec!["/"]);
/// let mut writing = routes.write();
/// writing.push("/health");
/// let reading = lockcore::RwLockWriteGuard::downgrade(writing);
/// assert_eq!(reading.len(), 2);
/// ```
pub struct RwLock<T: ?Sized>(lock_api::RwLock<RawRwLock, T>);

super::read_write_lock!(RwLock, RawRwLock);

/// Holds a [`RwLock`] to read.
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;
/// Holds a [`RwLock`] to write.
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;
/// Holds a [`RwLock`] to read, with the right to write next.
pub type RwLockUpgradableReadGuard<'a, T> = lock_api::RwLockUpgradableReadGuard<'a, RawRwLock, T>;
/// A [`RwLockReadGuard`] for a part of the data.
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;
/// A [`RwLockWriteGuard`] for a part of the data.
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;
