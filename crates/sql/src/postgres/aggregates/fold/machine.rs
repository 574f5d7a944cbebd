//! Running a user's aggregate on columns.
//!
//! The *progress* of some groups is two columns: the state of each, and whether it has taken a row
//! yet. PostgreSQL's rules need the second: a strict function without `INITCOND` starts from its
//! first value, but a state that it has made NULL stays NULL.

use std::cmp::Reverse;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use arrow::compute::{concat, take_arrays};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Case, Expr, Volatility, ident, lit};
use datafusion::physical_expr::PhysicalExpr;
use freshet_types::{Error, Result, SqlType, conform};

use super::{FoldDefinition, slot};
use crate::planner::{Planner, from_datafusion};

/// One call of a user's aggregate, ready to run. Its *inputs* are the arguments, and then the
/// condition of its `FILTER` if it has one.
#[derive(Debug)]
pub struct Fold {
    pub(super) definition: FoldDefinition,
    /// The progress, then the inputs.
    schema: SchemaRef,
    /// The next progress.
    next: [Arc<dyn PhysicalExpr>; Self::WIDTH],
}

impl Fold {
    /// The number of columns of a progress.
    pub const WIDTH: usize = 2;

    pub(crate) fn new(definition: &FoldDefinition, is_filtered: bool) -> Result<Self> {
        let FoldDefinition { name, state, parameters, initial, step, is_strict, .. } = definition;
        let varies = |part: &Expr| {
            Ok(matches!(part, Expr::ScalarFunction(call)
                if call.func.signature().volatility != Volatility::Immutable))
        };
        if step.exists(varies).map_err(from_datafusion)? {
            let message = format!("the SFUNC of {name}() must depend on nothing but its arguments");
            return Err(Error::unsupported(message)
                .with_hint("Pass the value of now() or random() to the aggregate."));
        }
        let column = |at: usize, ty: &SqlType| Field::new(format!("${at}"), ty.arrow(), true);
        let flag = |name: &str| Field::new(name, DataType::Boolean, true);
        let mut fields = vec![column(0, state), flag("started")];
        fields.extend((1..).zip(parameters).map(|(at, ty)| column(at, ty)));
        fields.extend(is_filtered.then(|| flag("filter")));
        let schema = Arc::new(Schema::new(fields));

        let nulls = (1..=parameters.len()).filter(|_| *is_strict).map(|at| slot(at).is_null());
        let skips =
            nulls.chain(is_filtered.then(|| ident("filter").is_not_true())).reduce(Expr::or);
        let mut branches =
            Vec::from_iter(skips.clone().map(|skips| (skips.into(), slot(0).into())));
        if *is_strict && initial.is_null() {
            branches.push((ident("started").is_false().into(), slot(1).into()));
        }
        let state = match branches.is_empty() {
            true => step.clone(),
            false => Expr::Case(Case::new(None, branches, Some(step.clone().into()))),
        };
        let started = skips.map_or(lit(true), |skips| ident("started").or(!skips));

        let planner = Planner::new()?;
        let over = DFSchema::try_from(Arc::clone(&schema)).map_err(from_datafusion)?;
        let next = [planner.compile(state, &over, None)?, planner.compile(started, &over, None)?];
        Ok(Self { definition: definition.clone(), schema, next })
    }

    /// The aggregate's name.
    pub fn name(&self) -> &str {
        &self.definition.name
    }

    /// The type of its state.
    pub fn state_type(&self) -> &SqlType {
        &self.definition.state
    }

    /// The Arrow types of a progress.
    pub fn progress_types(&self) -> [DataType; Self::WIDTH] {
        [self.state_type().arrow(), DataType::Boolean]
    }

    pub(super) fn input_types(&self) -> Vec<DataType> {
        self.schema.fields()[Self::WIDTH..].iter().map(|it| it.data_type().clone()).collect()
    }

    /// The progress of groups that have no rows yet.
    pub fn start(&self, groups: usize) -> Result<Vec<ArrayRef>> {
        let initial = self.definition.initial.to_array_of_size(groups).map_err(from_datafusion)?;
        Ok(vec![
            conform(&initial, self.state_type())?,
            Arc::new(BooleanArray::from(vec![false; groups])),
        ])
    }

    /// The progress of some groups after one more row each.
    pub fn step(&self, progress: &[ArrayRef], inputs: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let rows = RecordBatch::try_new(Arc::clone(&self.schema), [progress, inputs].concat())?;
        if rows.num_rows() == 0 {
            return Ok(progress.to_vec());
        }
        let next = |column: usize| {
            let value = self.next[column].evaluate(&rows);
            value.and_then(|value| value.into_array(rows.num_rows())).map_err(from_datafusion)
        };
        Ok(vec![conform(&next(0)?, self.state_type())?, next(1)?])
    }

    /// Takes the `progress` of groups through all their rows, in order. Round *n* has the *n*th
    /// row of every group that has one: `step` is given the progress of those groups and the
    /// indexes of those rows, and returns the progress after them.
    pub fn in_rounds(
        progress: &[ArrayRef],
        group_of_row: &[u32],
        mut step: impl FnMut(Vec<ArrayRef>, &UInt32Array) -> Result<Vec<ArrayRef>>,
    ) -> Result<Vec<ArrayRef>> {
        let mut counts = vec![0; progress[0].len()];
        group_of_row.iter().for_each(|&group| counts[group as usize] += 1);
        // With the largest groups first, those of a round are a prefix of those of the last.
        let mut order: Vec<u32> = (0..counts.len() as u32).collect();
        order.sort_by_key(|&group| Reverse(counts[group as usize]));
        let (mut places, mut ends, mut total) = (vec![0; order.len()], vec![0; order.len()], 0);
        for (place, &group) in (0u32..).zip(&order) {
            (places[group as usize], ends[group as usize]) = (place, total);
            total += counts[group as usize];
        }
        let (starts, mut rows) = (ends.clone(), vec![0; total]);
        for (row, &group) in (0u32..).zip(group_of_row) {
            rows[ends[group as usize]] = row;
            ends[group as usize] += 1;
        }

        let mut current = take_arrays(progress, &UInt32Array::from(order.clone()), None)?;
        let mut finished = Vec::new();
        for round in 0.. {
            let before = current[0].len();
            let left = order[..before].partition_point(|&group| counts[group as usize] > round);
            if left == 0 {
                break;
            } else if left < before {
                // A slice would keep this round's states of all the other groups in memory.
                let done = UInt32Array::from_iter_values(left as u32..before as u32);
                finished.push(take_arrays(&current, &done, None)?);
                current = current.iter().map(|column| column.slice(0, left)).collect();
            }
            let next = order[..left].iter().map(|&group| rows[starts[group as usize] + round]);
            current = step(current, &UInt32Array::from_iter_values(next))?;
        }
        finished.push(current);
        let whole = |column: usize| {
            concat(&finished.iter().rev().map(|part| &*part[column]).collect::<Vec<_>>())
        };
        let columns = (0..progress.len()).map(whole).collect::<Result<Vec<_>, _>>()?;
        Ok(take_arrays(&columns, &UInt32Array::from(places), None)?)
    }
}

impl PartialEq for Fold {
    fn eq(&self, other: &Self) -> bool {
        (&self.definition, &self.schema) == (&other.definition, &other.schema)
    }
}

impl Eq for Fold {}

impl Hash for Fold {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.definition.hash(state);
    }
}
