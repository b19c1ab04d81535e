//! What the spinning algorithms need of the machine. `tests/loom.rs` compiles the same algorithms
//! against a model of it.

pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::atomic::{AtomicU32, AtomicUsize};
pub(crate) use std::thread::{sleep, yield_now};
