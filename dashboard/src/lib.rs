//! The pages of `lockcore-agent`: data in, HTML out.
//!
//! ```
//! let html = lockcore_dashboard::overview(&Default::default())?;
//! assert!(html.contains("No applications"));
//! # Ok::<(), lockcore_dashboard::Error>(())
//! ```

#![forbid(unsafe_code)]

mod scale;
pub mod units;
pub mod view;

pub use askama::Error;
use askama::Template;

/// The pages load only their own assets, and have no inline script or style.
pub const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

/// A file that the pages refer to as `assets/NAME`.
#[derive(Debug)]
pub struct Asset {
    /// For the `Content-Type` header.
    pub content_type: &'static str,
    /// The file.
    pub body: &'static str,
}

/// The asset of that name.
pub fn asset(name: &str) -> Option<Asset> {
    let (content_type, body) = match name {
        "style.css" => ("text/css; charset=utf-8", include_str!("../assets/style.css")),
        "live.js" => ("text/javascript; charset=utf-8", include_str!("../assets/live.js")),
        "icon.svg" => ("image/svg+xml", include_str!("../assets/icon.svg")),
        _ => return None,
    };
    Some(Asset { content_type, body })
}

/// The heat map and the table of hot spots.
pub fn overview(view: &view::Overview) -> Result<String, Error> {
    #[derive(Template)]
    #[template(path = "overview.html")]
    struct Page<'a> {
        view: &'a view::Overview,
    }
    Page { view }.render()
}
