//! The colours of heat maps, as numbered levels that each view paints in its own way.

use crate::units;
use crate::view::Measure;

/// How many levels there are above zero.
pub const LEVELS: usize = 9;

/// Where the levels from 2 up start. Level 1 is anything above zero. The steps are about equal in
/// ratio, so that a thousandth of a thread and eight threads both show.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    steps: [f64; LEVELS - 1],
    format: fn(f64) -> String,
}

impl Scale {
    /// For a number of waits in one cell.
    pub const WAITS: Self =
        Self { steps: [2.0, 5.0, 20.0, 100.0, 500.0, 2e3, 1e4, 1e5], format: units::count };

    /// For one of a lock's figures.
    pub fn of(measure: Measure) -> Self {
        match measure {
            Measure::Heat => {
                Self { steps: [0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 8.0], format: units::number }
            }
            Measure::Contended => Self {
                steps: [1e-4, 0.001, 0.01, 0.03, 0.1, 0.25, 0.5, 0.8],
                format: units::percent,
            },
            Measure::Rate => Self {
                steps: [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7],
                format: |rate| units::count(rate) + "/s",
            },
            _ => {
                Self { steps: [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0], format: units::time }
            }
        }
    }

    /// From 0, for nothing at all, to [`LEVELS`].
    ///
    /// ```
    /// use lockcore_dashboard::{scale::Scale, view::Measure};
    /// assert_eq!([0.0, 0.0001, 0.001, 7.0, 8.0].map(|heat| Scale::of(Measure::Heat).level(heat)), [0, 1, 2, 8, 9]);
    /// ```
    pub fn level(&self, value: f64) -> usize {
        // A steady 1 is measured as 0.99999 at times, and should not flicker.
        if value > 0.0 { 1 + self.steps.partition_point(|step| *step <= value * 1.001) } else { 0 }
    }

    /// A value with its unit.
    pub fn show(&self, value: f64) -> String {
        if value > 0.0 { (self.format)(value) } else { "none".into() }
    }

    /// Where each level from 1 up starts.
    pub fn legend(&self) -> impl Iterator<Item = String> {
        std::iter::once(">0".into()).chain(self.steps.map(self.format))
    }
}
