//! `cargo run --release --manifest-path peers/Cargo.toml`
//!
//! Each candidate is a process, so that its memory is its own. They take turns, while a real agent
//! reads. Arguments, if any, pick cases: `one`, `many`, `create`, `first` or a number of threads.

mod locks;
mod worker;

use lockcore_testbed::{Running, Subject, region_dir, status_kib, succeed};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const CANDIDATES: [&str; 8] =
    ["spin", "parking_lot", "std", "SpinLock", "SpinLock,off", "Mutex", "hotpath", "locktick"];

/// The command, the rounds, and the heading.
const CASES: [(&str, usize, &str); 7] = [
    ("one", 201, "one lock, empty section: ns, and times spin"),
    ("many", 201, "round 1,000 named locks: ns, and times spin"),
    ("create", 51, "create, lock, drop: ns, and times spin"),
    ("first", 21, "a process's first lock: µs"),
    ("2", 7, "2 threads: ns, p99.9 wait in µs, and least share"),
    ("8", 7, "8 threads: ns, p99.9 wait in µs, and least share"),
    ("32", 7, "32 threads: ns, p99.9 wait in µs, and least share"),
];

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [command, candidate] = &arguments[..]
        && command == "worker"
    {
        return worker::serve(candidate);
    }
    let (dir, this) = (region_dir(), std::env::current_exe().expect("its own path"));
    let bare = build("target/off", &["--no-default-features"]).join("lockcore-peers");
    let agent = build("../target", &["--manifest-path", "../agent/Cargo.toml"]);
    let mut agent = Subject::command(agent.join("lockcore-agent"), dir.path());
    let _agent =
        Running::start(agent.args(["serve", "--listen", "127.0.0.1:0"]).stderr(Stdio::null()));
    let start = |candidate: &str| {
        let program = if candidate.ends_with(",off") { &bare } else { &this };
        let mut command = Subject::command(program, dir.path());
        Subject::run(command.args(["worker", candidate]).env("HOTPATH_METRICS_SERVER_OFF", "1"))
    };

    println!("Medians, with the 10th and 90th percentile of the rounds.");
    let is_wanted = |case: &str| arguments.is_empty() || arguments.iter().any(|one| one == case);
    for (case, rounds, heading) in CASES.into_iter().filter(|case| is_wanted(case.0)) {
        let (mut workers, mut figures) = (CANDIDATES.map(start), CANDIDATES.map(|_| Vec::new()));
        for _ in 0..rounds {
            for (index, worker) in workers.iter_mut().enumerate() {
                if case == "first" {
                    *worker = start(CANDIDATES[index]);
                }
                let answer = worker.ask(case);
                figures[index].push(answer.split(' ').flat_map(str::parse).collect());
            }
        }
        println!("\n{heading}");
        for ((name, rounds), worker) in CANDIDATES.iter().zip(figures).zip(&workers) {
            println!("{name:<13}{} {:>7.1} MiB at peak", spreads(&rounds), peak(worker));
        }
    }
    if is_wanted("create") {
        let mut worker = start("SpinLock");
        let [before, after] = ["create", "ten million"].map(|case| {
            worker.ask(case);
            peak(&worker)
        });
        println!("\nten million SpinLocks: from {before:.2} MiB to {after:.2}");
    }
}

/// Returns where the results are. Paths start at this crate.
fn build(target: &str, arguments: &[&str]) -> PathBuf {
    let (here, mut cargo) = (Path::new(env!("CARGO_MANIFEST_DIR")), Command::new(env!("CARGO")));
    succeed(
        cargo
            .current_dir(here)
            .args(["build", "--release", "--target-dir", target])
            .args(arguments),
    );
    here.join(target).join("release")
}

fn peak(worker: &Subject) -> f64 {
    status_kib(worker.process.0.id(), "VmHWM") as f64 / 1024.0
}

fn spreads(rounds: &[Vec<f64>]) -> String {
    let column = |index: usize| {
        let mut values: Vec<f64> = rounds.iter().map(|round| round[index]).collect();
        values.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 5, 9].map(|tenths| values[values.len() * tenths / 10]);
        format!("{median:>9.2} {:<21}", format!("({low:.2} to {high:.2})"))
    };
    (0..rounds[0].len()).map(column).collect()
}
