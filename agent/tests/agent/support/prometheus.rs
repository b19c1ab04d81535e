use super::*;
use serde_json::Value;
use std::io::Write;
use std::process::Stdio;
use tempfile::TempDir;

/// Runs promtool, which must succeed, and returns what it printed.
#[track_caller]
pub fn promtool(arguments: &[&str], input: &str) -> String {
    let mut command = Command::new("promtool");
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("promtool on the PATH");
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{printed}");
    printed
}

/// A real Prometheus on loopback.
pub struct Prometheus {
    _server: Server,
    _dir: TempDir,
    port: u16,
}

impl Prometheus {
    pub fn scraping(agent: &Agent) -> Self {
        Self::with_config(&format!(
            "global: {{scrape_interval: 500ms}}\n\
             scrape_configs: [{{job_name: lockcore, static_configs: [{{targets: ['{}']}}]}}]",
            agent.address
        ))
    }

    pub fn with_config(config: &str) -> Self {
        let dir = TempDir::new().unwrap();
        std::fs::write(dir.path().join("prometheus.yml"), config).unwrap();
        let mut command = Command::new("prometheus");
        command.current_dir(dir.path()).args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:0",
        ]);
        let mut server = Server::start(&mut command);
        let port = server.port("msg=\"Listening on\" address=127.0.0.1:");
        eventually("Prometheus", || server.log().contains("Server is ready").then_some(()));
        Self { _server: server, _dir: dir, port }
    }

    /// The series that an instant query returns.
    #[track_caller]
    pub fn query(&self, query: &str) -> Vec<Value> {
        let request = http().get(format!("http://127.0.0.1:{}/api/v1/query", self.port));
        let answer: Value =
            serde_json::from_str(&text(request.query("query", query).call().unwrap())).unwrap();
        assert_eq!(answer["status"], "success", "{query}: {answer}");
        answer["data"]["result"].as_array().unwrap().clone()
    }

    /// The value of the first series, if there is any.
    #[track_caller]
    pub fn value(&self, query: &str) -> Option<f64> {
        Some(self.query(query).first()?["value"][1].as_str().unwrap().parse().unwrap())
    }
}
