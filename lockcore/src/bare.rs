//! The recording hooks, recording nothing. `record/mod.rs` says what each one means.

use crate::identity::{Kind, Mode, Site};
use crate::owner::Owner;
use std::marker::PhantomData;

#[derive(Debug)]
pub(crate) struct Probe;

impl Probe {
    pub(crate) const fn new(_: Kind, _name: &'static str, _defined_at: Site) -> Self {
        Self
    }

    pub(crate) fn intern(_name: &str) -> &'static str {
        ""
    }

    #[inline]
    pub(crate) fn acquired(&self, _: Owner, _: Mode, _: Site) -> Hold {
        Hold(PhantomData)
    }

    #[inline]
    pub(crate) fn try_failed(&self, _: Owner, _: Mode, _: Site) {}

    #[inline]
    pub(crate) fn wait(&self, _: Owner, _: Mode, _: Site) -> Wait {
        Wait
    }
}

pub(crate) struct Wait;

impl Wait {
    #[inline]
    pub(crate) fn still_taken(&mut self) {}

    #[inline]
    pub(crate) fn acquired(self) -> Hold {
        Hold(PhantomData)
    }
}

/// One acquisition, from `lock` to `unlock`. It stays on the thread that made it.
#[derive(Debug)]
pub struct Hold(PhantomData<lock_api::GuardNoSend>);

impl Hold {
    #[inline]
    pub(crate) fn release(self, unlock: impl FnOnce()) {
        unlock();
    }
}
