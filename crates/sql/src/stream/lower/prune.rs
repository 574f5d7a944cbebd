//! Leaving the columns that nothing reads out of the state of joins and top-N, and out of what
//! `unnest` repeats.
//!
//! This runs over the finished operators, from the root down, so it sways no other decision. It
//! drops only copies and constants: an expression that fails still sets its row aside. Top-N and
//! window functions break ties by all their columns, and two uses of one subquery must pick the same
//! rows. So a top-N loses columns only if it is the view's one such operator.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_expr::expressions::Column;
use freshet_types::Result;

use crate::from_datafusion;
use crate::stream::{JoinKind, Matching, Node, Operation, Scalar, Top, TopOutput};

type Wanted = BTreeSet<usize>;

/// The columns that a node still has, by their old numbers, in order.
struct Kept(Vec<usize>);

impl Kept {
    fn renumber<'a>(&self, columns: impl IntoIterator<Item = &'a mut usize>) {
        columns.into_iter().for_each(|column| *column = self.place(*column));
    }

    fn place(&self, column: usize) -> usize {
        self.0.partition_point(|&kept| kept < column)
    }

    fn rebind<'a>(&self, scalars: impl IntoIterator<Item = &'a mut Scalar>) -> Result<()> {
        for scalar in scalars {
            let rebound = Arc::clone(&scalar.physical).transform_up(|part| {
                let Some(column) = part.downcast_ref::<Column>() else {
                    return Ok(Transformed::no(part));
                };
                Ok(Transformed::yes(Arc::new(Column::new(
                    column.name(),
                    self.place(column.index()),
                ))))
            });
            scalar.physical = rebound.map_err(from_datafusion)?.data;
            self.renumber(&mut scalar.columns);
        }
        Ok(())
    }

    fn and(&self, more: impl IntoIterator<Item = usize>) -> Kept {
        Kept(self.0.iter().copied().chain(more).collect())
    }
}

/// Whether a top-N must keep all columns of its input, to break ties as other operators do.
#[derive(Clone, Copy, PartialEq)]
enum Ties {
    Shared,
    Own,
}

/// Prunes the operators under `root`, whose own columns stay as they are.
pub(super) fn prune(root: &mut Node) -> Result<()> {
    use Operation::{Join, Lookup, Over, Top, Unnest};
    let sorted = root.descendants().filter(|node| matches!(node.operation, Top(_) | Over(_)));
    let ties = if sorted.count() > 1 { Ties::Shared } else { Ties::Own };
    let gains = |node: &Node| matches!(node.operation, Join(_) | Lookup(_) | Top(_) | Unnest(_));
    // Elsewhere it would save nothing, and show less of a rejected row.
    if root.descendants().any(gains) { keep_all(root, ties) } else { Ok(()) }
}

fn keep_all(node: &mut Node, ties: Ties) -> Result<()> {
    narrow(node, (0..width(node)).collect(), ties).map(drop)
}

/// Drops those columns of `node` that are not `wanted` and that take no further operator to drop.
fn narrow(node: &mut Node, wanted: Wanted, ties: Ties) -> Result<Kept> {
    let all = width(node);
    let Node { operation, inputs, .. } = &mut *node;
    // For an operator that passes on its input's columns, reads `own`, and may append some.
    let mut through = |own: &[usize]| -> Result<Kept> {
        let first_new = width(&inputs[0]);
        let passed = wanted.range(..first_new).chain(own).copied().collect();
        Ok(narrow(&mut inputs[0], passed, ties)?.and(first_new..all))
    };
    let kept = match operation {
        Operation::Filter(scalar) => {
            let kept = through(&scalar.columns)?;
            kept.rebind([scalar]).map(|()| kept)?
        }
        Operation::Aging(aging) => {
            let kept = through(&aging.time.columns)?;
            kept.rebind([&mut aging.time]).map(|()| kept)?
        }
        Operation::OnTime(spec) => {
            through(&[spec.time]).inspect(|it| it.renumber([&mut spec.time]))?
        }
        Operation::Window(spec) => {
            through(&[spec.time]).inspect(|it| it.renumber([&mut spec.time]))?
        }
        Operation::Unnest(spec) => {
            through(&spec.arrays).inspect(|it| it.renumber(&mut spec.arrays))?
        }
        Operation::Sessions(spec) => {
            let kept = through(&[&spec.keys[..], &[spec.time]].concat())?;
            kept.renumber(spec.keys.iter_mut().chain([&mut spec.time]));
            kept
        }
        Operation::Project(scalars) => {
            let stays = |column: &usize| wanted.contains(column) || !scalars[*column].is_inert;
            let kept = Kept((0..all).filter(stays).collect());
            *scalars = kept.0.iter().map(|&column| scalars[column].clone()).collect();
            narrow(&mut inputs[0], read_by(&*scalars).collect(), ties)?.rebind(scalars)?;
            kept
        }
        Operation::Join(join) => {
            let (left, right) = inputs.split_at_mut(1);
            let sides = [(&mut left[0], true), (&mut right[0], true)];
            let times = join.expiry.as_mut().map(|expiry| &mut expiry.times);
            narrow_join(join.kind, &mut join.matching, times, sides, &wanted, ties)?
        }
        Operation::Lookup(lookup) => {
            let (reference, stream) = inputs.split_at_mut(1);
            let sides = [(&mut stream[0], false), (&mut reference[0], true)];
            narrow_join(lookup.kind, &mut lookup.matching, None, sides, &wanted, ties)?
        }
        Operation::Top(top) => narrow_top(top, &mut inputs[0], &wanted, ties)?,
        Operation::Scan(_)
        | Operation::Values(_)
        | Operation::Union(_)
        | Operation::Aggregate(_)
        | Operation::Over(_)
        | Operation::Hold(_) => {
            inputs.iter_mut().try_for_each(|input| keep_all(input, ties))?;
            Kept((0..all).collect())
        }
    };
    if kept.0.len() < all && changes_nothing(node) {
        *node = node.inputs.remove(0);
    } else if kept.0.len() < all {
        node.schema = Arc::new(node.schema.project(&kept.0)?);
        node.properties =
            node.properties.project(&kept.0.iter().copied().map(Some).collect::<Vec<_>>());
    }
    Ok(kept)
}

/// Leaves `node` just the `wanted` columns, by a projection if need be.
fn exactly(node: &mut Node, wanted: Wanted, ties: Ties) -> Result<Kept> {
    let kept = narrow(node, wanted.clone(), ties)?;
    if kept.0.len() > wanted.len() {
        let columns: Vec<_> = wanted.iter().map(|&column| kept.place(column)).collect();
        node.select(&columns, Arc::new(node.schema.project(&columns)?));
    }
    Ok(Kept(wanted.into_iter().collect()))
}

fn narrow_top(top: &mut Top, input: &mut Node, wanted: &Wanted, ties: Ties) -> Result<Kept> {
    let Top { sorting, output, .. } = top;
    let passed = sorting.width;
    // Without its number, a row that only moves up or down is no change.
    if *output == TopOutput::NumberedRows && !wanted.contains(&passed) {
        *output = TopOutput::Rows;
    }
    let keys = sorting.partition.iter().copied().chain(sorting.order.iter().map(|key| key.column));
    let needed = match ties {
        Ties::Shared => (0..width(input)).collect(),
        Ties::Own => wanted.range(..passed).copied().chain(keys).collect(),
    };
    let mut kept = exactly(input, needed, ties)?;
    kept.renumber(sorting.order.iter_mut().map(|key| &mut key.column));
    kept.renumber(sorting.closing.iter_mut().map(|(column, _)| column));
    kept.renumber(sorting.partition.iter_mut().chain([&mut sorting.width]));
    kept.0.truncate(sorting.width);
    Ok(kept.and((*output == TopOutput::NumberedRows).then_some(passed)))
}

/// Each of `sides`, the left first, comes with whether the join stores its rows.
fn narrow_join(
    kind: JoinKind,
    matching: &mut Matching,
    mut times: Option<&mut [usize; 2]>,
    sides: [(&mut Node, bool); 2],
    wanted: &Wanted,
    ties: Ties,
) -> Result<Kept> {
    let split = width(sides[0].0);
    let shown = wanted.iter().copied().filter(|&column| column < split || kind.emits_pairs());
    let paired: Wanted = shown.chain(read_by(&matching.condition)).collect();
    let (mut pair, mut first) = (Kept(Vec::new()), 0);
    for (side, (node, is_stored)) in sides.into_iter().enumerate() {
        let own = paired.range(first..first + width(node)).map(|column| column - first);
        let time = times.as_ref().map(|times| times[side]);
        let needed: Wanted = own.chain(read_by(&matching.keys[side])).chain(time).collect();
        let kept =
            if is_stored { exactly(node, needed, ties)? } else { narrow(node, needed, ties)? };
        kept.rebind(&mut matching.keys[side])?;
        kept.renumber(times.as_mut().map(|times| &mut times[side]));
        (pair, first) = (pair.and(kept.0.iter().map(|column| first + column)), split);
    }
    pair.rebind(&mut matching.condition)?;
    pair.0.retain(|&column| column < split || kind.emits_pairs());
    Ok(pair.and((kind == JoinKind::Mark).then_some(split)))
}

/// Whether `node` is a projection of exactly its input's columns.
fn changes_nothing(node: &Node) -> bool {
    matches!(&node.operation, Operation::Project(scalars)
        if scalars.len() == width(&node.inputs[0])
            && scalars.iter().enumerate().all(|(at, it)| it.is_plain && it.columns == [at]))
}

fn read_by<'a>(scalars: impl IntoIterator<Item = &'a Scalar>) -> impl Iterator<Item = usize> {
    scalars.into_iter().flat_map(|scalar| scalar.columns.iter().copied())
}

fn width(node: &Node) -> usize {
    node.schema.fields().len()
}
