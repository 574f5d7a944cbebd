//! Every type comes back as it was written, in whichever form it is stored.

use std::fs;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BinaryArray, BooleanArray, FixedSizeBinaryArray, Int64Array, ListArray,
    PrimitiveArray, RecordBatch, StringArray, make_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::*;
use fastrand::Rng;
use freshet_store::{ChunkInfo, ChunkLog, Store};
use freshet_types::{Changes, SqlState, SqlType};

use super::{ID, append, chunks, commit};
use crate::{MEMORY, open};

fn all_types() -> Vec<DataType> {
    use SqlType::*;
    let numbers = [Boolean, SmallInt, Integer, BigInt, Real, Double, Numeric(Some((38, 2)))];
    let others = [Text, Bytea, Date, Time, Timestamp, TimestampTz, Interval, Uuid];
    let scalars = numbers.into_iter().chain(others);
    scalars.flat_map(|ty| [ty.arrow(), Array(Box::new(ty)).arrow()]).collect()
}

/// `rows` values of `ty` that differ in their low `bits`, of which a share of `nulls` is NULL.
fn column(ty: &DataType, rows: usize, bits: u32, nulls: f64, random: &mut Rng) -> ArrayRef {
    fn of<T: ArrowPrimitiveType>(values: &[i128], value: fn(i128) -> T::Native) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::from_iter_values(values.iter().copied().map(value)))
    }
    let mask = u128::MAX.checked_shr(128 - bits).unwrap_or(0) as i128;
    let bases = [
        0,
        -1 - mask / 2,
        i16::MIN.into(),
        i32::MIN.into(),
        i64::MIN.into(),
        random.i64(..).into(),
    ];
    let base: i128 = bases[random.usize(..bases.len())];
    let mut value =
        |row| base.wrapping_add([0, mask, random.i128(..) & mask][usize::min(row % 64, 2)]);
    let values: Vec<_> = (0..rows).map(&mut value).collect();
    let text = |value: &i128| if value % 7 == 0 { String::new() } else { format!("é{value}") };
    let array: ArrayRef = match ty {
        DataType::Boolean => {
            Arc::new(BooleanArray::from_iter(values.iter().map(|it| Some(it & 1 == 1))))
        }
        DataType::Int16 => of::<Int16Type>(&values, |it| it as i16),
        DataType::Int32 | DataType::Date32 => of::<Int32Type>(&values, |it| it as i32),
        DataType::Float32 => of::<Float32Type>(&values, |it| f32::from_bits(it as u32)),
        DataType::Float64 => of::<Float64Type>(&values, |it| f64::from_bits(it as u64)),
        DataType::Decimal128(..) | DataType::Interval(_) => of::<Decimal128Type>(&values, |it| it),
        DataType::Utf8 => Arc::new(StringArray::from_iter_values(values.iter().map(text))),
        DataType::Binary => Arc::new(BinaryArray::from_iter_values(values.iter().map(text))),
        DataType::FixedSizeBinary(width) => {
            let bytes: Vec<_> = values.iter().flat_map(|it| it.to_le_bytes()).collect();
            Arc::new(FixedSizeBinaryArray::new(*width, bytes.into(), None))
        }
        DataType::List(item) => {
            let offsets = OffsetBuffer::from_lengths(values.iter().map(|it| (it & 3) as usize));
            let items = column(item.data_type(), offsets[rows] as usize, bits, nulls, random);
            Arc::new(ListArray::new(item.clone(), offsets, items, None))
        }
        _ => of::<Int64Type>(&values, |it| it as i64),
    };
    let valid =
        (nulls > 0.0).then(|| (0..rows).map(|_| random.f64() >= nulls).collect::<NullBuffer>());
    make_array(array.to_data().into_builder().data_type(ty.clone()).nulls(valid).build().unwrap())
}

fn batch(columns: Vec<ArrayRef>) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|it| ("", it, true))).unwrap()
}

/// Stores `rows`, which fit one chunk.
fn store(store: &Store, rows: &RecordBatch) -> ChunkInfo {
    let open = |batch: &mut _| ChunkLog::open(&store.snapshot(), ID, rows.schema(), batch);
    let (mut log, before) = (commit(store, open).unwrap(), chunks(store).len());
    append(store, &mut log, Changes::inserts(rows.clone()), 0);
    let [chunk] = chunks(store).split_off(before).try_into().unwrap();
    chunk
}

#[test]
fn every_type_round_trips_at_every_width_with_nulls_and_from_slices() {
    let ((db, _directory), mut random) = (open(), Rng::with_seed(1));
    for bits in [0, 1, 3, 8, 9, 16, 17, 24, 25, 32, 33, 40, 48, 56, 57, 63, 64, 65, 128] {
        for (rows, nulls) in [(1, 0.0), (1, 1.0), (9, 0.5), (70, 1.0), (700, 0.0), (2000, 0.1)] {
            let offset = random.usize(..17);
            let slice =
                |ty| column(ty, offset + rows + 3, bits, nulls, &mut random).slice(offset, rows);
            let written = batch(all_types().iter().map(slice).collect());
            let read = store(&db, &written).read(&db.snapshot(), ID, &written.schema()).unwrap();
            for (read, written) in read.rows().columns().iter().zip(written.columns()) {
                assert!(read == written, "{rows} of {} in {bits} bits", written.data_type());
            }
        }
    }
}

#[test]
fn each_form_is_used_where_it_pays_and_columns_are_read_alone() {
    const ROWS: usize = 20_000;
    let ((db, _directory), mut random) = (open(), Rng::with_seed(2));
    let line = |row| format!(r#"{{"level":"info","message":"the request was served","id":{row}}}"#);
    let rows = batch(vec![
        column(&DataType::Int64, ROWS, 0, 0.0, &mut random),
        column(&DataType::Int64, ROWS, 24, 0.0, &mut random),
        column(&DataType::Decimal128(38, 2), ROWS, 8, 0.0, &mut random),
        column(&DataType::Utf8, ROWS, 7, 0.1, &mut random),
        Arc::new(StringArray::from_iter_values((0..ROWS).map(line))),
    ]);
    let chunk = store(&db, &rows);
    let per_row = |column| chunk.stored_bytes(column) / ROWS;
    assert_eq!([0, 1, 2, 3].map(per_row), [0, 3, 1, 1]);
    assert!(per_row(4) < line(0).len() / 4);
    assert_eq!(chunk.read(&db.snapshot(), ID, &rows.schema()).unwrap().rows(), &rows);

    let read = chunk.read_columns(&db.snapshot(), ID, &rows.schema(), &[], &[3, 1]).unwrap();
    assert!(matches!(read[0].data_type(), DataType::Dictionary(..)));
    assert_eq!(&read[1], rows.column(1));
}

#[test]
fn bounds_leave_out_what_lies_under_a_null() {
    let (db, _directory) = open();
    let values = || vec![i64::MIN, 7, 5, i64::MAX].into();
    let some = Int64Array::new(values(), Some(vec![false, true, true, false].into()));
    let none = Int64Array::new(values(), Some(NullBuffer::new_null(4)));
    let chunk = store(&db, &batch(vec![Arc::new(some), Arc::new(none)]));
    assert_eq!([chunk.bounds(0), chunk.bounds(1)], [Some(&(5..=7)), None]);
}

#[test]
fn a_damaged_column_is_an_error() {
    let ((db, directory), mut random) = (open(), Rng::with_seed(3));
    let rows = batch(vec![column(&DataType::Int64, 30_000, 64, 0.0, &mut random)]);
    let chunk = store(&db, &rows);
    db.flush().unwrap();
    drop(db);

    let files = fs::read_dir(directory.path().join("db")).unwrap().map(|file| file.unwrap().path());
    let data = files.filter(|path| path.extension().is_some_and(|it| it == "blob" || it == "sst"));
    let largest = data.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = fs::read(&largest).unwrap();
    bytes[100_000] ^= 1;
    fs::write(largest, bytes).unwrap();

    let db = Store::open(directory.path(), MEMORY).unwrap();
    let error = chunk.read(&db.snapshot(), ID, &rows.schema()).unwrap_err();
    assert_eq!(error.state(), SqlState::DATA_CORRUPTED);
}
