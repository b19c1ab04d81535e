//! The region: one file in shared memory that a process writes and the agent reads.

// The writer and the reader each use a part of these two.
#[cfg_attr(not(all(feature = "profile", feature = "reader")), allow(dead_code))]
pub(crate) mod clock;
#[cfg_attr(not(all(feature = "profile", feature = "reader")), allow(dead_code))]
pub(crate) mod layout;

#[cfg(feature = "reader")]
pub mod reader;
