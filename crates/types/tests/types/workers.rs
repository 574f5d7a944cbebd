//! The pool of workers.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use freshet_types::Workers;

fn two_workers() -> Workers {
    Workers::start(NonZeroUsize::new(2).unwrap(), 1 << 20).unwrap()
}

#[test]
fn results_are_in_order_and_a_panic_reaches_the_caller() {
    let workers = two_workers();
    let nested = workers.map(vec![3, 0, 2], |n| workers.map((0..n).collect(), |it| it * n));
    assert_eq!(nested, [vec![0, 3, 6], vec![], vec![0, 2]]);
    let failing = || workers.map(vec![1, 2], |n| assert_ne!(n, 2));
    assert!(catch_unwind(AssertUnwindSafe(failing)).is_err());
}

#[test]
fn results_do_not_wait_for_work_that_began_later() {
    let workers = &two_workers();
    let (both_began, later_began) = (&Barrier::new(3), &Barrier::new(2));
    let (done, is_done) = channel();
    thread::scope(|scope| {
        let later = scope.spawn(move || {
            both_began.wait();
            workers.run(move || {
                later_began.wait();
                is_done.recv_timeout(Duration::from_secs(60))
            })
        });
        workers.map(vec![false, true], |is_slow| {
            both_began.wait();
            is_slow.then(|| later_began.wait())
        });
        done.send(()).ok();
        assert_eq!(later.join().unwrap(), Ok(()));
    });
}
