//! The server's lists of small blocks, called as an allocator is.

#![expect(unsafe_code, reason = "an allocator cannot be called without")]

#[path = "../crates/cli/src/allocator/recycler.rs"]
mod recycler;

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
