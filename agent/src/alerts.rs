//! Fires when a lock's heat stays over a threshold, and resolves when it has stayed under it.

use crate::totals::LockKey;
use lockcore_dashboard::units;
use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, SystemTime};

/// How long the heat must stay under the threshold, unless the rule's own time is shorter.
const CALM: Duration = Duration::from_secs(5);
const RESOLVED_KEPT: usize = 50;

pub struct HeatRule {
    pub threshold: f64,
    pub lasts: Duration,
}

#[derive(Clone, Debug)]
pub struct Alert {
    pub key: LockKey,
    /// The heat of the last interval that was over the threshold.
    pub value: f64,
    pub started: SystemTime,
    pub ended: Option<SystemTime>,
}

/// A lock that is over the threshold, or was a moment ago.
#[derive(Default)]
struct Watch {
    over: Duration,
    under: Duration,
    firing: Option<Alert>,
}

pub struct Alerts {
    pub rule: HeatRule,
    watches: BTreeMap<LockKey, Watch>,
    /// Newest first.
    pub resolved: VecDeque<Alert>,
}

impl Alerts {
    pub fn new(rule: HeatRule) -> Self {
        Self { rule, watches: BTreeMap::new(), resolved: VecDeque::new() }
    }

    /// Takes the heats of an interval that was `length` long. A lock that is left out has none.
    pub fn evaluate<'a>(
        &mut self,
        heats: impl Iterator<Item = (&'a LockKey, f64)>,
        length: Duration,
        now: SystemTime,
    ) {
        let HeatRule { threshold, lasts } = self.rule;
        self.watches.values_mut().for_each(|watch| watch.under += length);
        for (key, value) in heats.filter(|(_, heat)| *heat > threshold) {
            let watch = self.watches.entry(key.clone()).or_default();
            (watch.over, watch.under) = (watch.over + length, Duration::ZERO);
            if let Some(alert) = &mut watch.firing {
                alert.value = value;
            } else if watch.over >= lasts {
                let heat = units::heat(value);
                tracing::warn!(app = ?key.app, lock = ?key.lock, %heat, threshold, "alert firing");
                watch.firing = Some(Alert { key: key.clone(), value, started: now, ended: None });
            }
        }
        self.watches.retain(|key, watch| {
            let is_calm = !watch.under.is_zero() && watch.under >= lasts.min(CALM);
            if let Some(alert) = watch.firing.take_if(|_| is_calm) {
                tracing::info!(app = ?key.app, lock = ?key.lock, "alert resolved");
                self.resolved.push_front(Alert { ended: Some(now), ..alert });
            }
            watch.under.is_zero() || watch.firing.is_some()
        });
        self.resolved.truncate(RESOLVED_KEPT);
    }

    pub fn firing(&self) -> impl Iterator<Item = &Alert> {
        self.watches.values().filter_map(|watch| watch.firing.as_ref())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One character for each second: `#` if the alert fires after it.
    fn run(heats: &[Option<f64>]) -> (String, usize) {
        let mut alerts = Alerts::new(HeatRule { threshold: 0.5, lasts: Duration::from_secs(3) });
        let key = LockKey { app: "app".into(), lock: "lock".into(), mode: Default::default() };
        let states = heats.iter().map(|heat| {
            let heats = heat.map(|heat| (&key, heat)).into_iter();
            alerts.evaluate(heats, Duration::from_secs(1), SystemTime::UNIX_EPOCH);
            if alerts.firing().count() == 1 { '#' } else { '.' }
        });
        (states.collect(), alerts.resolved.len())
    }

    #[test]
    fn fires_only_when_the_heat_stays_over() {
        assert_eq!(run(&[1.0, 1.0, 0.5, 1.0, 1.0, 1.0].map(Some)), (".....#".into(), 0));
    }

    #[test]
    fn a_dip_does_not_resolve_and_calm_does() {
        let heats = [1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0].map(Some);
        assert_eq!(run(&heats), ("..######..".into(), 1));
    }

    #[test]
    fn resolves_when_the_lock_is_gone() {
        let heats = [Some(1.0), Some(1.0), Some(1.0), None, None, None];
        assert_eq!(run(&heats), ("..###.".into(), 1));
    }
}
