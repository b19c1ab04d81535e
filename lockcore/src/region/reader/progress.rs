//! The holds and waits in progress, and the deadlocks among them.
//!
//! A thread can release nothing while it waits. So if A saw B holding its lock after B's own wait
//! began, and B is in that same wait afterwards, then B holds the lock still. A cycle of such
//! sightings is a deadlock, however late each was read and whoever was preempted when.

use super::catalog::{self, Catalog, Place};
use super::cycles::cycles;
use super::mapping::View;
use super::{Deadlock, Error, Holder, Mode, Snapshot, Thread, Waiter};
use crate::region::clock::{Clock, Ticks};
use crate::region::layout::{Nanos, Offset, SiteEntry, ThreadEntry};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How much later a sighting must be than the start of the holder's wait. It covers clock readings
/// that the processor has moved past the stores around them.
const MARGIN: Nanos = Nanos(1_000_000);

/// What the last read saw.
#[derive(Debug, Default)]
pub(super) struct Progress {
    /// By site entry: the count of acquisitions, and when the hold with that count was first seen.
    holds: HashMap<Offset, (u64, Ticks)>,
    /// By thread entry.
    waits: HashMap<Offset, Ticks>,
}

struct Wait {
    thread: Offset,
    since: Ticks,
    site: Place,
    may_give_up: bool,
    instance: u64,
    /// The holder's thread entry and site, as of `looked`.
    holder: Option<(Offset, Arc<str>)>,
    looked: Ticks,
}

/// One read.
struct Reading<'a> {
    catalog: &'a Catalog,
    view: View<'a>,
    clock: &'a Clock,
    now: Ticks,
}

impl Progress {
    pub(super) fn read(
        &mut self,
        catalog: &Catalog,
        view: View<'_>,
        clock: &Clock,
        snapshot: &mut Snapshot,
    ) -> Result<(), Error> {
        let reading = Reading { catalog, view, clock, now: clock.now() };
        let waits = reading.waits()?;
        for wait in &waits {
            snapshot.locks[wait.site.lock]
                .waiters
                .push(reading.waiter(wait, wait.holder.as_ref())?);
        }
        let readers = self.read_holds(&reading, snapshot)?;

        let earlier = std::mem::replace(
            &mut self.waits,
            waits.iter().map(|wait| (wait.thread, wait.since)).collect(),
        );
        let mut stuck = Vec::new();
        for wait in waits {
            // Read again, after every sighting and every reader.
            let since = Ticks(view.entry::<ThreadEntry>(wait.thread)?.wait.since.observe());
            if !wait.may_give_up && since == wait.since && earlier.get(&wait.thread) == Some(&since)
            {
                stuck.push(wait);
            }
        }
        snapshot.deadlocks = reading.deadlocks(&stuck, &readers)?;
        Ok(())
    }

    /// Returns the sites that hold each instance to read.
    fn read_holds(
        &mut self,
        reading: &Reading<'_>,
        snapshot: &mut Snapshot,
    ) -> Result<HashMap<u64, Vec<Place>>, Error> {
        let (earlier, mut readers) =
            (std::mem::take(&mut self.holds), HashMap::<u64, Vec<Place>>::new());
        for place in &reading.catalog.sites {
            let tally = &reading.view.entry::<SiteEntry>(place.offset)?.tally;
            let (acquired, 1..) = tally.acquisitions() else { continue };
            let same_hold = earlier.get(&place.offset).filter(|(count, _)| *count == acquired);
            let first_seen = same_hold.map_or(reading.now, |(_, first_seen)| *first_seen);
            self.holds.insert(place.offset, (acquired, first_seen));
            let timed = Some(Ticks(tally.held_since.get())).filter(|since| since.0 != 0);
            snapshot.locks[place.lock].holders.push(Holder {
                thread: reading.thread(place.thread)?,
                site: reading.site(place),
                age: reading.age(timed.unwrap_or(first_seen)),
                is_timed: timed.is_some(),
            });
            if let instance @ 1.. = tally.reading.observe() {
                readers.entry(instance).or_default().push(*place);
            }
        }
        Ok(readers)
    }
}

impl Reading<'_> {
    fn waits(&self) -> Result<Vec<Wait>, Error> {
        let entry = |offset: &Offset| Ok((*offset, self.view.entry::<ThreadEntry>(*offset)?));
        let threads = self.catalog.threads.iter().map(entry).collect::<Result<Vec<_>, Error>>()?;
        let mut by_owner: Option<HashMap<u32, Offset>> = None;
        let mut waits = Vec::new();
        for (thread, ThreadEntry { wait, .. }) in &threads {
            // Each `observe` pairs with a publish in the writer's `Wait`.
            let since @ 1.. = wait.since.observe() else { continue };
            let (site, may_give_up, instance) =
                (wait.site.get(), wait.may_give_up.get() != 0, wait.instance.get());
            let (looked, holder) = (Ticks(wait.looked.observe()), wait.holder.observe());
            // The site may be newer than this read's catalog. The next read will have it.
            let Some(site) =
                catalog::find(&self.catalog.sites, site).filter(|_| wait.since.get() == since)
            else {
                continue;
            };
            let by_owner = by_owner.get_or_insert_with(|| {
                threads.iter().map(|(offset, entry)| (entry.owner.get(), *offset)).collect()
            });
            let holder_site = self.catalog.known_text(Offset((holder >> 32) as u32));
            let holder = by_owner
                .get(&(holder as u32))
                .filter(|_| holder != 0)
                .map(|thread| (*thread, holder_site));
            waits.push(Wait {
                thread: *thread,
                since: Ticks(since),
                site,
                may_give_up,
                instance,
                holder,
                looked,
            });
        }
        Ok(waits)
    }

    fn deadlocks(
        &self,
        stuck: &[Wait],
        readers: &HashMap<u64, Vec<Place>>,
    ) -> Result<Vec<Deadlock>, Error> {
        let indexes: HashMap<Offset, usize> =
            stuck.iter().zip(0..).map(|(wait, index)| (wait.thread, index)).collect();
        // Of a lock's readers only the stuck ones matter, and a few of those find any cycle in practice.
        const MOST_READERS: usize = 64;
        let obstacles = |wait: &Wait| -> Vec<(usize, Arc<str>)> {
            let holder = wait.holder.iter().filter_map(|(thread, site)| {
                let index = *indexes.get(thread)?;
                (self.clock.between(stuck[index].since, wait.looked) > MARGIN)
                    .then(|| (index, site.clone()))
            });
            let writes = self.catalog.locks[wait.site.lock].mode == Mode::Exclusive;
            let readers = readers.get(&wait.instance).filter(|_| writes).into_iter().flatten();
            let readers =
                readers.filter_map(|place| Some((*indexes.get(&place.thread)?, self.site(place))));
            // An upgrade waits with its own read still counted.
            let others =
                holder.chain(readers).filter(|(index, _)| stuck[*index].thread != wait.thread);
            others.take(MOST_READERS).collect()
        };
        let obstacles: Vec<_> = stuck.iter().map(obstacles).collect();
        let edges: Vec<Vec<usize>> =
            obstacles.iter().map(|all| all.iter().map(|(index, _)| *index).collect()).collect();
        let describe = |cycle: Vec<usize>| {
            let steps = cycle.iter().zip(cycle.iter().cycle().skip(1)).map(|(this, next)| {
                let found = obstacles[*this].iter().find(|(index, _)| index == next);
                let behind = found.map(|(_, site)| (stuck[*next].thread, site.clone()));
                Ok((stuck[*this].site.lock, self.waiter(&stuck[*this], behind.as_ref())?))
            });
            Ok(Deadlock { cycle: steps.collect::<Result<_, Error>>()? })
        };
        cycles(&edges).into_iter().map(describe).collect()
    }

    fn waiter(&self, wait: &Wait, behind: Option<&(Offset, Arc<str>)>) -> Result<Waiter, Error> {
        let behind =
            behind.map(|(thread, site)| self.thread(*thread).map(|thread| (thread, site.clone())));
        Ok(Waiter {
            thread: self.thread(wait.thread)?,
            site: self.site(&wait.site),
            age: self.age(wait.since),
            behind: behind.transpose()?,
        })
    }

    fn thread(&self, offset: Offset) -> Result<Thread, Error> {
        let entry: &ThreadEntry = self.view.entry(offset)?;
        let name: Vec<u8> = entry
            .name
            .iter()
            .map(|byte| byte.load(Relaxed))
            .take_while(|byte| *byte != 0)
            .collect();
        Ok(Thread { tid: entry.tid.get(), name: catalog::printable(&name) })
    }

    fn site(&self, place: &Place) -> Arc<str> {
        self.catalog.locks[place.lock].sites[place.index].site.clone()
    }

    fn age(&self, since: Ticks) -> Duration {
        Duration::from_nanos(self.clock.between(since, self.now).0)
    }
}
