//! The locks that the calling thread holds.

use super::Instance;
use crate::identity::{Mode, Site};
use std::cell::Cell;
use std::time::Instant;

/// Holds past this many at once are only counted, and so not checked.
const MOST_LISTED: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Held {
    pub instance: Instance,
    pub mode: Mode,
    pub site: Site,
    pub since: Instant,
}

struct List {
    listed: [Cell<Option<Held>>; MOST_LISTED],
    len: Cell<usize>,
    unlisted: Cell<usize>,
}

thread_local! {
    // Constant and without a destructor: usable in allocators and in other destructors.
    static LIST: List = const {
        List { listed: [const { Cell::new(None) }; MOST_LISTED], len: Cell::new(0), unlisted: Cell::new(0) }
    };
}

pub(super) fn push(held: Held) {
    LIST.with(|list| match list.listed.get(list.len.get()) {
        Some(slot) => {
            list.len.update(|len| len + 1);
            slot.set(Some(held));
        }
        None => list.unlisted.update(|count| count + 1),
    });
}

/// Takes out the latest hold of that lock in that mode.
pub(super) fn remove(instance: Instance, mode: Mode) -> Option<Held> {
    LIST.with(|list| {
        let listed = &list.listed[..list.len.get()];
        let is_it = |held: Held| held.instance == instance && held.mode == mode;
        let position = listed.iter().rposition(|slot| slot.get().is_some_and(is_it))?;
        listed[position..].windows(2).for_each(|pair| pair[0].swap(&pair[1]));
        let held = listed[listed.len() - 1].take();
        list.len.set(listed.len() - 1);
        held
    })
}

/// Takes out one hold that is not on the list, if there is any.
pub(super) fn forget_unlisted() -> bool {
    LIST.with(|list| list.unlisted.replace(list.unlisted.get().saturating_sub(1)) > 0)
}

pub(super) fn for_each(visit: impl FnMut(Held)) {
    LIST.with(|list| list.listed[..list.len.get()].iter().filter_map(Cell::get).for_each(visit));
}
