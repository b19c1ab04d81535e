//! The number that a thread writes into a lock to show that it holds it.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A thread's id. Never zero, which in a lock word means "free".
///
/// It comes from a counter and not from the kernel, so it needs no system call, does not change
/// across `fork`, and is not given to another thread until four billion more have taken a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Owner(u32);

thread_local! {
    // Constant and without a destructor: usable in allocators and in other destructors.
    static CURRENT: Cell<u32> = const { Cell::new(0) };
}

impl Owner {
    /// The calling thread.
    #[inline]
    pub(crate) fn current() -> Self {
        match CURRENT.get() {
            0 => Self::assign(),
            id => Self(id),
        }
    }

    #[cold]
    fn assign() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        while CURRENT.get() == 0 {
            CURRENT.set(NEXT.fetch_add(1, Relaxed));
        }
        Self(CURRENT.get())
    }

    #[inline]
    pub(crate) fn get(self) -> u32 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_keeps_its_id_and_a_later_thread_gets_another() {
        let ids = || std::thread::spawn(|| (Owner::current(), Owner::current())).join().unwrap();
        let (first, second) = (ids(), ids());
        assert_eq!(first.0, first.1);
        assert_ne!(first.0, second.0);
        assert_ne!(first.0.get(), 0);
    }
}
