//! Telling whether the rows of a top-N only climb, as in a ranking by `count(*)` over a stream.
//!
//! Each retraction is then followed, in the same step, by a row that comes earlier in the same
//! partition. So no leader ever gives way to a row behind it, and such rows need not be kept.

use crate::stream::{AggregateFunction, Node, Operation, Ranking, Scalar, Sorting};

/// Whether the rows of `input` only climb in `sorting`.
pub(super) fn only_climbs(input: &Node, sorting: &Sorting, ranking: Ranking) -> bool {
    // A row that catches up with another frees a dense rank.
    ranking != Ranking::DenseRank && climbs_by_count(input, sorting).unwrap_or(false)
}

fn climbs_by_count(mut node: &Node, sorting: &Sorting) -> Option<bool> {
    // Nothing may come between that could lose a row: no condition, and nothing that can fail.
    let mut sources: Vec<_> = (0..node.schema.fields().len()).map(Some).collect();
    while let Operation::Project(scalars) = &node.operation {
        let source = |it: &Scalar| it.is_inert.then(|| it.columns.first().copied());
        let copies = scalars.iter().map(source).collect::<Option<Vec<_>>>()?;
        sources.iter_mut().for_each(|source| *source = source.and_then(|column| copies[column]));
        node = &node.inputs[0];
    }
    let Operation::Aggregate(aggregate) = &node.operation else { return None };
    let call =
        |column: usize| aggregate.calls.get(sources[column]?.checked_sub(aggregate.keys.len())?);
    let (order, count) = sorting.order.iter().find_map(|key| Some((key, call(key.column)?)))?;
    let never_overflows = |function: &AggregateFunction| {
        matches!(
            function,
            AggregateFunction::Count | AggregateFunction::Min | AggregateFunction::Max
        )
    };
    Some(
        node.inputs[0].properties.append_only
            && aggregate.session_gap().is_none()
            && aggregate.calls.iter().all(|call| never_overflows(&call.function))
            && sorting.partition.iter().all(|&column| call(column).is_none())
            && order.descending
            && count.argument.is_none(),
    )
}
