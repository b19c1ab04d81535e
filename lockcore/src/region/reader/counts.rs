//! Counters and histograms as plain numbers. Sums saturate, since a region may hold anything.

use crate::region::layout::{BUCKET_BOUNDS, BUCKETS};
use std::time::Duration;

/// Durations by size.
///
/// ```
/// let mut waits = lockcore::reader::Histogram::default();
/// waits.buckets[1] = 4; // Four waits of 25 to 50 ns.
/// waits.sum_nanos = 160;
/// assert_eq!(waits.count(), 4);
/// assert_eq!(waits.mean().unwrap().as_nanos(), 40);
/// assert_eq!(waits.quantile(0.2).unwrap().as_nanos(), 30);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Histogram {
    /// All the durations together.
    pub sum_nanos: u64,
    /// How many fell into each bucket of [`BUCKET_BOUNDS`]. Not cumulative.
    pub buckets: [u64; BUCKETS],
}

impl Histogram {
    /// How many durations there are.
    pub fn count(&self) -> u64 {
        self.buckets.iter().fold(0, |sum, count| sum.saturating_add(*count))
    }

    /// The mean, if there is any duration.
    pub fn mean(&self) -> Option<Duration> {
        self.sum_nanos.checked_div(self.count()).map(Duration::from_nanos)
    }

    /// The duration that `share` of all are under, interpolated within its bucket as Prometheus's
    /// `histogram_quantile` does.
    pub fn quantile(&self, share: f64) -> Option<Duration> {
        let mut rank = share.clamp(0.0, 1.0) * self.count() as f64;
        let mut lower = 0;
        for (count, upper) in self.buckets.iter().map(|count| *count as f64).zip(BUCKET_BOUNDS) {
            if count > 0.0 && rank <= count {
                let within = (upper - lower) as f64 * rank / count;
                return Some(Duration::from_nanos(lower + within.round() as u64));
            }
            (rank, lower) = (rank - count, upper);
        }
        (self.count() > 0).then_some(Duration::from_nanos(lower))
    }

    fn combine(&mut self, other: &Self, with: impl Fn(u64, u64) -> u64) {
        self.sum_nanos = with(self.sum_nanos, other.sum_nanos);
        self.buckets.iter_mut().zip(&other.buckets).for_each(|(a, b)| *a = with(*a, *b));
    }
}

/// All that is counted for one lock name in one mode.
///
/// ```
/// let mut earlier = lockcore::reader::Counts::default();
/// earlier.acquisitions = 10;
/// let mut total = earlier.clone();
/// total.add(&earlier);
/// assert_eq!(total.since(&earlier).acquisitions, 10);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Successful acquisitions, exact.
    pub acquisitions: u64,
    /// Times that a waiter found the lock still taken.
    pub failed_attempts: u64,
    /// Tries that gave up.
    pub try_failures: u64,
    /// All the time that threads have waited, with the waits still in progress.
    pub waited_nanos: u64,
    /// Every wait that has ended with the lock.
    pub wait: Histogram,
    /// Holds, weighted to estimate all of them.
    pub hold: Histogram,
}

impl Counts {
    /// Acquisitions that had to wait, exact.
    pub fn contentions(&self) -> u64 {
        self.wait.count()
    }

    /// Adds `other` to these.
    pub fn add(&mut self, other: &Self) {
        self.combine(other, u64::saturating_add);
    }

    /// How much each number has grown since `earlier`; zero where it has not.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut growth = self.clone();
        growth.combine(earlier, u64::saturating_sub);
        growth
    }

    fn combine(&mut self, other: &Self, with: impl Fn(u64, u64) -> u64 + Copy) {
        self.acquisitions = with(self.acquisitions, other.acquisitions);
        self.failed_attempts = with(self.failed_attempts, other.failed_attempts);
        self.try_failures = with(self.try_failures, other.try_failures);
        self.waited_nanos = with(self.waited_nanos, other.waited_nanos);
        self.wait.combine(&other.wait, with);
        self.hold.combine(&other.hold, with);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_skip_empty_buckets_and_stop_at_the_last_bound() {
        let mut histogram = Histogram::default();
        assert_eq!(histogram.quantile(0.5), None);
        histogram.buckets[15] = 98; // 1 to 2.5 ms
        histogram.buckets[BUCKETS - 1] = 2;
        assert_eq!(histogram.quantile(0.0), Some(Duration::from_millis(1)));
        assert_eq!(histogram.quantile(0.49), Some(Duration::from_micros(1750)));
        assert_eq!(histogram.quantile(0.99), Some(Duration::from_secs(10)));
    }
}
