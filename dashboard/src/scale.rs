//! The colours of the heat map, as numbered levels that the style sheet paints.

/// Where each level after "none" starts, in waiting threads. The steps are about equal in ratio, so
/// that 0.001 and 8 both show.
pub const HEAT_STEPS: [f64; 9] = [0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];

/// Zero for no waiting at all.
pub fn level(heat: &f64) -> usize {
    if *heat > 0.0 { HEAT_STEPS.partition_point(|step| step <= heat) } else { 0 }
}
