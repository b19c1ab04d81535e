//! [`Usage`] in a few dozen bytes instead of 500. Most of its numbers are zero, and the rest small.

use crate::usage::{Pair, Site, SiteUse, Usage};
use lockcore::reader::BUCKETS;

/// The sites, and the pairs of sites, that one cell keeps.
const MOST_SITES: usize = 8;

#[derive(Default)]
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

const NUMBERS: usize = 7 + 2 * BUCKETS;

fn number(usage: &mut Usage, index: usize) -> &mut u64 {
    let counts = &mut usage.counts;
    match index {
        0 => &mut counts.acquisitions,
        1 => &mut counts.failed_attempts,
        2 => &mut counts.try_failures,
        3 => &mut counts.waited_nanos,
        4 => &mut counts.wait.sum_nanos,
        5 => &mut counts.hold.sum_nanos,
        6 => &mut usage.misuses,
        _ if index < 7 + BUCKETS => &mut counts.wait.buckets[index - 7],
        _ => &mut counts.hold.buckets[index - 7 - BUCKETS],
    }
}

impl Packed {
    pub fn plus(&self, growth: &Usage) -> Self {
        let mut sum = if self.lines.is_some() || !growth.blame.is_empty() {
            growth.clone()
        } else {
            Usage { counts: growth.counts.clone(), misuses: growth.misuses, ..Usage::default() }
        };
        self.add_to(&mut sum);
        Self::new(&mut sum)
    }

    fn new(usage: &mut Usage) -> Self {
        let (mut bytes, mut len) = ([0; 10 * NUMBERS], 0);
        for index in 0..NUMBERS {
            let value = *number(usage, index);
            if value != 0 {
                let size = value.ilog2() as usize / 8 + 1;
                bytes[len..len + 2].copy_from_slice(&[index as u8, size as u8]);
                bytes[len + 2..len + 10].copy_from_slice(&value.to_le_bytes());
                len += 2 + size;
            }
        }
        let lines = (!usage.blame.is_empty()).then(|| {
            usage.trim(MOST_SITES, &Usage::default());
            Box::new(Lines {
                blame: std::mem::take(&mut usage.blame).into_iter().collect(),
                sites: std::mem::take(&mut usage.sites).into_iter().collect(),
            })
        });
        Self { numbers: bytes[..len].into(), lines }
    }

    pub fn add_to(&self, usage: &mut Usage) {
        self.add_numbers_to(usage);
        if let Some(lines) = &self.lines {
            lines.blame.iter().for_each(|(pair, waited)| usage.add_blame(pair, *waited));
            lines.sites.iter().for_each(|(site, used)| usage.add_site(site, *used));
        }
    }

    fn add_numbers_to(&self, usage: &mut Usage) {
        let mut rest = &*self.numbers;
        while let [index, size, after @ ..] = rest {
            let (bytes, next) = after.split_at(usize::from(*size));
            let value = bytes.iter().rfold(0, |value, byte| value << 8 | u64::from(*byte));
            let number = number(usage, usize::from(*index));
            *number = number.saturating_add(value);
            rest = next;
        }
    }

    /// Without the lines.
    pub fn numbers(&self) -> Usage {
        let mut usage = Usage::default();
        self.add_numbers_to(&mut usage);
        usage
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_survives_and_none_is_left_out() {
        let mut usage = Usage::default();
        (0..NUMBERS).for_each(|index| *number(&mut usage, index) = u64::MAX >> index);
        assert_eq!(Packed::default().plus(&usage).numbers(), usage);
        assert_eq!(size_of_val(&usage.counts), (NUMBERS - 1) * size_of::<u64>());
    }
}
