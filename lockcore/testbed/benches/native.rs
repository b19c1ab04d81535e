//! What the C library and the preload library cost: `cargo bench -p lockcore-testbed --bench native`.
//!
//! The candidates are processes that take turns. The last part needs memcached and memcaslap.

use lockcore_testbed::native::{Link, compile, preload};
use lockcore_testbed::{Running, Subject, eventually, free_port, region_dir, succeed};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

const ROUNDS: usize = 301;
const MEMCACHED_ROUNDS: usize = 61;

fn report(case: &str, rounds: Vec<(f64, f64)>) {
    let spread = |value: fn(&(f64, f64)) -> f64| {
        let mut values: Vec<f64> = rounds.iter().map(value).collect();
        values.sort_by(f64::total_cmp);
        [1, 5, 9].map(|tenths| values[values.len() * tenths / 10])
    };
    let ([_, ours, _], [_, peer, _], [low, ratio, high]) =
        (spread(|pair| pair.0), spread(|pair| pair.1), spread(|pair| pair.0 / pair.1));
    println!("{case:<48} {ours:>9.2} {peer:>9.2} {ratio:>6.3}x  {low:.2} to {high:.2}");
}

fn main() {
    let dir = region_dir();
    let command = |program: &std::path::Path, preloaded: bool| {
        let mut command = Subject::command(program, dir.path());
        command.envs(preloaded.then(|| ("LD_PRELOAD", preload())));
        command
    };
    println!("{:<48} {:>9} {:>9} {:>7}  p10 to p90", "", "with", "without", "ratio");
    for (case, link, flag) in [
        ("C spinlock, static / bare inlined C11, ns", Link::Static, None),
        ("C spinlock, shared / bare inlined C11, ns", Link::Shared, None),
        ("  its floor: bare C11, called and not inlined", Link::Disabled, Some("-DCALLED")),
        ("pthread mutex under the preload, ns", Link::Plain, None),
        ("  its floor: a try in place of the lock", Link::Plain, Some("-DTRIED")),
    ] {
        let is_pthread = link == Link::Plain;
        let programs = [
            compile("speed.c", link, flag.as_slice()),
            compile("speed.c", if is_pthread { link } else { Link::Disabled }, &[]),
        ];
        let (mut ours, mut peer) = (
            Subject::run(&mut command(&programs[0].path, is_pthread && flag.is_none())),
            Subject::run(&mut command(&programs[1].path, false)),
        );
        let time = |subject: &mut Subject| subject.ask("").parse::<f64>().expect("nanoseconds");
        report(case, (0..ROUNDS).map(|_| (time(&mut ours), time(&mut peer))).collect());
    }
    if std::env::args().any(|argument| argument == "locks") {
        return;
    }

    let throughput = |preloaded: bool| {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let flags = format!("-u root -l 127.0.0.1 -U 0 -t 2 -m 512 -p {}", address.port());
        let _server =
            Running::start(command("memcached".as_ref(), preloaded).args(flags.split(' ')));
        eventually("memcached", || TcpStream::connect(address).ok());
        let load = format!("-s {address} -T 1 -c 32 -t 1s");
        let printed = succeed(Command::new("memcaslap").args(load.split(' ')));
        let rate = printed
            .rsplit_once("TPS: ")
            .and_then(|(_, rest)| rest.split(' ').next()?.parse::<f64>().ok());
        rate.expect("a rate") / 1000.0
    };
    report(
        "memcached, thousand requests a second",
        (0..MEMCACHED_ROUNDS).map(|_| (throughput(true), throughput(false))).collect(),
    );
}
