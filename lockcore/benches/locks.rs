//! What each lock costs beside its unprofiled peer, called from another crate without LTO.
//!
//! `cargo bench -p lockcore --bench locks`. The candidates take turns in short rounds, and the ratio
//! is the median of each round's own ratio, so that the machine's noise falls on both alike.

use std::hint::black_box;
use std::time::Instant;

const ROUNDS: usize = 301;
const OPERATIONS: u32 = 400_000;

/// Nanoseconds for one call of `operation`.
#[inline(never)]
fn time(operation: &impl Fn()) -> f64 {
    let start = Instant::now();
    for _ in 0..OPERATIONS {
        operation();
    }
    start.elapsed().as_nanos() as f64 / f64::from(OPERATIONS)
}

/// The tenth, fiftieth and ninetieth percentile.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [1, 5, 9].map(|tenths| values[values.len() * tenths / 10])
}

fn compare(case: &str, ours: impl Fn(), peer: impl Fn()) {
    let rounds: Vec<(f64, f64)> = (0..ROUNDS).map(|_| (time(&ours), time(&peer))).collect();
    let [_, ours, _] = spread(rounds.iter().map(|round| round.0).collect());
    let [_, peer, _] = spread(rounds.iter().map(|round| round.1).collect());
    let [low, ratio, high] = spread(rounds.iter().map(|round| round.0 / round.1).collect());
    println!("{case:<44} {ours:>8.2} {peer:>8.2} {ratio:>6.2}x  {low:.2} to {high:.2}");
}

fn main() {
    let dir = tempfile::tempdir_in("/dev/shm").expect("a directory in /dev/shm");
    // SAFETY: no other thread runs yet.
    unsafe { std::env::set_var("LOCKCORE_DIR", dir.path()) };
    let (ours, peer) = (lockcore::SpinLock::named("bench", 0_u64), spin::Mutex::new(0_u64));

    let start = Instant::now();
    drop(ours.lock());
    println!("first lock of the process: {:.0?}", start.elapsed());
    let regions = dir.path().read_dir().expect("the directory").count();
    assert_eq!(regions, usize::from(cfg!(feature = "profile")), "regions that are live");

    println!(
        "{:<44} {:>8} {:>8} {:>7}  p10 to p90",
        "uncontended, ns", "lockcore", "peer", "ratio"
    );
    compare(
        "SpinLock / spin::Mutex, empty",
        || drop(black_box(&ours).lock()),
        || drop(black_box(&peer).lock()),
    );
    compare(
        "SpinLock / spin::Mutex, one increment",
        || *black_box(&ours).lock() += 1,
        || *black_box(&peer).lock() += 1,
    );
    compare(
        "SpinLock / spin::Mutex, two sites in turn",
        || {
            *black_box(&ours).lock() += 1;
            *black_box(&ours).lock() -= 1;
        },
        || {
            *black_box(&peer).lock() += 1;
            *black_box(&peer).lock() -= 1;
        },
    );
    compare(
        "SpinLock / spin::Mutex, create, lock, drop",
        || *black_box(&lockcore::SpinLock::new(0_u64)).lock() += 1,
        || *black_box(&spin::Mutex::new(0_u64)).lock() += 1,
    );
}
