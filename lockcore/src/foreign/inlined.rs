//! What the inline functions of `lockcore.h` and the preload's assembly rely on. They repeat the fast
//! path of `Probe::acquired` and `Probe::release`, and leave all else to those.

use super::{Hold, Mode, Owner, Site};
use crate::identity::Request;
use crate::raw::RawSpinLock;
use crate::region::layout::{self, SiteEntry, Tally};
use std::mem::offset_of;
use std::ptr;

/// Of the stamp, the acquisitions and the releases, in what [`counters_of`] points to.
pub const ENTRY_OFFSETS: [usize; 3] = [
    offset_of!(SiteEntry, stamp),
    offset_of!(SiteEntry, tally) + Tally::ACQUIRED_OFFSET,
    offset_of!(SiteEntry, tally.released),
];

/// What to add to the acquisitions. If that carries, the hold is one to time.
pub const ONE_ACQUISITION: u64 = layout::ONE_ACQUISITION;

/// The calling thread's part of a stamp. Its low half is what goes into a lock word.
#[inline]
pub fn my_stamp() -> u64 {
    Owner::current().spread()
}

/// Records an acquisition whose caller has put its id into the lock's word itself.
#[inline]
pub fn count_taken(lock: &RawSpinLock, site: Site) -> Hold {
    lock.acquired(Request::new(Mode::Exclusive, site))
}

/// Null if the hold is timed, and so needs more than a count at its end.
#[inline]
pub fn counters_of(hold: &Hold) -> *mut () {
    hold.untimed_entry().map_or(ptr::null_mut(), |entry| ptr::from_ref(entry).cast_mut().cast())
}

/// A hold by the same thread from the same site that is not timed.
#[inline]
pub fn repeat_of(hold: &Hold) -> Hold {
    Hold::untimed(hold.entry())
}
