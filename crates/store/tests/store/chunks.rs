//! Appending, merging and expiring chunks.

mod columns;

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, Int64Array};
use arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use freshet_store::{Batch, ChunkInfo, ChunkLog, Store, varint};
use freshet_types::{Changes, Mark, RelationId, Timestamp, Workers};

use crate::open;

const ID: RelationId = RelationId(1);

fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("n", DataType::Int64, true)]))
}

fn rows(values: Range<i64>) -> Changes {
    let column = Int64Array::from_iter_values(values);
    let count = column.len();
    Changes::inserts(Changes::batch(&schema(), vec![Arc::new(column)], count).unwrap())
}

fn commit<T>(store: &Store, work: impl FnOnce(&mut Batch) -> T) -> T {
    let mut batch = Batch::default();
    let result = work(&mut batch);
    store.write(batch).unwrap();
    result
}

fn open_log(store: &Store) -> ChunkLog {
    commit(store, |batch| ChunkLog::open(&store.snapshot(), ID, schema(), batch).unwrap())
}

fn append(store: &Store, log: &mut ChunkLog, changes: Changes, second: i64) {
    let now = Timestamp(second * 1_000_000);
    commit(store, |batch| {
        log.append(changes, now, batch).unwrap();
        log.flush(now, batch).unwrap()
    });
}

fn chunks(store: &Store) -> Vec<ChunkInfo> {
    ChunkInfo::list(&store.snapshot(), ID, 0, usize::MAX).unwrap()
}

fn read(store: &Store) -> Changes {
    let read = |chunk: &ChunkInfo| chunk.read(&store.snapshot(), ID, &schema()).unwrap();
    Changes::concat(&schema(), &chunks(store).iter().map(read).collect::<Vec<_>>()).unwrap()
}

fn values(store: &Store) -> Vec<i64> {
    read(store).rows().column(0).as_primitive::<Int64Type>().values().to_vec()
}

#[test]
fn merging_keeps_rows_order_marks_and_bounds() {
    let (store, _directory) = open();
    let mut log = open_log(&store);
    for n in 0..100 {
        let marks = (n == 40).then(|| vec![Mark { watermark: 77, row: 0 }]);
        append(&store, &mut log, rows(n..n + 1).with_marks(marks), n);
    }
    let merged = commit(&store, |batch| log.merge(&store.snapshot(), Duration::MAX, batch));
    assert_eq!(merged.unwrap().0.chunks, -99);
    append(&store, &mut log, rows(100..102), 100);

    assert_eq!(values(&store), (0..102).collect::<Vec<_>>());
    let all = read(&store);
    let marked = all.marks().unwrap().iter().map(|mark| mark.watermark).enumerate();
    assert_eq!(marked.filter(|(_, mark)| *mark != i64::MIN).collect::<Vec<_>>(), [(40, 77)]);
    let holding =
        |wanted| chunks(&store).iter().map(|c| c.may_hold(0, &wanted)).collect::<Vec<_>>();
    assert_eq!(holding(99..=99), [true, false]);
    assert_eq!(holding(100..=i64::MAX), [false, true]);
}

#[test]
fn an_entry_that_does_not_count_nulls_gives_only_bounds() {
    let entry = |flags| {
        let mut bytes = Vec::new();
        [2, 16, 0, 0, flags, 3, 5, 7, 9].iter().for_each(|&it| varint::put(&mut bytes, it));
        ChunkInfo::decode_entry(&bytes).unwrap().0
    };
    assert_eq!((entry(0).bounds(0), entry(0).summary(0)), (Some(&(7..=9)), None));
    assert_eq!(entry(4).summary(0).map(|summary| summary.nulls), Some(0));
}

#[test]
fn a_merge_never_holds_old_rows_back_for_long() {
    let (store, _directory) = open();
    let mut log = open_log(&store);
    (0..40).for_each(|n| append(&store, &mut log, rows(n..n + 1), n));
    commit(&store, |batch| log.merge(&store.snapshot(), Duration::from_secs(9), batch).unwrap());
    assert_eq!(chunks(&store).len(), 4);

    let expired = commit(&store, |b| log.expire(&store.snapshot(), Timestamp(25_000_000), b));
    assert_eq!(expired.unwrap().rows, 20);
    assert_eq!(values(&store), (20..40).collect::<Vec<_>>());
}

#[test]
fn bytes_written_ahead_of_a_commit_that_never_came_are_deleted() {
    let (store, _directory) = open();
    commit(&store, |batch| open_log(&store).append(rows(0..200_000), Timestamp(0), batch).unwrap());
    assert_eq!(store.snapshot().next_relation(ID).unwrap(), Some(ID));
    assert!(chunks(&store).is_empty());

    open_log(&store);
    assert_eq!(store.snapshot().next_relation(ID).unwrap(), None);
}

#[test]
fn many_rows_are_cut_into_even_chunks_with_their_marks() {
    let (store, _directory) = open();
    let mut log = open_log(&store);
    log.encode_on(Workers::start(NonZeroUsize::new(3).unwrap(), 1 << 20).unwrap());
    let mark = |n: i64| if n % 999 == 0 { n } else { i64::MIN };
    commit(&store, |batch| {
        for piece in [0..10, 10..70_000, 70_000..70_000, 70_000..100_000] {
            let marks = piece.clone().map(|n| Mark { watermark: mark(n), row: 0 }).collect();
            log.append(rows(piece).with_marks(Some(marks)), Timestamp(0), batch).unwrap();
        }
        log.flush(Timestamp(0), batch).unwrap()
    });
    assert_eq!(chunks(&store).iter().map(|chunk| chunk.rows).collect::<Vec<_>>(), [25_000; 4]);
    assert!(values(&store).into_iter().eq(0..100_000));
    let marks = read(&store).marks().unwrap().to_vec();
    assert!(marks.iter().map(|mark| mark.watermark).eq((0..100_000).map(mark)));
}

#[test]
fn merging_leaves_large_chunks_alone_and_no_bytes_behind() {
    let (store, _directory) = open();
    let (mut log, mut next) = (open_log(&store), 0);
    for count in [9000].into_iter().chain([2000; 10]).chain([9000]).chain([1; 8]) {
        append(&store, &mut log, rows(next..next + count), 0);
        next += count;
    }
    commit(&store, |batch| log.merge(&store.snapshot(), Duration::MAX, batch).unwrap());
    let sizes: Vec<_> = chunks(&store).iter().map(|chunk| chunk.rows).collect();
    assert_eq!(sizes, [9000, 20_000, 9000, 8]);
    assert!(values(&store).into_iter().eq(0..next));

    commit(&store, |batch| log.expire(&store.snapshot(), Timestamp(1), batch).unwrap());
    assert_eq!(store.snapshot().next_relation(ID).unwrap(), None);
}
