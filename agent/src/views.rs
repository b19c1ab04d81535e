//! The monitor's state as the data that pages and the JSON API show.

use crate::alerts::Alert;
use crate::figures::{figures, heat, seconds};
use crate::history::{COLUMNS, WINDOW};
use crate::monitor::Monitor;
use crate::totals::{LockId, LockKey};
use lockcore::reader::Counts;
use lockcore_dashboard::{units, view};
use std::time::SystemTime;

/// How many rows the heat map has.
const ROWS: usize = 30;
/// How many problems a page lists.
const PROBLEMS: usize = 10;

/// Every lock, hottest first.
pub fn locks(monitor: &Monitor) -> view::Locks {
    let locks = ranked(monitor).into_iter().map(|(_, lock)| lock).collect();
    view::Locks { window_seconds: WINDOW.as_secs_f64(), locks }
}

pub fn overview(monitor: &Monitor) -> view::Overview {
    let mut locks = ranked(monitor);
    locks.retain(|(_, lock)| lock.observed_seconds > 0.0);
    let more = locks.len().saturating_sub(ROWS);
    let rows = locks.into_iter().take(ROWS).map(|(id, lock)| {
        let strip = monitor.history.strip(id).into_iter();
        view::Row {
            lock,
            cells: strip.map(|span| span.map(|span| heat(&span.counts, span.length))).collect(),
        }
    });
    let directories = monitor.discovery.directories();
    let files = monitor.discovery.problems().map(|problem| problem.message.clone());
    let mut problems: Vec<String> = files.collect();
    problems.sort_unstable();
    problems.splice(..0, directories.iter().filter_map(|dir| dir.problem.clone()));
    problems.truncate(PROBLEMS);
    view::Overview {
        rows: rows.collect(),
        more,
        step_seconds: WINDOW.as_secs_f64() / COLUMNS as f64,
        refresh_seconds: monitor.interval.as_secs_f64().clamp(0.25, 5.0),
        processes: monitor.discovery.live(),
        directories: directories.iter().map(|dir| dir.path.display().to_string()).collect(),
        problems,
        alerts: alerts(monitor).alerts,
    }
}

pub fn alerts(monitor: &Monitor) -> view::Alerts {
    let threshold = monitor.alerts.rule.threshold;
    let describe = |alert: &Alert| view::Alert {
        rule: "LockHot".into(),
        state: if alert.ended.is_some() { "resolved" } else { "firing" },
        name: name(&alert.key),
        value: alert.value,
        threshold,
        summary: format!(
            "{} in {} keeps {} threads waiting (threshold {threshold})",
            alert.key.lock,
            alert.key.app,
            units::heat(alert.value),
        ),
        starts_at: timestamp(alert.started),
        ends_at: alert.ended.map(timestamp),
    };
    view::Alerts {
        alerts: monitor.alerts.firing().map(describe).collect(),
        resolved: monitor.alerts.resolved.iter().map(describe).collect(),
    }
}

fn ranked(monitor: &Monitor) -> Vec<(LockId, view::Lock)> {
    let (mut spans, now) = (monitor.history.spans(), monitor.totals.now());
    let in_use = monitor
        .totals
        .locks()
        .filter(|(_, lock)| !lock.is_other() || lock.total != Counts::default());
    let mut locks: Vec<(LockId, view::Lock)> = in_use
        .map(|(id, lock)| {
            let span = spans.remove(&id).unwrap_or_default();
            let now = now.get(&id).copied().unwrap_or_default();
            let view = view::Lock {
                name: name(&lock.key),
                kind: lock.kind,
                defined_at: lock.defined_at.clone(),
                figures: figures(&span.counts, span.length),
                observed_seconds: span.length.as_secs_f64(),
                waiters: now.waiters,
                oldest_wait_seconds: now.oldest_wait.as_secs_f64(),
                totals: totals(&lock.total),
            };
            (id, view)
        })
        .collect();
    locks.sort_unstable_by(|(_, a), (_, b)| {
        b.figures.heat.total_cmp(&a.figures.heat).then_with(|| a.name.cmp(&b.name))
    });
    locks
}

fn name(key: &LockKey) -> view::LockName {
    view::LockName { app: key.app.clone(), lock: key.lock.clone(), mode: key.mode.as_str() }
}

fn totals(counts: &Counts) -> view::Totals {
    view::Totals {
        acquisitions: counts.acquisitions,
        contentions: counts.contentions(),
        failed_attempts: counts.failed_attempts,
        try_failures: counts.try_failures,
        wait_seconds: seconds(counts.waited_nanos),
        hold_seconds: seconds(counts.hold.sum_nanos),
    }
}

fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}
