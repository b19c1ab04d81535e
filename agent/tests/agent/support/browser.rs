use super::*;
use serde_json::{Value, json};

/// Headless Chromium, through WebDriver.
pub struct Browser {
    session: String,
    _driver: Server,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let mut driver = Server::start(Command::new("chromedriver").arg("--port=0"));
        let base =
            format!("http://127.0.0.1:{}/session", driver.port("started successfully on port "));
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1400,900",
        ];
        if rustix::process::geteuid().is_root() {
            flags.push("--no-sandbox");
        }
        let wanted =
            json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        let answer = post(&base, &json!({"capabilities": {"alwaysMatch": wanted}}));
        let session = format!("{base}/{}", answer["sessionId"].as_str().unwrap());
        let browser = Self { session, _driver: driver };
        browser.visit(url);
        browser
    }

    pub fn visit(&self, url: &str) {
        self.command("url", json!({"url": url}));
    }

    /// Runs the body of a function in the page.
    #[track_caller]
    pub fn run(&self, script: &str) -> Value {
        self.command("execute/sync", json!({"script": script, "args": []}))
    }

    /// The text of each element that matches.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let script =
            format!("return [...document.querySelectorAll({selector:?})].map(e => e.textContent)");
        serde_json::from_value(self.run(&script)).unwrap()
    }

    /// Waits until the first element that matches contains `text`.
    #[track_caller]
    pub fn wait_for(&self, selector: &str, text: &str) {
        let what = format!("{text:?} in {selector}");
        eventually(&what, || self.texts(selector).first()?.contains(text).then_some(()));
    }

    /// What the console has had since the last call.
    pub fn console(&self) -> Vec<Value> {
        serde_json::from_value(self.command("se/log", json!({"type": "browser"}))).unwrap()
    }

    #[track_caller]
    pub fn command(&self, name: &str, body: Value) -> Value {
        post(&format!("{}/{name}", self.session), &body)
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Ends Chromium, which would outlive its driver.
        let _ = http().delete(&self.session).call();
    }
}

#[track_caller]
fn post(url: &str, body: &Value) -> Value {
    let response =
        http().post(url).content_type("application/json").send(body.to_string()).unwrap();
    let (status, answer) = (response.status(), text(response));
    assert!(status.is_success(), "{url}: {answer}");
    serde_json::from_str::<Value>(&answer).unwrap()["value"].take()
}
