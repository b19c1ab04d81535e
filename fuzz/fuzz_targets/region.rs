//! No file may make the reader panic, hang or swell, whether its writer lives or not.

#![no_main]

use lockcore::reader::{Address, Region};
use std::io::Write;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = tempfile::NamedTempFile::new_in("/dev/shm").expect("a file");
    file.write_all(bytes).expect("room");
    file.as_file().lock().expect("the writer's lock");
    let Ok(mut region) = Region::open(file.path()) else { return };
    // Some of a live region is worked out from two reads.
    if region.read().and_then(|_| region.read()).is_ok() {
        file.as_file().unlock().expect("the writer's end");
        let snapshot = region.read().expect("what was read alive is read dead");
        snapshot.locks.iter().for_each(|lock| _ = Address::parse(&lock.name));
    }
});
