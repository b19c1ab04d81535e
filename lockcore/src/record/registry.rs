//! Finds or makes the entries for a thread, a lock name and a site.

use super::arena::{self, Arena, Need, offset_of};
use super::names::{self, MAX_NAMES};
use super::notice::{Topic, say_once};
use super::table::{Key, Table};
use super::text::Label;
use crate::identity::{Kind, Mode, Site};
use crate::region::layout::{
    LockEntry, Loss, MAX_TEXT, Offset, RecordEntry, SiteEntry, TextEntry, ThreadEntry,
};
use std::ptr;

/// The most that one first acquisition appends: three texts, a lock, a record and a site.
const MOST_APPENDED: usize = 3 * (size_of::<TextEntry>() + MAX_TEXT)
    + 64
    + size_of::<RecordEntry>()
    + size_of::<SiteEntry>();

/// What a lock is known by.
#[derive(Debug)]
pub(super) struct Identity {
    /// Empty for a lock that is named after `defined_at`.
    pub name: &'static str,
    pub defined_at: Site,
    pub kind: Kind,
}

impl Identity {
    /// Equal for two locks only if their names are. It goes by address, so it reads no text.
    #[inline]
    pub(super) fn key(&self, site: Site, mode: Mode) -> Key {
        let address = match self.name {
            "" => ptr::from_ref(self.defined_at).addr(),
            name => name.as_ptr().addr(),
        };
        // No address of a program's own has any of the top 16 bits set.
        (address as u64 ^ (self.name.len() as u64) << 48, site_key(site, mode))
    }

    pub(super) fn label(&self) -> Label {
        match self.name {
            "" => Label::of_site(self.defined_at),
            name => Label::of_name(name),
        }
    }
}

/// A site's address is aligned, which leaves its lowest bit for the mode.
#[inline]
pub(super) fn site_key(site: Site, mode: Mode) -> u64 {
    ptr::from_ref(site).addr() as u64 + mode as u64
}

pub(super) fn count_loss(loss: Loss) {
    if let Some(header) = arena::header() {
        header.dropped[loss as usize].add_from_any_thread(1);
    }
}

/// The index of everything in the region.
pub(super) struct Registry {
    pub arena: Arena,
    /// Whether anyone can read the region. If not, no time is spent on samples.
    pub published: bool,
    /// By the text's hash and length. With 64 bits, a collision is less likely than a memory fault.
    texts: Table<TextEntry>,
    /// By the name, as `texts`.
    locks: Table<LockEntry>,
    /// By thread, lock and mode.
    records: Table<RecordEntry>,
    /// By record and site.
    sites: Table<SiteEntry>,
}

impl Registry {
    pub(super) fn new(arena: Arena) -> Self {
        Self {
            arena,
            published: false,
            texts: Table::new(),
            locks: Table::new(),
            records: Table::new(),
            sites: Table::new(),
        }
    }

    /// For an arena that is about to start again.
    pub(super) fn forget_entries(&mut self) {
        self.texts = Table::new();
    }

    /// Leaks the tables without touching them.
    pub(super) fn into_arena(self) -> Arena {
        std::mem::forget((self.texts, self.locks, self.records, self.sites));
        self.arena
    }

    /// A thread's entry, with the record for `(other)` that it may need when there is no more room.
    pub(super) fn add_thread(&mut self) -> Option<&'static ThreadEntry> {
        let size = size_of::<ThreadEntry>() + size_of::<RecordEntry>() + size_of::<SiteEntry>();
        self.arena.reserve(size, Need::Essential)?;
        let thread = self.arena.append(&[], |_| {})?;
        self.other(thread, Mode::Exclusive)?;
        Some(thread)
    }

    /// Where `thread` counts this acquisition.
    pub(super) fn site_entry(
        &mut self,
        thread: &ThreadEntry,
        identity: &Identity,
        mode: Mode,
        site: Site,
    ) -> Option<&'static SiteEntry> {
        let own = self
            .named_record(thread, identity, mode)
            .and_then(|record| self.site(record, Some(site), mode).ok_or(Loss::Space));
        own.inspect_err(|loss| count_loss(*loss)).ok().or_else(|| self.other(thread, mode))
    }

    pub(super) fn text(&mut self, label: &Label) -> Option<Offset> {
        let (bytes, key) = (label.as_bytes(), text_key(label));
        let make = || self.arena.append(bytes, |text: &TextEntry| text.len.set(bytes.len() as u32));
        find_or_make(&mut self.texts, key, make).map(offset_of)
    }

    fn other(&mut self, thread: &ThreadEntry, mode: Mode) -> Option<&'static SiteEntry> {
        let record = self.record(thread, Offset::NONE, mode)?;
        self.site(record, None, mode)
    }

    fn named_record(
        &mut self,
        thread: &ThreadEntry,
        identity: &Identity,
        mode: Mode,
    ) -> Result<&'static RecordEntry, Loss> {
        let name = identity.label();
        let lock = self.locks.get(text_key(&name)).map(offset_of);
        if let Some(known) = lock.and_then(|lock| self.records.get(record_key(thread, lock, mode)))
        {
            return Ok(known);
        }
        if ptr::eq(identity.name, names::REFUSED)
            || (lock.is_none() && self.locks.len() >= MAX_NAMES)
        {
            let message =
                format_args!("over {MAX_NAMES} lock names; new ones add up under (other)");
            say_once(Topic::TooManyNames, message);
            return Err(Loss::Names);
        }
        self.arena.reserve(MOST_APPENDED, Need::Ordinary).ok_or(Loss::Space)?;
        let lock = lock.or_else(|| self.add_lock(&name, identity)).ok_or(Loss::Space)?;
        self.record(thread, lock, mode).ok_or(Loss::Space)
    }

    fn add_lock(&mut self, name: &Label, identity: &Identity) -> Option<Offset> {
        let (text, defined_at) =
            (self.text(name)?, self.text(&Label::of_site(identity.defined_at))?);
        let make = || {
            self.arena.append(&[], |lock: &LockEntry| {
                lock.name.set(text);
                lock.defined_at.set(defined_at);
                lock.kind.set(identity.kind as u32);
            })
        };
        find_or_make(&mut self.locks, text_key(name), make).map(offset_of)
    }

    fn record(
        &mut self,
        thread: &ThreadEntry,
        lock: Offset,
        mode: Mode,
    ) -> Option<&'static RecordEntry> {
        find_or_make(&mut self.records, record_key(thread, lock, mode), || {
            self.arena.append(&[], |record: &RecordEntry| {
                record.lock.set(lock);
                record.thread.set(offset_of(thread));
                record.mode.set(mode as u32);
            })
        })
    }

    fn site(
        &mut self,
        record: &RecordEntry,
        site: Option<Site>,
        mode: Mode,
    ) -> Option<&'static SiteEntry> {
        let own_key = site.map_or(0, |site| site_key(site, mode));
        let key = (offset_of(record).0.into(), own_key);
        if let Some(known) = self.sites.get(key) {
            return Some(known);
        }
        let text = site.map_or(Some(Offset::NONE), |site| self.text(&Label::of_site(site)))?;
        find_or_make(&mut self.sites, key, || {
            self.arena.append(&[], |entry: &SiteEntry| {
                entry.record.set(offset_of(record));
                entry.text.set(text);
                entry.key.set(own_key);
                entry.tally.sample_at.set(if self.published { 0 } else { u64::MAX });
            })
        })
    }
}

fn text_key(label: &Label) -> Key {
    (label.as_bytes().len() as u64, names::hash(label.as_bytes()))
}

fn record_key(thread: &ThreadEntry, lock: Offset, mode: Mode) -> Key {
    (offset_of(thread).0.into(), u64::from(lock.0) + mode as u64)
}

/// Never makes an entry that the table could not remember: it would be made again and again.
fn find_or_make<T>(
    table: &mut Table<T>,
    key: Key,
    make: impl FnOnce() -> Option<&'static T>,
) -> Option<&'static T> {
    table.get(key).or_else(|| {
        table.reserve(1)?;
        make().inspect(|entry| table.insert(key, entry))
    })
}
