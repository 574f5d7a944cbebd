//! A part of a backlog, in a temporary file.
//!
//! Each step is the length of its header, the header, and an Arrow stream for each of its pieces.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use freshet_store::varint;
use freshet_types::{Changes, Error, Mark, RelationId, Result};

use super::Round;
use crate::commit::peers;
use crate::commit::scratch::ScratchFile;

const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Spill {
    file: ScratchFile,
    unread: usize,
    /// Opened at the first read, since a backlog may have thousands of files.
    reader: Option<BufReader<File>>,
}

impl Spill {
    pub fn write(directory: &Path, rounds: VecDeque<Round>) -> Result<Spill> {
        let (file, out) = ScratchFile::create(directory, "backlog")?;
        let spill = Spill { file, unread: rounds.len(), reader: None };
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, out);
        for round in rounds {
            let header = header(&round);
            out.write_all(&header.len().to_ne_bytes())?;
            out.write_all(&header)?;
            for piece in round.changes.values().flatten() {
                let mut writer =
                    StreamWriter::try_new(Unflushed(&mut out), piece.rows().schema_ref())?;
                writer.write(piece.rows())?;
                writer.finish()?;
            }
        }
        out.flush()?;
        Ok(spill)
    }

    pub fn is_used_up(&self) -> bool {
        self.unread == 0
    }

    /// The next step.
    pub fn read(&mut self) -> Result<Round> {
        let input = match &mut self.reader {
            Some(reader) => reader,
            none => none.insert(BufReader::with_capacity(BUFFER_BYTES, self.file.open()?)),
        };
        self.unread -= 1;
        let (mut length, mut header) = ([0; size_of::<usize>()], Vec::new());
        input.read_exact(&mut length)?;
        input.take(usize::from_ne_bytes(length) as u64).read_to_end(&mut header)?;

        let header = &mut &header[..];
        let starts_commit = varint::take(header)? != 0;
        let watermarks = peers::decode(varint::take_bytes(header)?)?;
        let mut changes = BTreeMap::<_, Vec<_>>::new();
        while !header.is_empty() {
            let relation = RelationId(varint::take(header)? as u32);
            let mut batches = StreamReader::try_new(&mut *input, None)?;
            let (Some(rows), None) = (batches.next(), batches.next()) else {
                return Err(Error::corrupt("a backlog's file is damaged"));
            };
            changes.entry(relation).or_default().push(piece(rows?, header)?);
        }
        Ok(Round { changes, watermarks, starts_commit })
    }
}

/// All of `round` but its rows.
fn header(round: &Round) -> Vec<u8> {
    let mut out = Vec::new();
    varint::put(&mut out, round.starts_commit.into());
    varint::put_bytes(&mut out, &peers::encode(round.watermarks.iter()));
    for (relation, pieces) in &round.changes {
        for piece in pieces {
            varint::put(&mut out, relation.0.into());
            varint::put(&mut out, piece.weights().is_some().into());
            piece.weights().into_iter().flatten().for_each(|&it| varint::put(&mut out, it));
            // Few rows have a mark, so each is listed with its place.
            let marks = (0..).zip(piece.marks().unwrap_or_default());
            for (place, mark) in marks.filter(|(_, mark)| **mark != Mark::ON_TIME) {
                for value in [place, mark.watermark, mark.row.into()] {
                    varint::put(&mut out, value);
                }
            }
            varint::put(&mut out, -1);
        }
    }
    out
}

/// `rows`, with the weights and marks that are next in `header`.
fn piece(rows: RecordBatch, header: &mut &[u8]) -> Result<Changes> {
    let count = rows.num_rows();
    let changes = match varint::take(header)? {
        0 => Changes::inserts(rows),
        _ => {
            let weights = (0..count).map(|_| varint::take(header));
            Changes::weighted(rows, weights.collect::<Result<_>>()?)
        }
    };
    let mut marks = None;
    while let Ok(place) = usize::try_from(varint::take(header)?) {
        let mark = marks.get_or_insert_with(|| vec![Mark::ON_TIME; count]).get_mut(place);
        *mark.ok_or_else(|| Error::corrupt("a backlog's file is damaged"))? =
            Mark { watermark: varint::take(header)?, row: varint::take(header)? as u32 };
    }
    Ok(changes.with_marks(marks))
}

/// Arrow flushes after each message, which would be several system calls for a single row.
struct Unflushed<W>(W);

impl<W: Write> Write for Unflushed<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
