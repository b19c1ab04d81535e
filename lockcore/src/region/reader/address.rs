//! Names and sites that are still addresses.

use crate::region::layout::ADDRESS_MARK;

/// A name or a site from C or from a preloaded program, for which symbols can be looked up.
///
/// ```
/// let address = lockcore::reader::Address::parse("@code 1a2b 8000 /usr/bin/app").unwrap();
/// assert_eq!((address.offset, address.module), (0x1a2b, "/usr/bin/app"));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address<'a> {
    /// Whether it is where a call returns to. If not, it is a global.
    pub is_code: bool,
    /// As the file's own symbols count addresses.
    pub offset: u64,
    /// The size of the file, to tell it from another version.
    pub module_size: u64,
    /// The program's or the library's path, as the process saw it.
    pub module: &'a str,
}

impl<'a> Address<'a> {
    /// `None` for a text that is ready to show.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut parts = text.strip_prefix(ADDRESS_MARK)?.splitn(4, ' ');
        let is_code = parts.next().filter(|what| ["code", "data"].contains(what))? == "code";
        let mut number = || u64::from_str_radix(parts.next()?, 16).ok();
        Some(Self { is_code, offset: number()?, module_size: number()?, module: parts.next()? })
    }
}
