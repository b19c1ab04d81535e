//! What tells one lock name and one site from another, without reading any text.

use super::module::site_label;
use super::text::Label;
use crate::identity::{Kind, Request, Site};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

/// What a lock is known by.
pub(super) struct Identity {
    /// With `len`, a `&'static str`, split to make room for `kind`. It is empty for a lock that is
    /// named after `defined_at`.
    name: *const u8,
    len: u16,
    pub kind: Kind,
    /// A [`Site`], or null until a lock that was made without one is first taken.
    defined_at: AtomicPtr<()>,
}

// SAFETY: the pointer is that of a `&'static str`.
unsafe impl Send for Identity {}
// SAFETY: the same.
unsafe impl Sync for Identity {}

impl Identity {
    pub(super) const fn new(kind: Kind, name: &'static str, defined_at: Option<Site>) -> Self {
        let defined_at = match defined_at {
            Some(site) => site.as_word(),
            None => ptr::null_mut(),
        };
        // Far more than a label keeps.
        let len = name.floor_char_boundary(u16::MAX as usize) as u16;
        Self { name: name.as_ptr(), len, kind, defined_at: AtomicPtr::new(defined_at) }
    }

    /// Equal for two locks only if their names are. It goes by address, so it reads no text.
    #[inline]
    pub(super) fn key(&self) -> u64 {
        let address =
            if self.len == 0 { self.defined_at.load(Relaxed).addr() } else { self.name.addr() };
        // No address of a program's own has any of the top 16 bits set.
        address as u64 | u64::from(self.len) << 48
    }

    fn name(&self) -> &'static str {
        // SAFETY: `new` took them from a `&'static str`, cut between characters.
        unsafe { str::from_utf8_unchecked(std::slice::from_raw_parts(self.name, self.len.into())) }
    }

    /// Where the lock was made, or failing that, `first_taken`, from now on.
    #[inline]
    pub(super) fn settle(&self, first_taken: Site) -> Site {
        if self.defined_at.load(Relaxed).is_null() {
            let site = first_taken.as_word();
            // Losing the race is as good as winning it.
            let _ = self.defined_at.compare_exchange(ptr::null_mut(), site, Relaxed, Relaxed);
        }
        self.defined_at().unwrap_or(first_taken)
    }

    #[cfg(feature = "foreign")]
    pub(super) fn rename(&self, defined_at: Site) {
        self.defined_at.store(defined_at.as_word(), Relaxed);
    }

    fn defined_at(&self) -> Option<Site> {
        // SAFETY: the pointer is null or that of a `Site`.
        unsafe { Site::from_word(self.defined_at.load(Relaxed)) }
    }

    pub(super) fn was_refused(&self) -> bool {
        ptr::eq(self.name(), super::names::REFUSED)
    }

    pub(super) fn label(&self) -> Label {
        match (self.name(), self.defined_at()) {
            ("", Some(site)) => site_label(site),
            (name, _) => Label::of_name(name),
        }
    }
}

/// One number for the thread, the site and the mode, so that the fast path compares only once.
#[inline]
pub(super) fn stamp(request: Request) -> u64 {
    request.site_key().wrapping_add(request.me.spread())
}
