use super::*;
use lockcore::reader::Snapshot;

const SECOND: Duration = Duration::from_secs(1);

struct Bench {
    totals: Totals,
    now: Instant,
}

impl Bench {
    fn new(series_per_app: usize) -> Self {
        Self {
            totals: Totals::new(Limits { series_per_app, keep: 10 * SECOND }),
            now: Instant::now(),
        }
    }

    /// Each lock is a name, acquisitions and nanoseconds waited.
    fn read(&mut self, region: u64, is_old: bool, locks: &[(&str, u64, u64)]) {
        self.absorb(
            region,
            is_old,
            locks.iter().map(|(name, acquisitions, waited)| {
                let mut lock = LockReading::default();
                lock.name = (*name).into();
                (lock.counts.acquisitions, lock.counts.waited_nanos) = (*acquisitions, *waited);
                lock
            }),
        );
    }

    fn absorb(&mut self, region: u64, is_old: bool, locks: impl IntoIterator<Item = LockReading>) {
        let (mut process, mut snapshot) = (Process::default(), Snapshot::default());
        (process.id, process.app) = (region, "app".into());
        (snapshot.alive, snapshot.locks) = (true, locks.into_iter().collect());
        self.totals.absorb(Reading { process, snapshot, is_old }, self.now);
    }

    fn tick(&mut self) {
        self.totals.end_interval(self.now, SECOND);
        self.now += SECOND;
    }

    fn exported(&self) -> Vec<(&str, u64)> {
        let series = self.totals.exported().into_iter();
        series.map(|one| (&*one.lock.key.lock, one.counts.acquisitions)).collect()
    }
}

#[test]
fn processes_add_up_and_the_counts_of_a_gone_one_stay() {
    let mut bench = Bench::new(10);
    bench.read(1, false, &[("a", 5, 0)]);
    bench.read(2, false, &[("b", 1, 0), ("a", 7, 0)]);
    bench.totals.forget(RegionId(1));
    bench.read(2, false, &[("b", 1, 0), ("a", 8, 0)]);
    assert_eq!(bench.exported(), [("a", 13), ("b", 1)]);
}

#[test]
fn an_old_region_counts_from_its_first_read() {
    let mut bench = Bench::new(10);
    bench.read(1, true, &[("a", 1000, 0)]);
    assert_eq!(bench.exported(), [("a", 0)]);
    bench.read(1, true, &[("a", 1003, 0), ("new", 2, 0)]);
    assert_eq!(bench.exported(), [("a", 3), ("new", 2)]);
    assert_eq!(bench.totals.members[&RegionId(1)].locks[0].seen.counts.acquisitions, 1003);
}

#[test]
fn a_value_that_dips_neither_falls_nor_counts_twice() {
    let mut bench = Bench::new(10);
    for (read, exported) in [(10, 10), (4, 10), (12, 12)] {
        bench.read(1, false, &[("a", read, 0)]);
        assert_eq!(bench.exported(), [("a", exported)]);
    }
}

#[test]
fn a_baseline_between_an_acquisition_and_its_wait_leaves_contentions_behind() {
    let mut bench = Bench::new(10);
    let mut lock = LockReading::default();
    lock.counts.acquisitions = 1;
    bench.absorb(1, true, [lock.clone()]);
    lock.counts.wait.buckets[3] = 1;
    bench.absorb(1, true, [lock]);
    let counts = bench.totals.exported()[0].counts;
    assert_eq!((counts.acquisitions, counts.contentions()), (1, 1));
}

#[test]
fn a_lock_that_turns_hot_late_takes_the_series_of_the_coldest() {
    let mut bench = Bench::new(2);
    bench.read(1, false, &[("warm", 10, 90_000), ("cold", 10, 0), ("late", 10, 0)]);
    bench.tick();
    assert_eq!(bench.exported(), [(OTHER, 10), ("cold", 10), ("warm", 10)]);

    bench.read(1, false, &[("warm", 10, 90_000), ("cold", 10, 0), ("late", 11, 5_000_000)]);
    bench.tick();
    bench.read(1, false, &[("warm", 10, 90_000), ("cold", 13, 0), ("late", 15, 6_000_000)]);
    assert_eq!(bench.exported(), [(OTHER, 14), ("late", 4), ("warm", 10)]);
    assert_eq!(bench.totals.without_series()["app"], 1);

    // Back again, it goes on from where its series stopped.
    bench.read(1, false, &[("warm", 10, 90_000), ("cold", 13, 9_000_000), ("late", 15, 6_000_000)]);
    bench.tick();
    assert_eq!(bench.exported(), [(OTHER, 14), ("cold", 10), ("late", 4)]);
}

#[test]
fn what_no_process_has_had_for_long_expires() {
    let mut bench = Bench::new(10);
    bench.read(1, false, &[("gone", 1, 0)]);
    for second in 0..=11 {
        bench.read(2, false, &[("idle", 1, 0)]);
        bench.tick();
        assert_eq!(bench.exported().len(), if second <= 10 { 2 } else { 1 });
    }
    (0..11).for_each(|_| bench.tick());
    assert!(
        bench.totals.apps.is_empty()
            && bench.totals.locks.is_empty()
            && bench.totals.ids.is_empty()
    );
}
