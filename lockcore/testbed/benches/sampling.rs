//! How near the sampled sum of holds comes to the sum with `LOCKCORE_HOLD=exact`.
//!
//! `cargo bench -p lockcore-testbed --bench sampling`. The two modes take turns, each in a process
//! of its own, on one lock that is held for about a microsecond.

use lockcore_testbed::{Subject, lock, program, read_only_region, region_dir};

const ROUNDS: usize = 9;

/// The seconds held that the region reports.
fn held(mode: &str, threads: u32) -> f64 {
    let dir = region_dir();
    let mut command = Subject::command(program("subject"), dir.path());
    let mut subject = Subject::run(command.env("LOCKCORE_HOLD", mode));
    subject.ask(&format!("time hot {threads} {} 1000", 400_000 / threads));
    subject.finish();
    lock(&read_only_region(dir.path()), "hot").counts.hold.sum_nanos as f64 / 1e9
}

fn main() {
    println!("threads  sampled / exact: median, least, most");
    for threads in [1, 2, 4] {
        let ratio = |_| held("adaptive", threads) / held("exact", threads);
        let mut ratios: Vec<f64> = (0..ROUNDS).map(ratio).collect();
        ratios.sort_by(f64::total_cmp);
        let [least, median, most] = [0, ROUNDS / 2, ROUNDS - 1].map(|round| ratios[round]);
        println!("{threads:>7}  {median:.3}  {least:.3}  {most:.3}");
    }
}
