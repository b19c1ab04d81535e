//! The deployment files, as far as they can be checked without Docker, systemd or a cluster.

use crate::support::*;
use std::process::Command;

const UNIT: &str = "deploy/systemd/lockcore-agent.service";
const MANIFESTS: [&str; 2] = ["deploy/kubernetes/daemonset.yaml", "deploy/kubernetes/sidecar.yaml"];

fn tool(name: &str) -> Command {
    let mut command = Command::new(name);
    command.current_dir(shipped(""));
    command
}

fn words(path: &str) -> Vec<String> {
    let text = std::fs::read_to_string(shipped(path)).unwrap();
    let lines = text.lines().filter(|line| {
        !line.trim_start().starts_with('#') && !line.starts_with("RUN") && !line.starts_with("COPY")
    });
    lines
        .flat_map(|line| line.split([' ', ',', '[', ']', '"', '{', '}', ':']))
        .map(String::from)
        .collect()
}

#[test]
#[ignore = "needs docker-compose, amtool, systemd-analyze and kubernetes-validate"]
fn each_file_passes_its_validator() {
    let compose = succeed(tool("docker-compose").arg("config"));
    assert_eq!(
        [compose.matches("127.0.0.1:").count() - 1, compose.matches("    user: ").count()],
        [4, 5],
        "{compose}"
    );
    succeed(tool("amtool").args(["check-config", "deploy/alertmanager.yml"]));
    let manifests = succeed(tool("kubernetes-validate").arg("--strict").args(MANIFESTS));
    assert_eq!(manifests.matches("passed").count(), 2, "{manifests}");

    // It checks that the program exists, so it is given the one that was built.
    let dir = tempfile::tempdir().unwrap();
    let (unit, text) = (
        dir.path().join("lockcore-agent.service"),
        std::fs::read_to_string(shipped(UNIT)).unwrap(),
    );
    std::fs::write(
        &unit,
        text.replace("/usr/bin/lockcore-agent", env!("CARGO_BIN_EXE_lockcore-agent")),
    )
    .unwrap();
    assert_eq!(succeed(tool("systemd-analyze").arg("verify").arg(&unit)), "");
    succeed(
        tool("systemd-analyze").args(["security", "--offline=true", "--threshold=25"]).arg(&unit),
    );
    let root = format!("--root={}", dir.path().display());
    succeed(
        tool("systemd-sysusers")
            .args([&root, "--dry-run"])
            .arg(shipped("deploy/systemd/sysusers.conf")),
    );
}

#[test]
fn every_flag_and_path_that_they_name_exists() {
    let help = succeed(agent_command().args(["demo", "--help"]));
    let mut named = 0;
    for word in ["docker-compose.yml", "deploy/Dockerfile", UNIT]
        .iter()
        .chain(&MANIFESTS)
        .flat_map(|path| words(path))
    {
        if word.starts_with("--") {
            assert!(help.split_whitespace().any(|flag| flag == word), "{word}");
        } else if word.starts_with("./") || word.starts_with("deploy/") {
            assert!(shipped(&word).exists(), "{word}");
        } else if let Some(board) = word.strip_prefix("/etc/grafana/") {
            assert!(shipped("grafana").join(board).exists(), "{word}");
        } else {
            assert!(!word.ends_with("latest"), "versions are pinned");
            continue;
        }
        named += 1;
    }
    assert!(named > 15, "{named}");
}

#[test]
fn the_demos_services_run_without_an_agent_as_the_compose_file_has_them() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "");
    let mut services = Running::start(
        agent_command().args(["demo", "--no-agent"]).env("LOCKCORE_DIR", dir.path()),
    );
    eventually("their locks", || agent.metrics().acquisitions("orders.book"));
    services.signal(rustix::process::Signal::TERM.as_raw());
    assert!(services.0.wait().unwrap().success());
    assert_eq!(region_files(dir.path()).len(), 0);
}
