//! `cargo run --release --manifest-path peers/Cargo.toml`
//!
//! Each candidate is a process, so that its memory is its own. They take turns, while a real agent
//! reads. Arguments, if any, pick [`CASES`] by name.

mod locks;
mod worker;

use lockcore_testbed::{Running, Subject, region_dir, status_kib, succeed};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The first three are the locks that do no profiling.
const CANDIDATES: [&str; 9] = [
    "spin",
    "parking_lot",
    "std",
    "spin,padded",
    "SpinLock",
    "SpinLock,off",
    "Mutex",
    "hotpath",
    "locktick",
];

/// The name, the worker's command, the rounds, and the heading. A command of numbers has the
/// threads, the steps of work inside and outside the lock, and the milliseconds of a round.
const CASES: [(&str, &str, usize, &str); 10] = [
    ("one", "one", 201, "one lock, empty section: ns, and times spin"),
    ("many", "many", 201, "round 1,000 named locks: ns, and times spin"),
    ("create", "create", 51, "create, lock, drop: ns, and times spin"),
    ("first", "first", 21, "a process's first lock: µs"),
    ("1", "1 28 144 20", 11, "1 thread"),
    ("2", "2 28 144 20", 61, "2 threads"),
    ("8", "8 28 144 100", 21, "8 threads"),
    ("32", "32 28 144 500", 15, "32 threads"),
    ("half", "2 14 72 20", 61, "2 threads, half the work"),
    ("sixth", "2 4 24 20", 61, "2 threads, a sixth of the work"),
];
const CONTENDED: &str = ": ns, p99.9 wait in µs, least share, and times the best unprofiled lock";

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
    for (_, case, rounds, heading) in CASES.into_iter().filter(|case| is_wanted(case.0)) {
        let (mut figures, peaks) = take_turns(case, rounds, start);
        let is_contended = case.starts_with(char::is_numeric);
        if is_contended {
            add_ratio_to_best(&mut figures);
        }
        println!("\n{heading}{}", if is_contended { CONTENDED } else { "" });
        print(figures, peaks);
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

/// One candidate's figures in each round.
type Rounds = Vec<Vec<f64>>;

/// Returns each candidate's rounds, and its peak memory.
fn take_turns(
    case: &str,
    rounds: usize,
    start: impl Fn(&str) -> Subject,
) -> (Vec<Rounds>, Vec<f64>) {
    let (mut workers, mut figures) = (CANDIDATES.map(&start), vec![Vec::new(); CANDIDATES.len()]);
    for _ in 0..rounds {
        for (index, worker) in workers.iter_mut().enumerate() {
            if case == "first" {
                *worker = start(CANDIDATES[index]);
            }
            figures[index].push(worker.ask(case).split(' ').flat_map(str::parse).collect());
        }
    }
    (figures, workers.iter().map(peak).collect())
}

/// Each round's time over that, in the same round, of the unprofiled lock with the best median.
fn add_ratio_to_best(figures: &mut [Rounds]) {
    let median = |rounds: &&Rounds| spread(rounds, 0)[1];
    let best = figures[..3].iter().min_by(|a, b| median(a).total_cmp(&median(b)));
    let best = best.expect("three candidates").clone();
    for (round, best) in figures.iter_mut().flat_map(|rounds| rounds.iter_mut().zip(&best)) {
        round.push(round[0] / best[0]);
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

/// The 10th percentile, the median and the 90th of one figure.
fn spread(rounds: &Rounds, index: usize) -> [f64; 3] {
    let mut values: Vec<f64> = rounds.iter().map(|round| round[index]).collect();
    values.sort_by(f64::total_cmp);
    [1, 5, 9].map(|tenths| values[values.len() * tenths / 10])
}

fn print(figures: Vec<Rounds>, peaks: Vec<f64>) {
    for ((name, rounds), peak) in CANDIDATES.iter().zip(figures).zip(peaks) {
        let column = |index: usize| {
            let [low, median, high] = spread(&rounds, index);
            format!("{median:>9.2} {:<21}", format!("({low:.2} to {high:.2})"))
        };
        let columns: String = (0..rounds[0].len()).map(column).collect();
        println!("{name:<13}{columns} {peak:>7.1} MiB at peak");
    }
}
