//! The figures that people see, worked out from counts. Every view and alert uses these.

use lockcore::reader::Counts;
use lockcore_dashboard::view::Figures;
use std::time::Duration;

/// Seconds waited per second: the mean number of threads stuck on the lock. It is wall time.
pub fn heat(counts: &Counts, over: Duration) -> f64 {
    per_second(seconds(counts.waited_nanos), over)
}

/// What ranks locks when not all can be kept, in nanoseconds: the waiting, and for locks with none,
/// about what taking them costs.
pub fn cost(counts: &Counts) -> u64 {
    counts.waited_nanos.saturating_add(counts.acquisitions)
}

/// Of `counts` that grew `over` this long.
pub fn figures(counts: &Counts, over: Duration) -> Figures {
    let seconds = |time: Option<Duration>| time.map(|time| time.as_secs_f64());
    let share = counts.contentions() as f64 / counts.acquisitions as f64;
    Figures {
        heat: heat(counts, over),
        acquisitions_per_second: per_second(counts.acquisitions as f64, over),
        contended_share: (counts.acquisitions > 0).then_some(share.min(1.0)),
        wait_p50_seconds: seconds(counts.wait.quantile(0.5)),
        wait_p99_seconds: seconds(counts.wait.quantile(0.99)),
        hold_mean_seconds: seconds(counts.hold.mean()),
    }
}

pub fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

fn per_second(amount: f64, over: Duration) -> f64 {
    if over.is_zero() { 0.0 } else { amount / over.as_secs_f64() }
}
