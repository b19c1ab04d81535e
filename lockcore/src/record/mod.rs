//! The recording hooks that every lock calls.
//!
//! Nothing below this module panics, starts a thread or uses the global allocator: a lock may
//! guard that allocator, and may be taken in a constructor or a thread-local destructor.

mod arena;
mod file;
mod hold;
mod key;
pub(crate) mod module;
mod names;
mod notice;
mod pages;
mod probe;
mod process;
mod registry;
mod roster;
mod sampling;
mod settings;
mod sweep;
mod table;
mod text;
mod thread;
mod trail;
mod wait;

pub use hold::Hold;
pub(crate) use names::intern;
pub(crate) use probe::Probe;
pub(crate) use wait::Wait;

/// Whether a sleeping waiter should wake now and then to call [`Wait::still_taken`].
pub(crate) const WATCHES_WAITS: bool = true;
