//! Scrapes, open pages and process churn: `cargo bench -p lockcore-agent --bench soak [MINUTES]`.

#[path = "../tests/agent/support/mod.rs"]
#[allow(dead_code, unused_imports)]
mod support;

use std::time::{Duration, Instant};
use support::{Agent, Subject, region_dir, region_files};

const USUAL_MINUTES: u32 = 10;
/// What a scraper, an open overview and a script ask for, here about four times a second.
const PATHS: [&str; 4] = ["/metrics", "/", "/?window=1h", "/api/v1/locks"];

fn main() {
    let minutes = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(USUAL_MINUTES);
    let dir = region_dir();
    let (agent, start) = (Agent::serve(dir.path(), "--keep-dead 5s"), Instant::now());
    let mut steady = Subject::start(dir.path(), "steady");
    steady.ask("cycle 100 4");
    let mut processes = 0_u32;
    println!("minute processes   MiB descriptors files scrape ms");
    for minute in 1..=minutes {
        while start.elapsed() < minute * Duration::from_secs(60) {
            steady.ask("time hot 2 10 200000");
            for path in PATHS {
                let mut job = Subject::start(dir.path(), "job");
                job.ask(&format!("count lock{} 2 1000", processes % 20));
                agent.get(path);
                processes += 1;
            }
            std::thread::sleep(Duration::from_millis(200));
        }
        let (memory, files) = (agent.status_kib("VmRSS") as f64 / 1024.0, region_files(dir.path()));
        let scrape = |_| (Instant::now(), agent.get("/metrics")).0.elapsed();
        let mut scrapes: [Duration; 9] = std::array::from_fn(scrape);
        scrapes.sort_unstable();
        println!(
            "{minute:>6} {processes:>9} {memory:>5.1} {:>11} {:>5} {:>9.1}",
            agent.descriptors(),
            files.len(),
            scrapes[4].as_secs_f64() * 1e3
        );
    }
}
