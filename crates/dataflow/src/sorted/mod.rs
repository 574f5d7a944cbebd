//! The operators that keep partitions in order: [`top`] for top-N, [`over`] for window functions.
//!
//! They compute on encoded rows. A row's place in its partition is the bytes of its order, which
//! peers share, and then those of the row itself. So the order is total, and nothing depends on
//! how or when rows arrived.

mod arrivals;
mod difference;
mod entry;
mod over;
mod top;

use freshet_sql::stream::Sorting;
use freshet_store::KeyedState;

pub(crate) use self::over::WindowFunctions;
pub(crate) use self::top::TopN;
use crate::operator::Context;

/// Frees the partitions whose window has closed.
fn close(sorting: &Sorting, states: &mut [KeyedState], cx: &Context) {
    let timeline = sorting.closing.as_ref().map(|(_, timeline)| timeline);
    if let Some(open_from) = timeline.and_then(|timeline| timeline.open_from(cx.step.watermarks)) {
        states.iter_mut().for_each(|state| state.drop_sections_before(open_from));
    }
}
