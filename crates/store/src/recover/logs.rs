//! The ends of RocksDB's logs and manifest, as a power cut leaves them.
//!
//! Both are blocks of frames: a checksum, a length and a type, then the bytes. Sectors that were
//! not synced reach the disk in any order, so a tail can have holes. RocksDB skips a hole that
//! starts at a frame and replays what follows, and refuses a manifest for any other.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::home::names;

const BLOCK: usize = 32 << 10;
const HEADER: usize = 7;
/// Where the header has the type. The checksum covers all from there on.
const TYPE: usize = 6;
const WHOLE_RECORD: u8 = 1;
/// A whole record; its first, a middle and its last part; and a note on the log before.
const TYPES: [u8; 5] = [WHOLE_RECORD, 2, 3, 4, 130];

/// Has replay stop at the first frame of each log that RocksDB cannot have written.
pub(super) fn mend(files: &Path) -> io::Result<()> {
    for log in logs(files)? {
        let bytes = fs::read(&log)?;
        let is_odd = |frame: &Range<usize>| !TYPES.contains(&bytes[frame.start + TYPE]);
        let end = frames(&bytes).take_while(|it| !is_odd(it)).last().map_or(0, |it| it.end);
        let Some(rest @ [_, ..]) = bytes.get(end..) else { continue };
        let file = File::options().write(true).open(log)?;
        if rest.iter().all(|&byte| byte == 0) {
            // To the byte, since the next log has a note of this one's length.
            file.set_len(end as u64)?;
        } else if let Some(odd) = frames(&bytes).find(is_odd) {
            // Now its checksum is tested, and all behind it is kept for whoever investigates.
            file.write_all_at(&[WHOLE_RECORD], (odd.start + TYPE) as u64)?;
        }
    }
    Ok(())
}

pub(super) fn sync(files: &Path) -> io::Result<()> {
    logs(files)?.into_iter().try_for_each(|log| File::open(log)?.sync_data())
}

/// Where the first frame of `bytes` starts that ends after `synced` and is torn.
pub(super) fn torn_tail(bytes: &[u8], synced: usize) -> Option<usize> {
    let is_whole = |frame: &[u8]| frame[..4] == checksum(&frame[TYPE..]).to_le_bytes();
    let mut unsynced = frames(bytes).filter(|frame| frame.end > synced);
    unsynced.find(|frame| !bytes.get(frame.clone()).is_some_and(is_whole)).map(|frame| frame.start)
}

/// Where the headers say that the frames are. The last may reach past the end.
fn frames(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let left = BLOCK - next % BLOCK;
        let start = if left < HEADER { next + left } else { next };
        let header = bytes.get(start..start + HEADER)?;
        next = start + HEADER + usize::from(u16::from_le_bytes([header[4], header[5]]));
        Some(start..next)
    })
}

/// CRC-32C, masked as RocksDB stores it. Only a few frames ever need it.
fn checksum(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0x82F6_3B78);
    let crc = !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift));
    crc.rotate_right(15).wrapping_add(0xA282_EAD8)
}

fn logs(files: &Path) -> io::Result<Vec<PathBuf>> {
    let logs = names(files)?.into_iter().filter(|name| name.ends_with(".log"));
    Ok(logs.map(|name| files.join(name)).collect())
}
