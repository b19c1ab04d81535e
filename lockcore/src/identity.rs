//! What a lock tells the recording about itself and about each acquisition.

use std::panic::Location;

/// A place in the application's source.
pub(crate) type Site = &'static Location<'static>;

/// How a lock is held. The numbers are part of the region format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mode {
    /// By one thread alone.
    #[default]
    Exclusive = 0,
    /// By any number of readers.
    #[cfg_attr(not(feature = "reader"), expect(dead_code))]
    Shared = 1,
}

/// A lock's algorithm. The numbers are part of the region format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Spin = 1,
}
