//! How top-N and window functions divide their input and order it, as data.

use freshet_types::key;

use super::explain::{freed_by_deletes, list};
use super::layout::types;
use super::{Node, Timeline};

/// `PARTITION BY` and `ORDER BY`. Rows that the order leaves equal are *peers*, and follow each
/// other in the order of their encoded bytes.
#[derive(Clone, Debug)]
pub struct Sorting {
    /// The columns in which the rows of a partition agree.
    pub partition: Vec<usize>,
    /// The order within a partition.
    pub order: Vec<SortColumn>,
    /// One of `partition` that is a window bound, with the watermark that ends such partitions.
    pub closing: Option<(usize, Timeline)>,
    /// How many of the input's columns are passed on. The rest were computed for the operator.
    pub width: usize,
}

/// One key of an `ORDER BY`.
#[derive(Clone, Copy, Debug)]
pub struct SortColumn {
    /// The column of the input.
    pub column: usize,
    /// Whether greater values come first.
    pub descending: bool,
    /// Whether NULL comes before all values.
    pub nulls_first: bool,
}

impl SortColumn {
    /// Appends bytes that compare in this order, given the key encoding of a value.
    #[inline]
    pub fn put_key(&self, key: &[u8], out: &mut Vec<u8>) {
        match key {
            [key::NULL] if self.nulls_first => out.push(0),
            [first, rest @ ..] if self.descending => {
                out.push(*first);
                out.extend(rest.iter().map(|byte| !byte));
            }
            _ => out.extend_from_slice(key),
        }
    }
}

impl Sorting {
    /// Its part of the title of `node` in `EXPLAIN`.
    pub(super) fn explain(&self, node: &Node) -> String {
        self.clauses(|column| node.inputs[0].schema.field(column).name().clone())
    }

    /// What frees the state of `node`.
    pub(super) fn freed(&self, node: &Node) -> &'static str {
        match self.closing {
            Some(_) => "freed when the watermark closes the window",
            None => freed_by_deletes(node),
        }
    }

    /// All that gives the stored rows of `node` their meaning.
    pub(super) fn layout(&self, node: &Node) -> String {
        let closing = self.closing.as_ref().map(|(column, _)| format!(" closes on ${column}"));
        let (rows, clauses) = (types(&node.inputs[0].schema), self.clauses(|c| format!("${c}")));
        format!("({rows}){clauses}{}", closing.unwrap_or_default())
    }

    fn clauses(&self, name: impl Fn(usize) -> String) -> String {
        let order = self.order.iter().map(|key| {
            let direction = match (key.descending, key.nulls_first) {
                (false, false) => "",
                (false, true) => " NULLS FIRST",
                (true, true) => " DESC",
                (true, false) => " DESC NULLS LAST",
            };
            format!("{}{direction}", name(key.column))
        });
        let clauses = [("per", list(self.partition.iter().map(|&c| name(c)))), ("by", list(order))];
        let given = clauses.iter().filter(|(_, columns)| !columns.is_empty());
        given.map(|(word, columns)| format!(" {word} {columns}")).collect()
    }
}
