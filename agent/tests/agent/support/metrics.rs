use std::collections::BTreeMap;

pub type Labels = BTreeMap<String, String>;

/// A scrape. Parsing fails on a malformed line or a series that stands twice.
#[derive(Debug)]
pub struct Metrics(pub BTreeMap<(String, Labels), f64>);

impl Metrics {
    pub fn parse(text: &str) -> Self {
        let mut samples = BTreeMap::new();
        for line in text.lines().filter(|line| !line.starts_with('#')) {
            let (series, value) = line.rsplit_once(' ').unwrap();
            let (name, labels) = series.split_once('{').unwrap_or((series, "}"));
            let earlier =
                samples.insert((name.into(), parse_labels(labels)), value.parse().unwrap());
            assert_eq!(earlier, None, "{line}");
        }
        Self(samples)
    }

    /// The series of that name that have all these labels.
    pub fn all(&self, name: &str, labels: &[(&str, &str)]) -> Vec<(&Labels, f64)> {
        let has = |own: &Labels| {
            labels.iter().all(|(key, value)| own.get(*key).is_some_and(|v| v == value))
        };
        let found = self.0.iter().filter(|((own, own_labels), _)| own == name && has(own_labels));
        found.map(|((_, labels), value)| (labels, *value)).collect()
    }

    /// The value of the one series that matches, if there is any.
    #[track_caller]
    pub fn get(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let found = self.all(name, labels);
        assert!(found.len() <= 1, "{found:?}");
        found.first().map(|(_, value)| *value)
    }

    pub fn acquisitions(&self, lock: &str) -> Option<f64> {
        self.get("lockcore_acquisitions_total", &[("lock", lock)])
    }

    /// No counter, sum or bucket is lower than in `earlier`, or has gone.
    #[track_caller]
    pub fn assert_none_fell_since(&self, earlier: &Self) {
        for (series, before) in &earlier.0 {
            if ["_total", "_sum", "_count", "_bucket"].iter().any(|end| series.0.ends_with(end)) {
                assert!(self.0.get(series) >= Some(before), "{series:?} fell from {before}");
            }
        }
    }
}

fn parse_labels(mut rest: &str) -> Labels {
    let mut labels = Labels::new();
    while let Some((name, after)) = rest.trim_start_matches(',').split_once("=\"") {
        let (mut value, mut characters) = (String::new(), after.chars());
        loop {
            match characters.next().unwrap() {
                '"' => break,
                '\\' => value.push(match characters.next().unwrap() {
                    'n' => '\n',
                    escaped @ ('\\' | '"') => escaped,
                    other => panic!("no such escape: \\{other}"),
                }),
                plain => value.push(plain),
            }
        }
        labels.insert(name.into(), value);
        rest = characters.as_str();
    }
    assert_eq!(rest, "}");
    labels
}
