//! The functions of `include/lockcore.h`, which says what each does and asks of its caller.

#![allow(clippy::missing_safety_doc, missing_docs, missing_debug_implementations)]

mod lock;
mod me;

use lock::{Lock, caller};
use lockcore::foreign::Mode::{Exclusive, Shared};
use lockcore::foreign::Site;
use lockcore::lock_api::{RawMutex, RawRwLock};
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};

type Spin = Lock<lockcore::RawSpinLock>;
type Rw = Lock<lockcore::RawRwSpinLock>;
type Text = *const c_char;

#[unsafe(no_mangle)]
#[allow(non_upper_case_globals)]
pub static lockcore_layout: [usize; 3] = {
    assert!(Spin::LAYOUT[1] == Rw::LAYOUT[1] && Spin::LAYOUT[2] == Rw::LAYOUT[2]);
    Spin::LAYOUT
};

/// A panic has said its cause by the time that it gets here, and must not unwind into C.
macro_rules! exported {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            #[allow(unused_unsafe)]
            // SAFETY: the header asks of the caller all that the body needs.
            let body = move || unsafe { $body };
            catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|_| std::process::abort())
        }
    )*};
}

/// Apart, so that the quick case saves no registers for it. A panic in it aborts.
#[inline(never)]
unsafe extern "C" fn take_slowly(lock: &Spin, site: Text) {
    me::remember();
    // SAFETY: the promise of the program that called.
    lock.take(Exclusive, true, unsafe { Site::text(site) });
}

exported! {
    fn lockcore_spin_init_at(lock: *mut Spin, name: Text, site: Text) { Spin::init(lock, name, site) }
    fn lockcore_spin_lock_at(lock: &Spin, site: Text) { if !lock.take_quickly(Site::text(site)) { take_slowly(lock, site) } }
    fn lockcore_spin_try_lock_at(lock: &Spin, site: Text) -> bool { lock.take(Exclusive, false, Site::text(site)) }
    fn lockcore_spin_unlock_at(lock: &Spin, site: Text) { lock.release(Exclusive, Site::text(site)) }
    fn lockcore_spin_is_locked(lock: &Spin) -> bool { lock.raw().is_locked() }
    fn lockcore_spin_take_from(lock: &Spin, waits: bool, from: usize) -> bool { lock.take(Exclusive, waits, caller(from)) }

    fn lockcore_rw_init_at(lock: *mut Rw, name: Text, site: Text) { Rw::init(lock, name, site) }
    fn lockcore_rw_read_lock_at(lock: &Rw, site: Text) { lock.take(Shared, true, Site::text(site)); }
    fn lockcore_rw_try_read_lock_at(lock: &Rw, site: Text) -> bool { lock.take(Shared, false, Site::text(site)) }
    fn lockcore_rw_read_unlock_at(lock: &Rw, site: Text) { lock.release(Shared, Site::text(site)) }
    fn lockcore_rw_write_lock_at(lock: &Rw, site: Text) { lock.take(Exclusive, true, Site::text(site)); }
    fn lockcore_rw_try_write_lock_at(lock: &Rw, site: Text) -> bool { lock.take(Exclusive, false, Site::text(site)) }
    fn lockcore_rw_write_unlock_at(lock: &Rw, site: Text) { lock.release(Exclusive, Site::text(site)) }
    fn lockcore_rw_is_locked(lock: &Rw) -> bool { lock.raw().is_locked() }
    fn lockcore_rw_take_from(lock: &Rw, reads: bool, waits: bool, from: usize) -> bool {
        lock.take(if reads { Shared } else { Exclusive }, waits, caller(from))
    }
}
