//! Against Prometheus's own tools.

use crate::names::{awkward, subject_with_awkward_names};
use crate::support::*;

#[test]
#[ignore = "needs promtool"]
fn promtool_finds_nothing_wrong() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "--max-series 8");
    assert_eq!(promtool(&["check", "metrics"], &agent.get("/metrics")), "");
    let mut subject = subject_with_awkward_names(dir.path());
    subject.ask("count hot 4 10000");
    subject.ask("names many 10");
    assert_eq!(promtool(&["check", "metrics"], &agent.get("/metrics")), "");
}

#[test]
#[ignore = "needs prometheus"]
fn prometheus_answers_rate_and_quantile_queries() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "");
    let mut subject = subject_with_awkward_names(dir.path());
    // One lock is held all the time, 15 ms at a go, and another has exactly two waiters.
    for command in ["fight busy 3 15000000", "hold stuck", "wait stuck", "wait stuck"] {
        subject.ask(command);
    }
    let prometheus = Prometheus::scraping(&agent);
    eventually("a full range", || prometheus.value("up offset 6s"));

    let near = |query: &str, expected: f64| {
        let value = prometheus.value(query).unwrap();
        assert!((value / expected - 1.0).abs() < 0.15, "{query} is {value}, not {expected}");
    };
    near(r#"rate(lockcore_waited_seconds_total{lock="stuck"}[5s])"#, 2.0);
    // The rate that the region itself shows, between two readings of this test's own.
    let reading =
        || (lock(&read_only_region(dir.path()), "busy").counts.clone(), std::time::Instant::now());
    let (before, start) = reading();
    std::thread::sleep(std::time::Duration::from_secs(5));
    let (after, end) = reading();
    let (growth, seconds) = (after.since(&before), (end - start).as_secs_f64());
    near(
        r#"rate(lockcore_acquisitions_total{lock="busy"}[5s])"#,
        growth.acquisitions as f64 / seconds,
    );
    near(
        r#"rate(lockcore_hold_seconds_sum{lock="busy"}[5s])"#,
        growth.hold.sum_nanos as f64 / 1e9 / seconds,
    );
    let median = r#"histogram_quantile(0.5, rate(lockcore_hold_seconds_bucket{lock="busy"}[5s]))"#;
    near(median, growth.hold.quantile(0.5).unwrap().as_secs_f64());
    assert!(prometheus.value(median) > Some(0.01));

    // At rest, the agent's own quantile and Prometheus's are the same number.
    subject.ask("calm");
    let p99 = reading().0.wait.quantile(0.99).unwrap().as_secs_f64();
    let query = r#"histogram_quantile(0.99, lockcore_wait_seconds_bucket{lock="busy"})"#;
    eventually("the same p99", || {
        prometheus.value(query).filter(|value| (value - p99).abs() < 1e-8)
    });

    let series = prometheus.query("lockcore_acquisitions_total == 3");
    assert!(
        awkward().iter().all(|(_, shown)| series.iter().any(|one| one["metric"]["lock"] == *shown))
    );
}
