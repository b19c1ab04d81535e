//! One face for every candidate.

pub trait Lock: Sync + Sized {
    /// The name is for those that take one.
    fn make(name: &'static str) -> Self;

    fn with(&self, work: impl FnOnce());
}

/// Alone on its pair of cache lines, as a `SpinLock` is.
#[repr(align(128))]
pub struct Padded<T>(pub T);

macro_rules! candidates {
    ($($type:ty: |$name:pat_param| $make:expr, |$lock:ident| $take:expr;)*) => {$(
        impl Lock for $type {
            #[inline]
            fn make($name: &'static str) -> Self {
                $make
            }

            #[inline]
            fn with(&self, work: impl FnOnce()) {
                let $lock = self;
                let _held = $take;
                work();
            }
        }
    )*};
}

candidates! {
    spin::Mutex<u64>: |_| Self::new(0), |lock| lock.lock();
    Padded<spin::Mutex<u64>>: |_| Self(spin::Mutex::new(0)), |lock| lock.0.lock();
    parking_lot::Mutex<u64>: |_| Self::new(0), |lock| lock.lock();
    std::sync::Mutex<u64>: |_| Self::new(0), |lock| lock.lock().expect("no poison");
    lockcore::SpinLock<u64>: |name| Self::named(name, 0), |lock| lock.lock();
    lockcore::Mutex<u64>: |name| Self::named(name, 0), |lock| lock.lock();
}

#[cfg(feature = "profile")]
pub type Hotpath = hotpath::wrap::std::sync::Mutex<u64>;

#[cfg(feature = "profile")]
candidates! {
    Hotpath: |name| hotpath::mutex!(std::sync::Mutex::new(0), label = name),
        |lock| lock.lock().expect("no poison");
    locktick::std::Mutex<u64>: |_| Self::new(0), |lock| lock.lock().expect("no poison");
}
