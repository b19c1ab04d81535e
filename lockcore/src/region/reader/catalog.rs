//! What is where in a region. Entries never move, so each is parsed once and only its counters are
//! read again.

use super::mapping::View;
use super::{Counts, Error, Histogram, LockReading, Loss, Mode, OTHER, Snapshot};
use crate::identity::Kind;
use crate::region::clock::{Clock, Ticks};
use crate::region::layout::{
    self, ALIGN, Entry, Head, Header, LockEntry, MAX_TEXT, Nanos, Offset, RecordEntry, SiteEntry,
    TextEntry,
};
use std::collections::HashMap;
use std::collections::hash_map::Entry::{Occupied, Vacant};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

#[derive(Debug, Default)]
pub(super) struct Catalog {
    /// Where the entries that are not parsed yet start.
    parsed: usize,
    /// Each lock with its counts at zero.
    locks: Vec<LockReading>,
    lock_indexes: HashMap<(Offset, Mode), usize>,
    /// In the order of the file, each with its index in `locks`.
    records: Vec<(Offset, usize)>,
    sites: Vec<(Offset, usize)>,
}

impl Catalog {
    /// Parses the entries that were appended since the last call.
    pub(super) fn extend(&mut self, view: View<'_>) -> Result<(), Error> {
        self.parsed = self.parsed.max(size_of::<Header>());
        if view.len() < self.parsed {
            return Err(Error::Damaged("it has lost entries"));
        }
        while self.parsed < view.len() {
            let head: &Head = view.at(self.parsed)?;
            let (offset, size) = (Offset(self.parsed as u32), head.size.get() as usize);
            if size == 0 || !size.is_multiple_of(ALIGN) || size > view.len() - self.parsed {
                return Err(Error::Damaged("an entry has an impossible size"));
            }
            match head.kind.get() {
                RecordEntry::KIND => self.add_record(view, offset)?,
                SiteEntry::KIND => self.add_site(view, offset)?,
                // Read when something refers to it, or of a kind that a later version added.
                _ => {}
            }
            self.parsed += size;
        }
        Ok(())
    }

    /// Reads the counters. With no `clock` the writer is dead, and nothing is in progress.
    pub(super) fn snapshot(
        &self,
        view: View<'_>,
        clock: Option<&Clock>,
    ) -> Result<Snapshot, Error> {
        let mut locks = self.locks.clone();
        let now = clock.map(|clock| (clock, clock.now()));
        // Waits before acquisitions, the reverse of the order in which they are written, so that
        // contentions are never ahead.
        for (offset, index) in &self.records {
            let (counts, waiting_since) = read_record(view.entry(*offset)?);
            let lock = &mut locks[*index];
            lock.counts.add(&counts);
            if let Some(((clock, now), since)) = now.zip(waiting_since) {
                let Nanos(age) = clock.between(since, now);
                lock.counts.waited_nanos = lock.counts.waited_nanos.saturating_add(age);
                lock.waiters += 1;
                lock.oldest_wait = lock.oldest_wait.max(Duration::from_nanos(age));
            }
        }
        for (offset, index) in &self.sites {
            let acquired = view.entry::<SiteEntry>(*offset)?.tally.acquired.get();
            let counts = &mut locks[*index].counts;
            counts.acquisitions = counts.acquisitions.saturating_add(acquired);
        }
        let header = view.header()?;
        let dropped = Loss::all().map(|loss| (loss, header.dropped[loss as usize].get())).collect();
        Ok(Snapshot { alive: clock.is_some(), locks, dropped })
    }

    fn add_record(&mut self, view: View<'_>, offset: Offset) -> Result<(), Error> {
        let record: &RecordEntry = view.entry(offset)?;
        let mode = match record.mode.get() {
            mode if mode == Mode::Exclusive as u32 => Mode::Exclusive,
            mode if mode == Mode::Shared as u32 => Mode::Shared,
            _ => return Err(Error::Damaged("a record has an unknown mode")),
        };
        let index = match self.lock_indexes.entry((record.lock.get(), mode)) {
            Occupied(known) => *known.get(),
            Vacant(new) => {
                self.locks.push(describe_lock(view, new.key().0, mode)?);
                *new.insert(self.locks.len() - 1)
            }
        };
        self.records.push((offset, index));
        Ok(())
    }

    fn add_site(&mut self, view: View<'_>, offset: Offset) -> Result<(), Error> {
        let record = view.entry::<SiteEntry>(offset)?.record.get();
        let found = self.records.binary_search_by_key(&record.0, |(offset, _)| offset.0);
        let position = found.map_err(|_| Error::Damaged("a site belongs to no record"))?;
        self.sites.push((offset, self.records[position].1));
        Ok(())
    }
}

fn describe_lock(view: View<'_>, offset: Offset, mode: Mode) -> Result<LockReading, Error> {
    if offset == Offset::NONE {
        return Ok(LockReading { name: OTHER.into(), mode, ..LockReading::default() });
    }
    let lock: &LockEntry = view.entry(offset)?;
    let kind = match lock.kind.get() {
        kind if kind == Kind::Spin as u32 => "spin",
        _ => "unknown",
    };
    let (name, defined_at) = (text(view, lock.name.get())?, text(view, lock.defined_at.get())?);
    Ok(LockReading { name, mode, kind, defined_at, ..LockReading::default() })
}

/// A record's counts but for acquisitions, and the start of the wait in progress.
fn read_record(record: &RecordEntry) -> (Counts, Option<Ticks>) {
    let mut wait = read_histogram(&record.wait);
    // A wait that ends between the two loads is in neither. Look again, but not for ever: a record
    // that changes so fast has only short waits, and the next read will have them.
    let mut since = record.waiting_since.observe();
    for _ in 0..3 {
        let sum = record.wait.sum.observe();
        if sum == wait.sum_nanos {
            break;
        }
        (wait.sum_nanos, since) = (sum, record.waiting_since.observe());
    }
    let counts = Counts {
        acquisitions: 0,
        failed_attempts: record.failed_attempts.get(),
        try_failures: record.try_failures.get(),
        waited_nanos: wait.sum_nanos,
        wait,
        hold: read_histogram(&record.hold),
    };
    (counts, (since != 0).then_some(Ticks(since)))
}

/// Pairs with the publishes in [`layout::Histogram::record`].
fn read_histogram(shared: &layout::Histogram) -> Histogram {
    let buckets = shared.buckets.each_ref().map(|bucket| bucket.observe());
    Histogram { buckets, sum_nanos: shared.sum.observe() }
}

pub(super) fn text(view: View<'_>, offset: Offset) -> Result<Arc<str>, Error> {
    let len = view.entry::<TextEntry>(offset)?.len.get() as usize;
    if len > MAX_TEXT {
        return Err(Error::Damaged("a name is too long"));
    }
    let start = offset.0 as usize + size_of::<TextEntry>();
    let byte = |at| Ok(view.at::<AtomicU8>(at)?.load(Relaxed));
    Ok(printable(&(start..start + len).map(byte).collect::<Result<Vec<u8>, Error>>()?))
}

/// No format that carries the text further has an escape for these characters, so it is done here.
fn printable(bytes: &[u8]) -> Arc<str> {
    let mut text = String::with_capacity(bytes.len());
    for character in String::from_utf8_lossy(bytes).chars() {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || (character.is_control() && !matches!(character, '\n' | '\t')) {
            text.extend(character.escape_unicode());
        } else {
            text.push(character);
        }
    }
    text.into()
}
