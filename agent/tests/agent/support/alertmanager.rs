use super::*;
use serde_json::Value;
use tempfile::TempDir;

/// A real Alertmanager on loopback.
pub struct Alertmanager {
    _server: Server,
    _dir: TempDir,
    pub url: String,
}

impl Alertmanager {
    pub fn shipped(port: u16) -> Self {
        Self::start(port, &std::fs::read_to_string(shipped("deploy/alertmanager.yml")).unwrap())
    }

    pub fn start(port: u16, config: &str) -> Self {
        let dir = TempDir::new().unwrap();
        std::fs::write(dir.path().join("config.yml"), config).unwrap();
        let mut command = Command::new("prometheus-alertmanager");
        command.current_dir(dir.path()).arg(format!("--web.listen-address=127.0.0.1:{port}"));
        command.args([
            "--config.file=config.yml",
            "--storage.path=data",
            "--cluster.listen-address=",
        ]);
        let (server, url) = (Server::start(&mut command), format!("http://127.0.0.1:{port}"));
        eventually("Alertmanager", || http().get(format!("{url}/-/ready")).call().ok());
        Self { _server: server, _dir: dir, url }
    }

    /// The alert of that name that is firing, if there is one.
    pub fn firing(&self, name: &str) -> Option<Value> {
        let response = http().get(format!("{}/api/v2/alerts", self.url)).call().unwrap();
        let mut all: Vec<Value> = serde_json::from_str(&text(response)).unwrap();
        all.retain(|alert| alert["labels"]["alertname"] == name);
        assert!(all.len() <= 1, "{all:?}");
        all.pop()
    }
}
