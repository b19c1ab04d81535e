//! Numbers as people read them: three digits and a unit.

/// What stands for a figure that does not exist.
pub const NONE: &str = "–";

/// ```
/// use lockcore_dashboard::units::time;
/// assert_eq!([time(4e-8), time(0.00125), time(0.9999), time(90.0)], ["40 ns", "1.25 ms", "1 s", "90 s"]);
/// ```
pub fn time(seconds: f64) -> String {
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

/// `value` as `format` writes it, or [`NONE`].
pub fn or_none(value: &Option<f64>, format: fn(f64) -> String) -> String {
    value.map_or_else(|| NONE.into(), format)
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
