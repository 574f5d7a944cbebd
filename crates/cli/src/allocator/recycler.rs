//! mimalloc, behind a few small blocks that each thread keeps at hand.
//!
//! mimalloc hands out all other blocks of a page before one that was freed. So a statement that takes
//! and frees a hundred small blocks misses the processor's cache on each. Here the block that was
//! freed last is the next to be taken.

#![expect(unsafe_code, reason = "an allocator cannot be written without")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;

use mimalloc::MiMalloc;

/// Small blocks are aligned to this, and their sizes are multiples of it.
const GRAIN: usize = 16;
/// How many sizes are small.
const SIZES: usize = 32;
/// The most blocks of one size that a thread keeps. All of them come to 264 kB.
const KEPT: u8 = 32;

thread_local! {
    static SHELVES: Shelves = const { Shelves([const { Shelf::new() }; SIZES]) };
}

/// The allocator.
pub struct Recycler;

/// Frees the blocks that the calling thread keeps.
pub fn clear() {
    SHELVES.try_with(Shelves::clear).ok();
}

/// One for each size.
struct Shelves([Shelf; SIZES]);

/// Free blocks of one size. Each starts with the address of the next, or null.
struct Shelf {
    first: Cell<*mut u8>,
    count: Cell<u8>,
}

impl Shelves {
    fn clear(&self) {
        for (size, shelf) in self.0.iter().enumerate() {
            while let Some(block) = shelf.take() {
                // SAFETY: the blocks of this shelf came from mimalloc with this layout.
                unsafe { MiMalloc.dealloc(block, rounded(size)) }
            }
        }
    }
}

impl Drop for Shelves {
    fn drop(&mut self) {
        self.clear();
    }
}

impl Shelf {
    const fn new() -> Shelf {
        Shelf { first: Cell::new(ptr::null_mut()), count: Cell::new(0) }
    }

    #[inline]
    fn take(&self) -> Option<*mut u8> {
        let block = Some(self.first.get()).filter(|block| !block.is_null())?;
        // SAFETY: `keep` wrote this, and the block has been the shelf's alone since.
        self.first.set(unsafe { block.cast::<*mut u8>().read() });
        self.count.set(self.count.get() - 1);
        Some(block)
    }

    /// Says whether there was room for `block`, which must be free and of the shelf's size.
    #[inline]
    unsafe fn keep(&self, block: *mut u8) -> bool {
        let has_room = self.count.get() < KEPT;
        if has_room {
            // SAFETY: the least block has the size and alignment for an address.
            unsafe { block.cast::<*mut u8>().write(self.first.replace(block)) };
            self.count.set(self.count.get() + 1);
        }
        has_room
    }
}

/// Which of the small sizes `layout` gets, if any.
#[inline]
fn class_of(layout: Layout) -> Option<usize> {
    Some(layout.size().wrapping_sub(1) / GRAIN)
        .filter(|&size| size < SIZES && layout.align() <= GRAIN)
}

#[inline]
fn rounded(size: usize) -> Layout {
    // SAFETY: a small multiple of a power of two.
    unsafe { Layout::from_size_align_unchecked((size + 1) * GRAIN, GRAIN) }
}

// SAFETY: a block is mimalloc's, with the rounded layout if it is small and else with the caller's.
// It is either in use or on one shelf, and mimalloc lets any thread free it.
unsafe impl GlobalAlloc for Recycler {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some(size) = class_of(layout) else { return unsafe { MiMalloc.alloc(layout) } };
        let kept = SHELVES.try_with(|shelves| shelves.0[size].take()).ok().flatten();
        kept.unwrap_or_else(|| unsafe { MiMalloc.alloc(rounded(size)) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let Some(size) = class_of(layout) else {
            return unsafe { MiMalloc.dealloc(block, layout) };
        };
        if SHELVES.try_with(|shelves| unsafe { shelves.0[size].keep(block) }) != Ok(true) {
            unsafe { MiMalloc.dealloc(block, rounded(size)) }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if class_of(layout).is_none() {
            return unsafe { MiMalloc.alloc_zeroed(layout) };
        }
        let block = unsafe { self.alloc(layout) };
        if !block.is_null() {
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }

    #[inline]
    unsafe fn realloc(&self, old: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller vouches for this layout.
        let wanted = unsafe { Layout::from_size_align_unchecked(bytes, layout.align()) };
        match (class_of(layout), class_of(wanted)) {
            (None, None) => unsafe { MiMalloc.realloc(old, layout, bytes) },
            (had, needs) if had == needs => old,
            _ => unsafe {
                let new = self.alloc(wanted);
                if !new.is_null() {
                    new.copy_from_nonoverlapping(old, bytes.min(layout.size()));
                    self.dealloc(old, layout);
                }
                new
            },
        }
    }
}
