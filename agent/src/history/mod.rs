//! The growth of each lock over time, in bounded memory.
//!
//! A window is [`COLUMNS`] columns, and a column keeps the [`MAX_CELLS`] locks that cost most in it.

mod packed;

use crate::figures::cost;
use crate::totals::LockId;
use crate::usage::Usage;
use packed::Packed;
use std::collections::{HashMap, VecDeque};
use std::time::Duration;

pub const COLUMNS: usize = 60;
pub const WINDOW: Duration = Duration::from_mins(1);
const MAX_CELLS: usize = 2000;

#[derive(Default)]
pub struct History {
    /// Newest first. The first may still grow.
    columns: VecDeque<Column>,
}

#[derive(Default)]
struct Column {
    length: Duration,
    /// By id. A lock that no process had at the time is absent; an idle one has zeros.
    cells: Vec<(LockId, Packed)>,
}

/// What happened, and the time over which it did.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Span {
    pub usage: Usage,
    pub length: Duration,
}

impl History {
    /// Adds an interval. `growth` is in the order of ids.
    pub fn push(&mut self, growth: &[(LockId, Box<Usage>)], length: Duration) {
        let width = WINDOW / COLUMNS as u32;
        // Intervals jitter, so a column is full once it is nearer its width than it would be after.
        if self.columns.front().is_none_or(|column| column.length + length / 2 > width) {
            self.columns.push_front(Column::default());
        }
        self.columns[0].add(growth, length);
        let mut age = Duration::ZERO;
        self.columns.retain(|column| {
            let starts_inside = age + width / 2 < WINDOW;
            age += column.length;
            starts_inside
        });
    }

    /// Each lock over the window, or over the part of it since the lock first appeared.
    pub fn spans(&self) -> HashMap<LockId, Span> {
        let mut spans = HashMap::<LockId, Span>::new();
        let mut age = Duration::ZERO;
        for column in &self.columns {
            age += column.length;
            for (id, cell) in &column.cells {
                let span = spans.entry(*id).or_default();
                cell.add_to(&mut span.usage);
                span.length = age;
            }
        }
        spans
    }

    /// The counts of one lock in [`COLUMNS`] equal steps, oldest first. `None` is no data, which is not zero.
    pub fn strip(&self, id: LockId) -> Vec<Option<Span>> {
        let width = WINDOW / COLUMNS as u32;
        let mut strip = Vec::with_capacity(COLUMNS);
        for column in &self.columns {
            // A column is wider than a step if the interval is, or if the agent was stopped.
            let steps = column.length.div_duration_f64(width).round().max(1.0) as usize;
            strip.extend(std::iter::repeat_n(column.span(id), steps.min(COLUMNS)));
        }
        strip.resize(COLUMNS, None);
        strip.reverse();
        strip
    }
}

impl Column {
    fn add(&mut self, growth: &[(LockId, Box<Usage>)], length: Duration) {
        self.length += length;
        let mut earlier = std::mem::take(&mut self.cells).into_iter().peekable();
        for (id, usage) in growth {
            self.cells.extend(std::iter::from_fn(|| earlier.next_if(|(other, _)| other < id)));
            let mut sum = Usage::clone(usage);
            if let Some((_, cell)) = earlier.next_if(|(other, _)| other == id) {
                cell.add_to(&mut sum);
            }
            self.cells.push((*id, Packed::new(sum)));
        }
        self.cells.extend(earlier);
        if self.cells.len() > MAX_CELLS {
            self.cells.sort_by_cached_key(|(_, cell)| std::cmp::Reverse(cost(&cell.counts())));
            self.cells.truncate(MAX_CELLS);
            self.cells.sort_unstable_by_key(|(id, _)| *id);
        }
        self.cells.shrink_to_fit();
    }

    fn span(&self, id: LockId) -> Option<Span> {
        let position = self.cells.binary_search_by_key(&id, |(id, _)| *id).ok()?;
        Some(Span {
            usage: Usage { counts: self.cells[position].1.counts(), ..Usage::default() },
            length: self.length,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn waited(id: u64, nanos: u64) -> (LockId, Box<Usage>) {
        let mut usage = Box::<Usage>::default();
        usage.counts.waited_nanos = nanos;
        (LockId(id), usage)
    }

    fn waits(history: &History, id: u64) -> Vec<Option<u64>> {
        let strip = history.strip(LockId(id));
        strip.into_iter().map(|span| Some(span?.usage.counts.waited_nanos)).collect()
    }

    #[test]
    fn no_data_differs_from_no_contention() {
        let mut history = History::default();
        history.push(&[waited(1, 7)], SECOND);
        history.push(&[], SECOND);
        history.push(&[waited(1, 0)], SECOND);
        assert_eq!(waits(&history, 1)[56..], [None, Some(7), None, Some(0)]);
    }

    #[test]
    fn the_window_forgets_and_a_young_lock_is_measured_over_its_own_life() {
        let mut history = History::default();
        (0..200).for_each(|_| history.push(&[waited(1, 1)], SECOND));
        (0..5).for_each(|_| history.push(&[waited(1, 1), waited(2, 10)], SECOND));
        let spans = history.spans();
        assert_eq!(
            (spans[&LockId(1)].usage.counts.waited_nanos, spans[&LockId(1)].length),
            (60, WINDOW)
        );
        assert_eq!(
            (spans[&LockId(2)].usage.counts.waited_nanos, spans[&LockId(2)].length),
            (50, 5 * SECOND)
        );
    }

    #[test]
    fn short_intervals_share_a_column_and_long_ones_fill_several() {
        let mut history = History::default();
        (0..8).for_each(|n| history.push(&[waited(n % 2, 1), waited(2, 1)], SECOND / 4));
        history.push(&[waited(2, 9)], 2 * SECOND);
        assert_eq!(waits(&history, 2)[55..], [None, Some(4), Some(4), Some(9), Some(9)]);
        assert_eq!(waits(&history, 1)[56..], [Some(2), Some(2), None, None]);
    }

    #[test]
    fn a_full_column_keeps_the_locks_that_cost_most() {
        let mut history = History::default();
        history.push(&(0..5000).map(|id| waited(id, id)).collect::<Vec<_>>(), SECOND);
        assert_eq!(history.spans().len(), MAX_CELLS);
        assert_eq!((waits(&history, 4999)[59], waits(&history, 0)[59]), (Some(4999), None));
    }
}
