//! The pages, in headless Chromium.

use crate::names::{awkward, subject_with_awkward_names};
use crate::support::*;

const TOP_OF_MAP: &str = "#heat-map .name";
const TOP_OF_TABLE: &str = "#hot-spots tbody th";

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_hot_lock_is_on_top_and_the_page_changes_without_a_reload() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "--interval 250ms");
    let browser = Browser::open(&agent.url("/"));
    browser.wait_for("main", "No applications yet");
    browser.run("window.sameDocument = true");

    let mut subject = Subject::start(dir.path(), "shop");
    subject.ask("count a.quiet 1 100");
    subject.ask("fight m.hot 2 2000000");
    browser.wait_for(TOP_OF_MAP, "m.hot");
    browser.wait_for(TOP_OF_TABLE, "m.hot");

    subject.ask("fight z.hotter 6 2000000");
    browser.wait_for(TOP_OF_MAP, "z.hotter");
    assert_eq!(browser.texts(TOP_OF_TABLE), ["z.hotter", "m.hot", "a.quiet"]);
    let colours = browser.run(
        "return [...document.querySelectorAll('#heat-map .cells')]
            .map(cells => getComputedStyle(cells.lastElementChild).backgroundColor)",
    );
    assert_ne!(colours[0], colours[2]);
    assert_eq!(browser.run("return window.sameDocument"), true);
    assert_eq!(browser.console(), [""; 0]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn awkward_names_are_literal_text() {
    let dir = region_dir();
    let agent = Agent::serve(dir.path(), "--interval 250ms");
    let browser = Browser::open(&agent.url("/"));
    let _subject = subject_with_awkward_names(dir.path());
    let mut expected: Vec<String> = awkward().into_iter().map(|(_, shown)| shown).collect();
    expected.sort();
    eventually("every name", || (browser.texts(TOP_OF_TABLE) == expected).then_some(()));
    assert_eq!(browser.texts("main script, #hot-spots b"), [""; 0]);
    assert_eq!(browser.console(), [""; 0]);
}
