//! The server's lists of small blocks, called as an allocator is, and what it reads from `/proc`.

#![expect(unsafe_code, reason = "an allocator cannot be called without")]

#[path = "../crates/cli/src/allocator/recycler.rs"]
mod recycler;
#[expect(dead_code, reason = "the rest acts on the whole process")]
#[path = "../crates/cli/src/allocator/system.rs"]
mod system;

use std::alloc::{GlobalAlloc, Layout};
use std::{slice, thread};

use self::recycler::Recycler;

/// Blocks of all sizes and alignments come, change size and go. A vector has the twin of each.
#[test]
fn blocks_keep_their_bytes_as_vectors_do() {
    let churn = |mut state: u64| {
        let mut below = move |end: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % end
        };
        let mut live = Vec::<(*mut u8, Layout, Vec<u8>)>::new();
        for round in 0..30_000 {
            let (size, grows) = (1 + below(1024), round / 3000 % 2 == 0);
            let (block, layout, mut twin) = if live.is_empty() || grows && below(2) == 0 {
                let layout = Layout::from_size_align(size, 1 << below(8)).unwrap();
                (unsafe { Recycler.alloc_zeroed(layout) }, layout, vec![0; size])
            } else {
                let (old, layout, mut twin) = live.swap_remove(below(live.len()));
                twin.truncate(size);
                let block = unsafe { Recycler.realloc(old, layout, size) };
                (block, Layout::from_size_align(size, layout.align()).unwrap(), twin)
            };
            assert_eq!(block.addr() % layout.align(), 0);
            assert_eq!(unsafe { slice::from_raw_parts(block, twin.len()) }, twin);
            twin = vec![round as u8; size];
            unsafe { block.write_bytes(round as u8, size) };
            match !grows && below(2) == 0 {
                true => unsafe { Recycler.dealloc(block, layout) },
                false => live.push((block, layout, twin)),
            }
        }
        live.into_iter().for_each(|(block, layout, _)| unsafe { Recycler.dealloc(block, layout) });
        recycler::clear();
    };
    thread::scope(|scope| (1..3).for_each(|seed| drop(scope.spawn(move || churn(seed)))));
}

/// Sixteen busy cores get there in a month.
#[test]
fn processor_time_is_read_beyond_32_bits_of_ticks() {
    let stat = "7 (a) b) S 1 7 7 0 -1 4194304 90 0 0 0 4294967296 104 0 0 20 0 9 0";
    assert_eq!(system::cpu_time_in(stat).map(|time| time.as_millis()), Some(42_949_674_000));
}
