//! `SpinLock` as a lock.

use lockcore::SpinLock;
use std::fmt::Debug;

#[test]
fn it_has_its_cache_lines_to_itself() {
    assert_eq!((align_of::<SpinLock<u8>>(), size_of::<SpinLock<u8>>()), (128, 128));
    assert_eq!(size_of::<SpinLock<[u8; 200]>>() % 128, 0);
}

#[test]
fn it_guards_unsized_values() {
    let slice: &SpinLock<[u8]> = &SpinLock::new([1, 2, 3]);
    slice.lock()[1] = 9;
    let object: Box<SpinLock<dyn Debug>> = Box::new(SpinLock::new("text"));
    assert_eq!(
        format!("{slice:?} {object:?}"),
        r#"SpinLock { data: [1, 9, 3] } SpinLock { data: "text" }"#
    );
}

#[test]
fn debug_does_not_wait() {
    let lock = SpinLock::<u8>::default();
    let _held = lock.lock();
    assert_eq!(format!("{lock:?}"), "SpinLock { data: <locked> }");
}

#[test]
fn a_panic_releases_it_and_does_not_poison_it() {
    let lock = SpinLock::from(0);
    let fail = || {
        let mut value = lock.lock();
        *value = 1;
        panic!("while holding");
    };
    assert!(std::thread::scope(|scope| scope.spawn(fail).join()).is_err());
    assert!(!lock.is_locked());
    assert_eq!(*lock.lock(), 1);
}
