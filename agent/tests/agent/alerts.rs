//! An alert, from real contention.

use crate::support::*;

#[test]
fn sustained_heat_fires_in_the_api_the_page_and_the_log_and_then_resolves() {
    let dir = region_dir();
    let config = dir.path().join("agent.toml");
    std::fs::write(&config, "rules.LockHeldTooLong.enabled = false").unwrap();
    let flags = format!(
        "--interval 100ms --alert-heat 1.5 --alert-for 500ms --config {}",
        config.display()
    );
    let agent = Agent::serve(dir.path(), &flags);
    let mut subject = Subject::start(dir.path(), "shop");
    for command in ["hold warm", "wait warm", "hold hot", "wait hot", "wait hot", "wait hot"] {
        subject.ask(command);
    }
    let listed = |key: &str| {
        Some(agent.json("/api/v1/alerts")[key].take()).filter(|list| list[0].is_object())
    };
    let firing = eventually("the alert", || listed("alerts"));
    assert_eq!(firing.as_array().unwrap().len(), 1);
    assert_eq!(
        [&firing[0]["app"], &firing[0]["lock"], &firing[0]["state"]],
        ["shop", "hot", "firing"]
    );
    assert!(firing[0]["value"].as_f64() > firing[0]["threshold"].as_f64());
    assert!(agent.get("/").contains("Alert firing"));

    subject.ask("calm");
    let resolved = eventually("its end", || listed("resolved"));
    assert_eq!(resolved[0]["starts_at"], firing[0]["starts_at"]);
    assert_eq!(listed("alerts"), None);
    assert!(!agent.get("/").contains("Alert firing"));
    for event in ["alert firing", "alert resolved"] {
        assert_eq!(agent.log().matches(&format!(r#"{event} app="shop" lock="hot""#)).count(), 1);
    }
}

#[test]
fn with_no_config_a_deadlock_misuse_and_a_long_hold_fire_and_name_their_lines() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "--interval 100ms");
    let mut subject = Subject::start(dir.path(), "shop");
    let (ring, stalled) =
        (subject.ask_for_sites("deadlock spin mutex"), subject.ask("stall mutex 0"));
    subject.ask("misuse relock");
    let alert = |rule: &str, lock: &str| {
        let is_it = |alert: &&serde_json::Value| alert["rule"] == rule && alert["lock"] == lock;
        eventually(rule, || {
            agent.json("/api/v1/alerts")["alerts"].as_array()?.iter().find(is_it).cloned()
        })
    };
    let deadlock = alert("LockDeadlock", "ring");
    assert_eq!([&deadlock["severity"], &deadlock["site"]], ["critical", &ring[1]]);
    assert_eq!(alert("LockMisuse", "misused")["severity"], "warning");
    let held = alert("LockHeldTooLong", "stalled");
    let summary = held["summary"].as_str().unwrap();
    assert!(
        summary.starts_with("stalled in shop has been held for")
            && summary.ends_with(&format!("(threshold 5 s); blame {stalled}"))
    );
    assert!(
        text(http().get(held["url"].as_str().unwrap()).call().unwrap())
            .contains("Held and not let go")
    );
}
