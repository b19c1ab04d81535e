//! The C library, and what is the same by both routes for C and C++.

use crate::support::native::{Link, compile, marked, preload};
use crate::support::*;
use serde_json::Value;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;

/// A program that is linked with lockcore, or else under the preload.
pub fn command(program: &Path, link: Link, dir: &Path) -> Command {
    let mut command = Subject::command(program, dir);
    command.envs((link == Link::Plain).then(|| ("LD_PRELOAD", preload())));
    command
}

pub fn report(dir: &Path) -> Value {
    serde_json::from_str(&succeed(agent_command().args(["report", "--json", "--dir"]).arg(dir)))
        .unwrap()
}

/// The first lock in that mode whose name contains `name`.
#[track_caller]
pub fn named<'a>(report: &'a Value, name: &str, mode: &str) -> &'a Value {
    let locks = report["locks"].as_array().unwrap();
    let found = locks
        .iter()
        .find(|lock| lock["lock"].as_str().unwrap().contains(name) && lock["mode"] == mode);
    found.unwrap_or_else(|| {
        panic!("no {name} in {:?}", locks.iter().map(|lock| &lock["lock"]).collect::<Vec<_>>())
    })
}

#[track_caller]
fn assert_at(site: &Value, source: &str, mark: &str) {
    let line = site.as_str().unwrap().split(' ').next().unwrap();
    assert!(line.ends_with(&marked(source, mark)), "{site} is not {mark}");
}

#[test]
fn every_function_works_in_every_build_and_the_header_matches_the_library() {
    for link in [Link::Static, Link::Shared, Link::Checking, Link::Disabled] {
        let (dir, program) = (region_dir(), compile("library.c", link, &[]));
        assert_eq!(succeed(&mut command(&program.path, link, dir.path())), "", "{link:?}");
        if link == Link::Disabled {
            assert_eq!(region_files(dir.path()).len(), 0);
            continue;
        }
        let report = report(dir.path());
        for (name, mode) in [("counter", "exclusive"), ("table", "exclusive"), ("table", "shared")]
        {
            assert_eq!(named(&report, name, mode)["acquisitions"], 40_000);
        }
        assert_eq!(named(&report, "made.later", "exclusive")["totals"]["try_failures"], 1);
        assert_eq!(named(&report, &marked("library.c", "unnamed"), "shared")["acquisitions"], 1);
    }
}

#[test]
fn the_header_counts_repeats_itself_unless_every_hold_is_timed_or_checked() {
    for (link, hold, is_inlined) in [
        (Link::Shared, "adaptive", true),
        (Link::Shared, "exact", false),
        (Link::Checking, "adaptive", false),
    ] {
        let program = compile("inlined.c", link, &["-Wl,--wrap=lockcore_spin_take_"]);
        let dir = region_dir();
        let calls = succeed(command(&program.path, link, dir.path()).env("LOCKCORE_HOLD", hold));
        let calls: u32 = calls.trim().parse().unwrap();
        assert_eq!(calls < 1_000_000, is_inlined, "{link:?} {hold}: {calls}");
        assert_eq!(named(&report(dir.path()), "inlined", "exclusive")["acquisitions"], 1_000_001);
    }
}

#[test]
fn the_checking_build_reports_a_wrong_release_and_a_relock_aborts() {
    let (dir, program) = (region_dir(), compile("library.c", Link::Checking, &[]));
    for (misuse, fault) in
        [("free", "while it is free"), ("foreign", "by a thread that does not hold it")]
    {
        let said = succeed(command(&program.path, Link::Checking, dir.path()).arg(misuse));
        assert!(
            said.trim_end().ends_with(&format!("{} {fault}", marked("library.c", "releases"))),
            "{said}"
        );
    }
    assert_eq!(named(&report(dir.path()), "counter", "exclusive")["misuses"], 2);

    let program = compile("library.c", Link::Static, &[]);
    let output = command(&program.path, Link::Static, dir.path())
        .arg("twice")
        .current_dir(dir.path())
        .output()
        .unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.signal(), Some(rustix::process::Signal::ABORT.as_raw()));
    assert!(
        ["first", "second"].iter().all(|mark| said.contains(&marked("library.c", mark))),
        "{said}"
    );
}

#[test]
fn a_planted_hot_lock_and_deadlock_get_their_lines_by_both_routes() {
    for link in [Link::Static, Link::Plain] {
        let (dir, program) = (region_dir(), compile("planted.c", link, &[]));
        let agent = Agent::serve(dir.path(), "");
        succeed(command(&program.path, link, dir.path()).arg("hot"));
        let hot = agent.json("/api/v1/locks?q=book")["locks"][0].take();
        assert_eq!((&hot["lock"], &hot["totals"]["acquisitions"]), (&"book".into(), &250.into()));
        assert_at(&hot["blame"][0]["holder_site"], "planted.c", "long hold");
        assert_at(&hot["blame"][0]["waiter_site"], "planted.c", "short hold");
        assert!(
            link != Link::Plain
                || hot["blame"][0]["holder_site"].as_str().unwrap().ends_with(" (rebuild)")
        );

        let _stuck = Running::start(command(&program.path, link, dir.path()).arg("deadlock"));
        let cycle = eventually("the deadlock", || {
            agent.json("/api/v1/deadlocks")["deadlocks"][0]["cycle"].as_array().cloned()
        });
        assert_eq!(cycle.len(), 2);
        for step in cycle {
            let lock = step["lock"].as_str().unwrap();
            assert_at(&step["site"], "planted.c", &format!("wants {lock}"));
            assert_at(&step["behind"]["site"], "planted.c", &format!("holds {lock}"));
        }
    }
}

#[test]
#[ignore = "needs a C++ compiler"]
fn standard_guards_are_blamed_on_the_programs_own_lines_by_both_routes() {
    succeed(&mut Command::new(&compile("guards.cc", Link::Disabled, &[]).path));
    for link in [Link::Shared, Link::Plain] {
        let (dir, program) = (region_dir(), compile("guards.cc", link, &[]));
        succeed(&mut command(&program.path, link, dir.path()));
        let report = report(dir.path());
        for (name, mode, mark) in
            [("shop::till", "exclusive", "sells"), ("shop::prices", "shared", "reads")]
        {
            let sites = named(&report, name, mode)["sites"].as_array().unwrap();
            assert_at(
                &sites.iter().find(|site| site["acquisitions"] == 10_000).unwrap()["site"],
                "guards.cc",
                mark,
            );
        }
        for mark in ["one kind of object", "another kind of object"] {
            assert_eq!(
                named(&report, &marked("guards.cc", mark), "exclusive")["acquisitions"],
                3,
                "{link:?}"
            );
        }
    }
}
