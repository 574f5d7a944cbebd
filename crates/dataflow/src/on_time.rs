//! Sets aside every row that is behind the watermark, for the sake of an operator that frees state
//! by a row's own time. Keeps no state.

use arrow::array::{Array, BooleanArray};
use freshet_sql::stream::OnTime;
use freshet_types::{Changes, Result, Timestamp};

use crate::encoding::micros;
use crate::operator::{Context, Emit, Transform};

pub(crate) struct RejectLate(pub OnTime);

impl Transform for RejectLate {
    fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let Some(marks) = changes.marks() else { return emit(changes) };
        let slowest = match cx.step.watermarks.slowest(&self.0.others) {
            Some(slowest) => slowest.0,
            None if self.0.others.is_empty() => i64::MAX,
            None => i64::MIN,
        };
        let watermark = |row: usize| marks[row].watermark.min(slowest);
        let times = micros(changes.rows().column(self.0.time))?;
        let is_late = |row: usize| times.is_valid(row) && times.value(row) < watermark(row);

        let late: Vec<_> = (0..changes.len()).filter(|&row| is_late(row)).collect();
        cx.rejections.borrow_mut().late(&changes, &late, |row| {
            let (time, watermark) = (Timestamp(times.value(row)), Timestamp(watermark(row)));
            format!("its time {time} was behind the watermark {watermark}")
        });
        let on_time: BooleanArray = (0..changes.len()).map(|row| Some(!is_late(row))).collect();
        emit(changes.filter(&on_time)?.with_marks(None))
    }
}
