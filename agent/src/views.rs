//! The monitor's state as the data that pages and the JSON API show.

use crate::alerts::Alert;
use crate::figures::{figures, heat, seconds};
use crate::history::{COLUMNS, WINDOW};
use crate::monitor::Monitor;
use crate::totals::{LockId, LockKey};
use crate::usage::{Site, Usage};
use lockcore::reader::{Counts, Thread, Waiter};
use lockcore_dashboard::{units, view};
use std::collections::HashMap;
use std::time::SystemTime;

/// How many rows the heat map has.
const ROWS: usize = 30;
/// How many problems a page lists.
const PROBLEMS: usize = 10;

/// Every lock, hottest first.
pub fn locks(monitor: &Monitor) -> view::Locks {
    let locks = ranked(monitor).into_iter().map(|(_, lock)| lock).collect();
    view::Locks { window_seconds: WINDOW.as_secs_f64(), locks, deadlocks: deadlocks(monitor) }
}

pub fn overview(monitor: &Monitor) -> view::Overview {
    let mut locks = ranked(monitor);
    locks.retain(|(_, lock)| lock.observed_seconds > 0.0);
    let more = locks.len().saturating_sub(ROWS);
    let rows = locks.into_iter().take(ROWS).map(|(id, lock)| {
        let strip = monitor.history.strip(id).into_iter();
        view::Row {
            lock,
            cells: strip
                .map(|span| span.map(|span| heat(&span.usage.counts, span.length)))
                .collect(),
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
        deadlocks: deadlocks(monitor),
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
    let mut activity = activity(monitor);
    let in_use = monitor
        .totals
        .locks()
        .filter(|(_, lock)| !lock.is_other() || lock.total.counts != Counts::default());
    let mut locks: Vec<(LockId, view::Lock)> = in_use
        .map(|(id, lock)| {
            let span = spans.remove(&id).unwrap_or_default();
            let now = now.get(&id).copied().unwrap_or_default();
            let view = view::Lock {
                name: name(&lock.key),
                kind: lock.kind,
                defined_at: lock.defined_at.clone(),
                figures: figures(&span.usage.counts, span.length),
                observed_seconds: span.length.as_secs_f64(),
                waiters: now.waiters,
                oldest_wait_seconds: now.oldest_wait.as_secs_f64(),
                totals: totals(&lock.total.counts),
                oldest_hold_seconds: now.oldest_hold.as_secs_f64(),
                lines: lines(&lock.total),
                activity: activity.remove(&id).unwrap_or_default(),
            };
            (id, view)
        })
        .collect();
    locks.sort_unstable_by(|(_, a), (_, b)| {
        b.figures.heat.total_cmp(&a.figures.heat).then_with(|| a.name.cmp(&b.name))
    });
    locks
}

fn deadlocks(monitor: &Monitor) -> Vec<view::Deadlock> {
    let of_member = monitor.totals.members.values().flat_map(|member| {
        member.deadlocks.iter().map(move |deadlock| {
            let step = |(index, wait): &(usize, Waiter)| {
                let lock = &member.locks[*index].seen;
                view::Step {
                    lock: lock.name.clone(),
                    mode: lock.mode.as_str(),
                    wait: waiter(member.process.pid, wait),
                }
            };
            let cycle = deadlock.cycle.iter().map(step).collect();
            view::Deadlock { app: member.app.clone(), pid: member.process.pid, cycle }
        })
    });
    of_member.collect()
}

/// Who holds and who waits, oldest first.
fn activity(monitor: &Monitor) -> HashMap<LockId, view::Activity> {
    let mut all = HashMap::<LockId, view::Activity>::new();
    for (member, lock) in monitor.totals.in_use() {
        let (pid, activity) = (member.process.pid, all.entry(lock.id).or_default());
        activity.waiting.extend(lock.seen.waiters.iter().map(|wait| waiter(pid, wait)));
        activity.holding.extend(lock.seen.holders.iter().map(|hold| view::Holder {
            party: party(pid, &hold.thread, &hold.site),
            age_seconds: hold.age.as_secs_f64(),
            age_is_exact: hold.is_timed,
        }));
    }
    for activity in all.values_mut() {
        activity.waiting.sort_by(|a, b| b.age_seconds.total_cmp(&a.age_seconds));
        activity.holding.sort_by(|a, b| b.age_seconds.total_cmp(&a.age_seconds));
    }
    all
}

fn party(pid: u32, thread: &Thread, site: &Site) -> view::Party {
    view::Party { pid, tid: thread.tid, thread: thread.name.clone(), site: site.clone() }
}

fn waiter(pid: u32, wait: &Waiter) -> view::Waiter {
    view::Waiter {
        party: party(pid, &wait.thread, &wait.site),
        age_seconds: wait.age.as_secs_f64(),
        behind: wait.behind.as_ref().map(|(thread, site)| party(pid, thread, site)),
    }
}

fn lines(usage: &Usage) -> view::Lines {
    let blame = usage.blame.iter().map(|(pair, waited)| view::Blame {
        holder_site: pair.holder.clone(),
        waiter_site: pair.waiter.clone(),
        seconds: seconds(*waited),
    });
    let sites = usage.sites.iter().map(|(site, used)| view::Site {
        site: site.clone(),
        acquisitions: used.acquisitions,
        hold_seconds: seconds(used.held_nanos),
    });
    let mut lines = view::Lines { blame: blame.collect(), sites: sites.collect() };
    lines.blame.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    lines.sites.sort_by(|a, b| b.hold_seconds.total_cmp(&a.hold_seconds));
    lines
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
