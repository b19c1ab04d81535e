//! [`Usage`] in a few dozen bytes instead of 500. Most of its numbers are zero, and the rest small.

use crate::usage::{Pair, Site, SiteUse, Usage};
use lockcore::reader::{BUCKETS, Counts};

/// The sites, and the pairs of sites, that one cell keeps.
const MOST_SITES: usize = 8;

pub struct Packed {
    /// For each number that is not zero: its index, how many bytes it has, and those bytes.
    numbers: Box<[u8]>,
    /// Only if some thread waited.
    lines: Option<Box<Lines>>,
}

struct Lines {
    blame: Box<[(Pair, u64)]>,
    sites: Box<[(Site, SiteUse)]>,
}

const NUMBERS: usize = 6 + 2 * BUCKETS;

fn number(counts: &mut Counts, index: usize) -> &mut u64 {
    match index {
        0 => &mut counts.acquisitions,
        1 => &mut counts.failed_attempts,
        2 => &mut counts.try_failures,
        3 => &mut counts.waited_nanos,
        4 => &mut counts.wait.sum_nanos,
        5 => &mut counts.hold.sum_nanos,
        _ if index < 6 + BUCKETS => &mut counts.wait.buckets[index - 6],
        _ => &mut counts.hold.buckets[index - 6 - BUCKETS],
    }
}

impl Packed {
    pub fn new(mut usage: Usage) -> Self {
        let mut bytes = Vec::with_capacity(64);
        for index in 0..NUMBERS {
            let value = *number(&mut usage.counts, index);
            if value != 0 {
                let size = value.ilog2() as usize / 8 + 1;
                bytes.extend([index as u8, size as u8]);
                bytes.extend(&value.to_le_bytes()[..size]);
            }
        }
        let lines = (!usage.blame.is_empty()).then(|| {
            usage.trim(MOST_SITES, &Usage::default());
            Box::new(Lines {
                blame: usage.blame.into_iter().collect(),
                sites: usage.sites.into_iter().collect(),
            })
        });
        Self { numbers: bytes.as_slice().into(), lines }
    }

    pub fn add_to(&self, usage: &mut Usage) {
        self.add_counts_to(&mut usage.counts);
        if let Some(lines) = &self.lines {
            lines.blame.iter().for_each(|(pair, waited)| usage.add_blame(pair, *waited));
            lines.sites.iter().for_each(|(site, used)| usage.add_site(site, *used));
        }
    }

    fn add_counts_to(&self, counts: &mut Counts) {
        let mut rest = &*self.numbers;
        while let [index, size, after @ ..] = rest {
            let (bytes, next) = after.split_at(usize::from(*size));
            let value = bytes.iter().rfold(0, |value, byte| value << 8 | u64::from(*byte));
            let number = number(counts, usize::from(*index));
            *number = number.saturating_add(value);
            rest = next;
        }
    }

    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.add_counts_to(&mut counts);
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_survives_and_none_is_left_out() {
        let mut counts = Counts::default();
        (0..NUMBERS).for_each(|index| *number(&mut counts, index) = u64::MAX >> index);
        assert_eq!(
            Packed::new(Usage { counts: counts.clone(), ..Usage::default() }).counts(),
            counts
        );
        assert_eq!(size_of::<Counts>(), NUMBERS * size_of::<u64>());
    }
}
