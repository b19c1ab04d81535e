use crate::raw::RawRwSpinLock;

/// A spinlock for many readers or one writer. It is padded as a [`SpinLock`](crate::SpinLock) is.
///
/// A waiting writer keeps new readers out, so readers cannot starve it. Writers that never pause can
/// starve readers.
///
/// ```
/// let limits = lockcore::RwSpinLock::named("limits", [1, 2]);
/// limits.write()[0] = 3;
/// assert_eq!(*limits.read(), [3, 2]);
/// ```
#[repr(align(128))]
pub struct RwSpinLock<T: ?Sized>(lock_api::RwLock<RawRwSpinLock, T>);

super::read_write_lock!(RwSpinLock, RawRwSpinLock);

impl<T: ?Sized> RwSpinLock<T> {
    /// `upgradable_read`, as the spin crate spells it.
    ///
    /// ```
    /// use lockcore::{Downgrade, RwSpinLock, Upgrade};
    ///
    /// let lock = RwSpinLock::new(1);
    /// let mut writing = lock.upgradeable_read().upgrade();
    /// *writing += 1;
    /// assert_eq!(*writing.downgrade(), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn upgradeable_read(&self) -> RwSpinLockUpgradableReadGuard<'_, T> {
        self.0.upgradable_read()
    }
}

/// Holds a [`RwSpinLock`] to read.
pub type RwSpinLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwSpinLock, T>;
/// Holds a [`RwSpinLock`] to write.
pub type RwSpinLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwSpinLock, T>;
/// Holds a [`RwSpinLock`] to read, with the right to write next.
pub type RwSpinLockUpgradableReadGuard<'a, T> =
    lock_api::RwLockUpgradableReadGuard<'a, RawRwSpinLock, T>;
/// A [`RwSpinLockReadGuard`] for a part of the data.
pub type MappedRwSpinLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwSpinLock, T>;
/// A [`RwSpinLockWriteGuard`] for a part of the data.
pub type MappedRwSpinLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwSpinLock, T>;

/// `guard.downgrade()`, as code for the spin crate writes it. See [`RwSpinLock::upgradeable_read`].
pub trait Downgrade<'a, T: ?Sized> {
    /// Goes on to read, with no writer in between.
    #[track_caller]
    fn downgrade(self) -> RwSpinLockReadGuard<'a, T>;
}

/// `guard.upgrade()`, as code for the spin crate writes it. See [`RwSpinLock::upgradeable_read`].
pub trait Upgrade<'a, T: ?Sized> {
    /// Waits for the other readers to leave, and goes on to write.
    #[track_caller]
    fn upgrade(self) -> RwSpinLockWriteGuard<'a, T>;
}

impl<'a, T: ?Sized> Downgrade<'a, T> for RwSpinLockWriteGuard<'a, T> {
    fn downgrade(self) -> RwSpinLockReadGuard<'a, T> {
        Self::downgrade(self)
    }
}

impl<'a, T: ?Sized> Downgrade<'a, T> for RwSpinLockUpgradableReadGuard<'a, T> {
    fn downgrade(self) -> RwSpinLockReadGuard<'a, T> {
        Self::downgrade(self)
    }
}

impl<'a, T: ?Sized> Upgrade<'a, T> for RwSpinLockUpgradableReadGuard<'a, T> {
    fn upgrade(self) -> RwSpinLockWriteGuard<'a, T> {
        Self::upgrade(self)
    }
}
