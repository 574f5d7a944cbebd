//! `freshet.inputs`: which stored relations each view, sink and index reads.

use std::collections::BTreeMap;

use arrow::array::ArrayRef;
use freshet_sql::RelationKind;
use freshet_sql::stream::{Node, Operation};
use freshet_types::{RelationId, Result, SqlType};

use super::{flags, name_of, texts};
use crate::database::Instance;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] =
    &[("name", SqlType::Text), ("input", SqlType::Text), ("is_lookup", SqlType::Boolean)];

/// Stored relations, each with whether it is only looked up.
type Inputs = BTreeMap<RelationId, bool>;

pub(super) fn read(_: &Instance, Version { catalog, .. }: &Version) -> Result<Vec<ArrayRef>> {
    let (mut rows, mut aliases) = (Vec::new(), BTreeMap::<RelationId, Inputs>::new());
    for relation in catalog.relations() {
        let mut inputs = Inputs::new();
        match relation.plan() {
            Some(plan) => scans(&plan.root, false, &mut inputs),
            None => relation.dependencies().for_each(|named| match aliases.get(&named) {
                Some(behind) => inputs.extend(behind),
                None => _ = inputs.insert(named, false),
            }),
        }
        for (&input, &is_lookup) in &inputs {
            let stored = catalog.get(input).filter(|it| !matches!(it.kind, RelationKind::System));
            rows.extend(stored.map(|input| (relation, input, is_lookup)));
        }
        if let RelationKind::Alias(_) = relation.kind {
            aliases.insert(relation.id, inputs);
        }
    }
    Ok(vec![
        texts(&rows, |(relation, ..)| Some(name_of(relation))),
        texts(&rows, |(_, input, _)| Some(name_of(input))),
        flags(&rows, |&(.., is_lookup)| is_lookup),
    ])
}

fn scans(node: &Node, is_reference: bool, inputs: &mut Inputs) {
    if let Operation::Scan(relation) = node.operation {
        *inputs.entry(relation).or_insert(true) &= is_reference;
    }
    for (side, input) in node.inputs.iter().enumerate() {
        let looks_up = matches!(node.operation, Operation::Lookup(_)) && side == 0;
        scans(input, is_reference || looks_up, inputs);
    }
}
