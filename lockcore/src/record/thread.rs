//! The calling thread's way to its own entries.

use super::process;
use super::registry::{Identity, count_loss};
use super::roster::{STANDING, Seat, Standing};
use super::table::{Key, Table, hash};
use crate::identity::{Mode, Site};
use crate::owner::Owner;
use crate::region::layout::{Loss, SiteEntry};
use std::cell::Cell;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// Past this many a thread forgets what it knows and starts again. Only a program that leaks a
/// new copy of a name for each lock gets here.
const MOST_KNOWN: usize = 1 << 16;

/// Takes the counts that have no entry. No thread owns it, and it is never read.
// SAFETY: zeros are valid for every type of the layout.
pub(super) static UNRECORDED: SiteEntry = unsafe { std::mem::zeroed() };

/// 1 KiB a thread. A miss only costs the few nanoseconds more of the seat's table.
const RECENT_SLOTS: usize = 128;

thread_local! {
    /// Entries that the thread used lately. A slot is one word and is checked against the entry
    /// itself, so neither a signal handler nor a fork can make it lie.
    static RECENT: [Cell<&'static SiteEntry>; RECENT_SLOTS] =
        const { [const { Cell::new(&UNRECORDED) }; RECENT_SLOTS] };
    /// Set during [`find`], so whoever sees it there is a signal handler on top of it.
    static BUSY: Cell<bool> = const { Cell::new(false) };
}

/// Where the calling thread counts its acquisitions of `identity` from `site`.
#[inline]
pub(super) fn entry(identity: &Identity, me: Owner, mode: Mode, site: Site) -> &'static SiteEntry {
    let key = identity.key(site, mode);
    let entry = RECENT.with(|recent| recent[slot(key)].get());
    if entry.owner.get() == me.get() && (entry.name_key.get(), entry.key.get()) == key {
        return entry;
    }
    find(identity, me, mode, site)
}

#[inline]
fn slot(key: Key) -> usize {
    (hash(key) >> (u64::BITS - RECENT_SLOTS.ilog2())) as usize
}

#[inline(never)]
fn find(identity: &Identity, me: Owner, mode: Mode, site: Site) -> &'static SiteEntry {
    if BUSY.replace(true) {
        count_loss(Loss::Reentry);
        return &UNRECORDED;
    }
    // The fences keep the work between the two stores, as a signal handler sees them.
    compiler_fence(SeqCst);
    let key = identity.key(site, mode);
    let entry = seat(me).and_then(|seat| {
        // SAFETY: the seat is this thread's alone, and `BUSY` keeps its signal handlers out.
        let known = unsafe { &mut *seat.known.get() };
        known.get(key).or_else(|| learn(seat, known, identity, mode, site))
    });
    compiler_fence(SeqCst);
    BUSY.set(false);
    let Some(entry) = entry else { return &UNRECORDED };
    // Other threads read this cache line, so write it only if the entry is new or inherited.
    if (entry.owner.get(), entry.name_key.get()) != (me.get(), key.0) {
        entry.name_key.set(key.0);
        entry.owner.set(me.get());
    }
    RECENT.with(|recent| recent[slot(key)].set(entry));
    entry
}

#[inline]
fn seat(me: Owner) -> Option<&'static Seat> {
    #[cold]
    fn apply(me: Owner) -> Option<&'static Seat> {
        let seat = process::with(|process| process.roster.seat(&mut process.registry, me));
        if seat.is_none() {
            count_loss(Loss::Threads);
        }
        STANDING.set(seat.map_or(Standing::Refused, Standing::Seated));
        seat
    }
    match STANDING.get() {
        Standing::Seated(seat) => Some(seat),
        Standing::Refused => None,
        Standing::New => apply(me),
    }
}

#[cold]
fn learn(
    seat: &Seat,
    known: &mut Table<SiteEntry>,
    identity: &Identity,
    mode: Mode,
    site: Site,
) -> Option<&'static SiteEntry> {
    process::with(|process| {
        let entry = process.registry.site_entry(seat.entry, identity, mode, site)?;
        if known.len() >= MOST_KNOWN {
            *known = Table::new();
        }
        known.insert(identity.key(site, mode), entry);
        Some(entry)
    })
}
