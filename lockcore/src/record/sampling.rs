//! Which holds are timed.
//!
//! One clock read costs several times the whole lock, so a site that comes round faster than
//! [`PERIOD`] is sampled. The gaps are random, since a fixed stride aliases with loops, and a sample
//! stands for its whole gap. Each site has its own pace: a rare, slow caller of a hot lock has
//! every hold timed. A thread with many hot sites spreads one budget over those with short holds.

use super::process::{self, CLOCK};
use crate::region::clock::Ticks;
use crate::region::layout::{MAX_GAP, Nanos, Tally};
use std::cell::Cell;

/// The time aimed at between samples. A sample takes about 50 ns, so this costs half a percent.
const PERIOD: Nanos = Nanos(10_000);
/// The same over all the sites of a thread, which costs it 1%.
const THREAD_PERIOD: Nanos = Nanos(5_000);
/// A site that comes round more rarely has every hold timed, whatever else its thread does.
const LONGEST_PERIOD: Nanos = Nanos(2_000_000);
/// Beside a hold of this length a sample costs too little to need the thread's budget.
const LONG_HOLD: Nanos = Nanos(1_000);
/// A pace is a mean gap in units of 1/16 acquisition, so that it can grow by less than one.
const EVERY_HOLD: u64 = 16;
/// At this gap a sample adds 1% to the fastest loop. Any longer only delays noticing a change.
const SLOWEST_PACE: u64 = MAX_GAP / 2 * EVERY_HOLD;

/// Starts a sample, and returns how many holds it stands for.
#[inline]
pub(super) fn take_weight(tally: &Tally) -> u16 {
    let gap = tally.gap.get();
    // Until this sample ends and picks the next, every hold is timed.
    tally.start_gap(1);
    (gap as u16).max(1)
}

/// Picks the next sample, after one that stood for `weight` holds, took `held` and ended at `end`.
#[inline]
pub(super) fn schedule_next(tally: &Tally, end: Ticks, weight: u64, held: Nanos) {
    thread_local!(static SAMPLES: Cell<u64> = const { Cell::new(0) });
    if process::times_every_hold() {
        return;
    }
    let elapsed = CLOCK.between(Ticks(tally.sample_ended.get()), end);
    SAMPLES.set(SAMPLES.get() + 1);
    let period = period(SAMPLES.get().wrapping_sub(tally.thread_samples.get()), held);
    let pace = next_pace(tally.pace.get().into(), weight, elapsed, period);
    tally.thread_samples.set(SAMPLES.get());
    tally.sample_ended.set(end.0);
    tally.pace.set(pace as u32);
    tally.start_gap(gap(pace, random(end)));
}

/// The time to aim at for a site whose thread has taken `samples` since the site's last one.
fn period(samples: u64, held: Nanos) -> Nanos {
    let sharing = if held < LONG_HOLD { samples } else { 1 };
    Nanos(THREAD_PERIOD.0.saturating_mul(sharing)).clamp(PERIOD, LONGEST_PERIOD)
}

/// The pace drops at once but grows by an eighth a sample. A burst of `n` acquisitions then leaves
/// a gap of about `n / 8`, and a lock that is taken twice in a row is not mistaken for a hot one.
fn next_pace(pace: u64, holds: u64, elapsed: Nanos, period: Nanos) -> u64 {
    let wanted = period.0 * EVERY_HOLD * holds / elapsed.0.max(1);
    wanted.min(pace.saturating_add(pace / 8)).clamp(EVERY_HOLD, SLOWEST_PACE)
}

/// Uniform from 1 to twice the mean, less one.
fn gap(pace: u64, random: u32) -> u64 {
    let choices = 2 * (pace / EVERY_HOLD) - 1;
    1 + ((u64::from(random) * choices) >> 32)
}

/// A 64-bit linear congruential generator with Knuth's constants, seeded by the clock.
fn random(seed: Ticks) -> u32 {
    thread_local! {
        static STATE: Cell<u64> = const { Cell::new(0) };
    }
    let state = if STATE.get() == 0 { seed.0 } else { STATE.get() };
    STATE
        .set(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407));
    (STATE.get() >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs the sampler over acquisitions that are `apart` nanoseconds apart. Returns the index and
    /// weight of each sample.
    fn samples(count: u64, apart: impl Fn(u64) -> u64) -> Vec<(u64, u64)> {
        let (mut pace, mut last, mut next, mut out) = (0, 0, 1, Vec::new());
        while next <= count {
            out.push((next, next - last));
            pace = next_pace(pace, next - last, Nanos((last..next).map(&apart).sum()), PERIOD);
            (last, next) = (next, next + gap(pace, random(Ticks(42))));
        }
        out
    }

    #[test]
    fn a_slow_site_has_every_hold_timed() {
        assert_eq!(samples(1000, |_| 10_000).len(), 1000);
    }

    #[test]
    fn a_slow_site_that_locks_in_short_bursts_has_every_hold_timed() {
        assert_eq!(samples(1000, |n| if n % 5 == 0 { 1_000_000 } else { 50 }).len(), 1000);
    }

    #[test]
    fn a_hot_site_is_sampled_about_once_a_period() {
        let taken = samples(1_000_000, |_| 100).len();
        assert!((9_000..11_000).contains(&taken), "{taken} samples in 100 ms");
    }

    #[test]
    fn many_hot_sites_share_a_budget_but_long_holds_and_rare_sites_do_not() {
        let pace = |samples, held, apart| {
            next_pace(EVERY_HOLD, 1, Nanos(apart), period(samples, Nanos(held)))
        };
        assert!(pace(1000, 10, 40_000) > EVERY_HOLD);
        assert_eq!(pace(1000, 5_000, 40_000), EVERY_HOLD);
        assert_eq!(pace(1000, 10, LONGEST_PERIOD.0), EVERY_HOLD);
        // Beside one hot site, which is sampled once a period.
        assert_eq!(pace(10, 10, 10 * PERIOD.0), EVERY_HOLD);
    }

    #[test]
    fn sampling_does_not_alias_with_a_loop() {
        // Every 64th hold is long, and the mean gap is 64 too.
        let taken = samples(20_000_000, |_| 156);
        let long: u64 = taken.iter().filter(|(n, _)| n % 64 == 0).map(|(_, weight)| weight).sum();
        let truth = 20_000_000 / 64;
        assert!(long.abs_diff(truth) < truth / 10, "estimated {long} of {truth}");
    }

    #[test]
    fn a_site_that_cools_is_soon_timed_in_full_again() {
        let taken = samples(20_000, |n| if n < 10_000 { 5 } else { 1_000_000 });
        assert_eq!(taken.iter().filter(|(n, _)| *n > 15_000).count(), 5_000);
    }
}
