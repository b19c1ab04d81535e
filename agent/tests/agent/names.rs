//! Text from applications stays text.

use crate::support::*;

pub const APP: &str = "a \"quoted\" <i>app</i>\\\n";

/// Each name as the application gives it, and as it is shown.
pub fn awkward() -> Vec<(String, String)> {
    let same =
        ["say \"hi\"", "back\\slash\\", "two\nlines", "<b>bold</b><script>x()</script>", "🔒 & é"];
    let mut names: Vec<_> = same.iter().map(|name| (name.to_string(), name.to_string())).collect();
    names.push(("\x1b[31mred\r\0\u{202e}".into(), r"\u{1b}[31mred\u{d}\u{0}\u{202e}".into()));
    names.push((format!("xx{}", "🔒".repeat(500)), format!("xx{}…", "🔒".repeat(59))));
    names
}

pub fn subject_with_awkward_names(dir: &std::path::Path) -> Subject {
    let mut subject = Subject::start(dir, APP);
    for (name, _) in awkward() {
        subject.ask(&format!("count {} 1 3", word(&name)));
    }
    subject
}

#[test]
fn awkward_names_survive_in_metrics_and_json_and_are_escaped_on_the_page() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "--interval 50ms");
    let _subject = subject_with_awkward_names(dir.path());
    let (metrics, json) = (agent.metrics(), agent.json("/api/v1/locks"));
    for (_, shown) in awkward() {
        assert_eq!(
            metrics.get("lockcore_acquisitions_total", &[("app", APP), ("lock", &shown)]),
            Some(3.0)
        );
        assert!(
            json["locks"].as_array().unwrap().iter().any(|lock| lock["lock"] == shown),
            "{shown}"
        );
    }
    let page = eventually("the rows", || Some(agent.get("/")).filter(|page| page.contains("bold")));
    assert!(!page.contains("<b>bold") && !page.contains("<script>x") && !page.contains("<i>app"));
}
