//! Scrapes, open pages and process churn: `cargo bench -p lockcore-agent --bench soak [MINUTES]`.

#[path = "../tests/agent/support/mod.rs"]
#[allow(dead_code, unused_imports)]
mod support;

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};
use support::{Agent, Subject, region_dir, region_files};

const USUAL_MINUTES: u32 = 10;
const MINUTE: Duration = Duration::from_mins(1);
/// What two scrapers, four open pages and a script ask for, all at once.
const PATHS: [&str; 7] = [
    "/metrics",
    "/metrics",
    "/",
    "/?window=1h",
    "/lock?app=steady&lock=hot&window=15m",
    "/processes",
    "/api/v1/locks?window=5m",
];
/// Between one client's requests, and between batches of processes.
const PAUSE: Duration = Duration::from_millis(200);

fn main() {
    let minutes = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(USUAL_MINUTES);
    let dir = region_dir();
    let (agent, start) = (&Agent::serve(dir.path(), "--keep-dead 5s"), Instant::now());
    let mut steady = Subject::start(dir.path(), "steady");
    steady.ask("cycle 100 4");
    steady.ask("count hot 1 1");
    agent.get("/metrics");
    let mut processes = 0;
    println!("minute processes    MiB of it heap descriptors files scrape ms");
    for minute in 1..=minutes {
        let goes_on = || start.elapsed() < minute * MINUTE;
        thread::scope(|scope| {
            for path in PATHS {
                scope.spawn(move || {
                    while goes_on() {
                        agent.get(path);
                        thread::sleep(PAUSE);
                    }
                });
            }
            while goes_on() {
                steady.ask("time hot 2 10 200000");
                for _ in 0..4 {
                    run_job(dir.path(), processes);
                    processes += 1;
                }
                thread::sleep(PAUSE);
            }
        });
        println!("{minute:>6} {processes:>9} {}", state(agent, dir.path()));
    }
}

/// A short process, which is killed when it is done.
fn run_job(dir: &Path, number: u32) {
    Subject::start(dir, "job").ask(&format!("count lock{} 2 1000", number % 20));
}

fn state(agent: &Agent, dir: &Path) -> String {
    let [memory, heap] = ["VmRSS", "RssAnon"].map(|field| agent.status_kib(field) as f64 / 1024.0);
    let scrape = |_| (Instant::now(), agent.get("/metrics")).0.elapsed();
    let mut scrapes: [Duration; 9] = std::array::from_fn(scrape);
    scrapes.sort_unstable();
    format!(
        "{memory:>6.2} {heap:>10.2} {:>11} {:>5} {:>9.1}",
        agent.descriptors(),
        region_files(dir).len(),
        scrapes[4].as_secs_f64() * 1e3
    )
}
