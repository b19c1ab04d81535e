//! Numbers as people read them: three digits and a unit.

/// What stands for a figure that does not exist.
pub const NONE: &str = "–";

/// ```
/// use lockcore_dashboard::units::time;
/// assert_eq!([time(4e-8), time(0.00125), time(0.9999), time(90.0)], ["40 ns", "1.25 ms", "1 s", "90 s"]);
/// ```
pub fn time(seconds: f64) -> String {
    if seconds == 0.0 {
        return "0 s".into();
    }
    scaled(seconds * 1e9, &[" ns", " µs", " ms", " s"])
}

/// ```
/// use lockcore_dashboard::units::count;
/// assert_eq!([count(0.25), count(999.0), count(1_234_567.0)], ["0.25", "999", "1.23M"]);
/// ```
pub fn count(value: f64) -> String {
    scaled(value, &["", "k", "M", "G"])
}

/// A share of one, in percent.
///
/// ```
/// use lockcore_dashboard::units::percent;
/// assert_eq!([percent(0.0), percent(0.00001), percent(0.256)], ["0%", "<0.01%", "25.6%"]);
/// ```
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.0001 { "<0.01%".into() } else { digits(share * 100.0) + "%" }
}

/// A mean number of waiting threads.
///
/// ```
/// use lockcore_dashboard::units::heat;
/// assert_eq!([heat(0.0), heat(0.0004), heat(0.0123), heat(2.5)], ["0", "<0.001", "0.012", "2.50"]);
/// ```
pub fn heat(threads: f64) -> String {
    match threads {
        0.0 => "0".into(),
        ..0.001 => "<0.001".into(),
        ..0.1 => format!("{threads:.3}"),
        ..10.0 => format!("{threads:.2}"),
        _ => format!("{threads:.1}"),
    }
}

/// Three significant digits, however small.
///
/// ```
/// use lockcore_dashboard::units::number;
/// assert_eq!([number(0.00012345), number(0.3), number(12.34)], ["0.000123", "0.3", "12.3"]);
/// ```
pub fn number(value: f64) -> String {
    if value >= 1.0 || value <= 0.0 {
        return digits(value);
    }
    let places = (2.0 - value.log10().floor()) as usize;
    format!("{value:.places$}").trim_end_matches('0').trim_end_matches('.').into()
}

/// Every digit.
///
/// ```
/// assert_eq!(lockcore_dashboard::units::exact(1_234_567), "1,234,567");
/// ```
pub fn exact(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", exact(count / 1000), count % 1000),
    }
}

/// ```
/// assert_eq!(lockcore_dashboard::units::bytes(4_200_000), "4.2 MB");
/// ```
pub fn bytes(count: u64) -> String {
    scaled(count as f64, &[" B", " kB", " MB", " GB", " TB"])
}

/// A time that may be long.
///
/// ```
/// use lockcore_dashboard::units::age;
/// assert_eq!([age(0.25), age(150.0), age(200_000.0)], ["250 ms", "2 min 30 s", "2 d 7 h"]);
/// ```
pub fn age(seconds: f64) -> String {
    match seconds as u64 {
        ..100 => time(seconds),
        whole @ ..3600 => format!("{} min {} s", whole / 60, whole % 60),
        whole @ ..86_400 => format!("{} h {} min", whole / 3600, whole / 60 % 60),
        whole => format!("{} d {} h", whole / 86_400, whole / 3600 % 24),
    }
}

/// The time of day in UTC, from seconds since 1970.
///
/// ```
/// assert_eq!(lockcore_dashboard::units::clock(86_400.0 + 3661.0), "01:01:01");
/// ```
pub fn clock(since_1970: f64) -> String {
    let whole = since_1970 as u64;
    format!("{:02}:{:02}:{:02}", whole / 3600 % 24, whole / 60 % 60, whole % 60)
}

/// A count and its noun.
///
/// ```
/// use lockcore_dashboard::units::some;
/// assert_eq!([some(1, "lock"), some(2, "process")], ["1 lock", "2 processes"]);
/// ```
pub fn some(count: usize, noun: &str) -> String {
    let ending = if count == 1 {
        ""
    } else if noun.ends_with('s') {
        "es"
    } else {
        "s"
    };
    format!("{} {noun}{ending}", exact(count as u64))
}

/// Each of `units` is a thousand times the one before.
fn scaled(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    digits(value) + units[unit]
}

fn digits(value: f64) -> String {
    let text = match value {
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => return format!("{value:.0}"),
    };
    text.trim_end_matches('0').trim_end_matches('.').into()
}
