//! What both joins share: computing keys, testing pairs, and shaping output rows.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, new_null_array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{Schema, SchemaRef};
use freshet_sql::stream::{JoinKind, Matching};
use freshet_types::{Changes, Error, Packed, Result};

use crate::encoding::encode_keys;
use crate::evaluate::{evaluate, isolate};
use crate::filter::truth;
use crate::operator::Context;

pub(super) struct Matcher {
    pub kind: JoinKind,
    spec: Matching,
    /// The left columns, then the right.
    pub pair: SchemaRef,
    pub output: SchemaRef,
}

/// Rows of one side, with their keys.
pub(super) struct Keyed {
    pub changes: Changes,
    pub keys: Packed,
    /// The rows whose key has a NULL that equals nothing.
    unmatchable: Option<NullBuffer>,
}

impl Keyed {
    pub fn can_match(&self, row: usize) -> bool {
        self.unmatchable.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }
}

/// The outcome of the join's condition for some pairs.
pub(super) struct Verdicts {
    /// False for a pair that failed.
    pub matches: Vec<bool>,
    pub failures: Vec<(usize, Error)>,
}

impl Matcher {
    pub fn new(kind: JoinKind, spec: &Matching, sides: [&Schema; 2], output: &SchemaRef) -> Self {
        let fields: Vec<_> = sides.iter().flat_map(|side| side.fields().iter().cloned()).collect();
        let pair = Arc::new(Schema::new(fields));
        Matcher { kind, spec: spec.clone(), pair, output: output.clone() }
    }

    pub fn has_condition(&self) -> bool {
        self.spec.condition.is_some()
    }

    /// Computes the keys of `side`, setting aside the rows for which that fails.
    pub fn keyed(&self, side: usize, changes: &Changes, cx: &Context) -> Result<Keyed> {
        let (changes, columns) = evaluate(&self.spec.keys[side], changes, cx)?;
        let strict = columns.iter().zip(&self.spec.nulls_match).filter(|(_, nulls)| !**nulls);
        let unmatchable = strict.fold(None, |all, (column, _)| {
            NullBuffer::union(all.as_ref(), column.logical_nulls().as_ref())
        });
        Ok(Keyed { keys: encode_keys(&columns, changes.len())?, changes, unmatchable })
    }

    /// Tests pairs whose keys are equal.
    pub fn test(&self, pairs: &Changes) -> Result<Verdicts> {
        let mut matches = vec![true; pairs.len()];
        let Some(condition) = &self.spec.condition else {
            return Ok(Verdicts { matches, failures: Vec::new() });
        };
        let tested = isolate(std::slice::from_ref(condition), pairs)?;
        tested.failures.iter().for_each(|(pair, _)| matches[*pair] = false);
        let evaluated = matches.iter_mut().filter(|evaluated| **evaluated);
        for (matches, truth) in evaluated.zip(&truth(&tested.values[0])?) {
            *matches = truth == Some(true);
        }
        Ok(Verdicts { matches, failures: tested.failures })
    }

    /// The output columns for `rows` of `side` on their own.
    pub fn alone(&self, side: usize, rows: &RecordBatch, has_match: Vec<bool>) -> Vec<ArrayRef> {
        let (own, fields) = (rows.columns(), self.output.fields());
        let nulls = |fields: &[arrow::datatypes::FieldRef]| -> Vec<ArrayRef> {
            fields.iter().map(|field| new_null_array(field.data_type(), rows.num_rows())).collect()
        };
        match (self.kind, side) {
            (JoinKind::Mark, _) => [own, &[Arc::new(BooleanArray::from(has_match))]].concat(),
            (_, 0) => [own, &nulls(&fields[own.len()..])].concat(),
            _ => [&nulls(&fields[..fields.len() - own.len()]), own].concat(),
        }
    }
}
