//! `pthread_mutex_*`. Each function here asks of its caller what the real one does.

use crate::real::{self, Address, Time};
use crate::table::MUTEXES;
use crate::thread::Thread;
use crate::waiting::{Attempt, Deadline, is_valid, nap};
use libc::{
    CLOCK_REALTIME, EBUSY, PTHREAD_MUTEX_ERRORCHECK, PTHREAD_MUTEX_RECURSIVE, c_int, clockid_t,
};
use lockcore::foreign::{Mode, Site};
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};

/// glibc's `pthread_mutex_t`. Static initialisers are compiled into programs, so this cannot change.
#[repr(C)]
struct Fields {
    word: AtomicI32,
    _between: [AtomicI32; 3],
    kind: AtomicI32,
    _spins: AtomicI32,
    /// A link in the list of a robust mutex. Any other has it zeroed when it is made, and never looks
    /// at it. We set it, to tell a new `std::mutex` from the one that was at its address before.
    mark: AtomicUsize,
}

/// In `kind`.
const TYPE: i32 = 0b11;
const ROBUST_OR_PRIORITY: i32 = 0b111_0000;
const PROCESS_SHARED: i32 = 0b1000_0000;

/// # Safety
///
/// `lock` is a mutex.
#[inline]
unsafe fn fields(lock: Address) -> &'static Fields {
    // SAFETY: the caller's promise.
    unsafe { &*std::ptr::with_exposed_provenance(lock) }
}

/// # Safety
///
/// `lock` is a mutex.
#[inline]
pub unsafe fn attempt(lock: Address, caller: Address) -> Attempt {
    // SAFETY: the caller's promise.
    let (fields, site) = (unsafe { fields(lock) }, Site::code(caller));
    if fields.mark.load(Relaxed) == 0 && fields.may_be_marked() {
        std::hint::cold_path();
        fields.mark.store(1, Relaxed);
        MUTEXES.renew(lock, site);
    }
    Attempt { lock, watched: MUTEXES.get(lock, site), mode: Mode::Exclusive, site }
}

impl Fields {
    #[inline]
    fn may_be_marked(&self) -> bool {
        self.kind.load(Relaxed) & (ROBUST_OR_PRIORITY | PROCESS_SHARED) == 0
    }

    #[inline]
    fn is_plain(&self) -> bool {
        self.kind.load(Relaxed) & ROBUST_OR_PRIORITY == 0
    }
}

crate::with_caller! {
    pthread_mutex_init => init, "rdx";
    pthread_mutex_lock => lock, "rsi";
    pthread_mutex_trylock => trylock, "rsi";
    pthread_mutex_timedlock => timedlock, "rdx";
    pthread_mutex_clocklock => clocklock, "rcx";
}

unsafe extern "C" fn init(lock: Address, attributes: Address, caller: Address) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        let result = real::mutex_init(lock, attributes);
        if result == 0 {
            if fields(lock).may_be_marked() {
                fields(lock).mark.store(1, Relaxed);
            }
            MUTEXES.renew(lock, Site::code(caller));
        }
        result
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_mutex_destroy(lock: Address) -> c_int {
    // SAFETY: the caller's promise.
    let result = unsafe { real::mutex_destroy(lock) };
    if result == 0 {
        MUTEXES.remove(lock);
    }
    result
}

unsafe extern "C-unwind" fn lock(lock: Address, caller: Address) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        let fields = fields(lock);
        if !fields.is_plain() || real::mutex_trylock(lock) != 0 {
            return lock_slowly(lock, None, caller);
        }
        if fields.mark.load(Relaxed) != 0
            && fields.kind.load(Relaxed) & TYPE != PTHREAD_MUTEX_RECURSIVE
            && let Some(watched) = MUTEXES.at_first_place(lock)
            && let Some(me) = Thread::current().known()
            && watched.acquired_quickly(me, Site::code(caller))
        {
            return 0;
        }
        locked(lock, caller)
    }
}

/// Apart, so that the quick case saves no registers for it.
#[inline(never)]
unsafe extern "C" fn locked(lock: Address, caller: Address) -> c_int {
    // SAFETY: the promise of the program that called.
    unsafe { attempt(lock, caller).settle(0) }
}

unsafe extern "C" fn trylock(lock: Address, caller: Address) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { attempt(lock, caller).settle(real::mutex_trylock(lock)) }
}

unsafe extern "C-unwind" fn timedlock(lock: Address, time: Time, caller: Address) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { clocklock(lock, CLOCK_REALTIME, time, caller) }
}

unsafe extern "C-unwind" fn clocklock(
    lock: Address,
    clock: clockid_t,
    time: Time,
    caller: Address,
) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        let attempt = attempt(lock, caller);
        if !is_valid(Some((clock, time))) {
            return attempt.settle(real::mutex_clocklock(lock, clock, time));
        }
        match fields(lock).is_plain().then(|| real::mutex_trylock(lock)) {
            None | Some(EBUSY) => lock_slowly(lock, Some((clock, time)), caller),
            Some(result) => attempt.settle(result),
        }
    }
}

/// For a plain mutex whose try has failed, and for any other.
#[cold]
unsafe fn lock_slowly(lock: Address, deadline: Deadline, caller: Address) -> c_int {
    // SAFETY: the promise of the program that called, and the deadline has been checked.
    unsafe {
        let (attempt, fields, me) = (attempt(lock, caller), fields(lock), Thread::current().me());
        let real = |deadline: Deadline| match deadline {
            Some((clock, time)) => real::mutex_clocklock(lock, clock, time),
            None => real::mutex_lock(lock),
        };
        let is_mine = attempt.watched.is_held_by(me);
        if fields.is_plain() {
            if is_mine
                && deadline.is_none()
                && fields.kind.load(Relaxed) & TYPE < PTHREAD_MUTEX_ERRORCHECK
            {
                attempt.watched.relocked(me, attempt.site);
            }
            return attempt
                .wait(deadline, |waiting| nap(deadline, || (waiting.look(), true).1, real));
        }
        // A try leaves a robust mutex that cannot be recovered locked, and a nap would lose a waiter its
        // place among priorities. So these get the program's own call and no other.
        if is_mine || fields.word.load(Relaxed) & libc::FUTEX_TID_MASK as i32 == 0 {
            return attempt.settle(real(deadline));
        }
        attempt.wait(deadline, |waiting| (waiting.look(), real(deadline)).1)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn pthread_mutex_unlock(lock: Address) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { if release_quickly(lock) { real::mutex_unlock(lock) } else { unlock(lock) } }
}

/// Ends the thread's quick hold, and says whether it had one.
#[inline]
pub fn release_quickly(lock: Address) -> bool {
    let known = MUTEXES.at_first_place(lock).zip(Thread::current().known());
    known.is_some_and(|(watched, me)| watched.release_quickly(me))
}

#[inline(never)]
unsafe extern "C-unwind" fn unlock(lock: Address) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        if !Thread::current().release(lock) {
            release_unknown(lock);
        }
        real::mutex_unlock(lock)
    }
}

/// The thread has no hold on its list. Only the default kinds let it release another's.
#[cold]
unsafe fn release_unknown(lock: Address) {
    // SAFETY: the promise of the program that called.
    let fields = unsafe { fields(lock) };
    let anyone_may = fields.is_plain() && matches!(fields.kind.load(Relaxed) & TYPE, 0 | 3);
    if let Some(watched) = MUTEXES
        .find(lock)
        .filter(|watched| anyone_may || watched.is_held_by(Thread::current().me()))
    {
        watched.release_unknown();
    }
}
