//! The other relations of `UPDATE … FROM` and `DELETE … USING`, as `RETURNING` sees them.
//!
//! Each is carried along by itself, under its name. So `RETURNING` knows nothing of the columns that
//! a join merges, nor of a relation without a name.

use std::collections::HashSet;

use freshet_types::{Error, Result};
use sqlparser::ast::{
    self, Ident, SelectItem, SelectItemQualifiedWildcardKind, TableFactor, TableWithJoins,
};

use super::returning::Side;
use super::{Composer, syntax};

/// The named relations of `from`. Refuses those of which `returning` would get the wrong columns.
pub(super) fn describe(
    from: &[TableWithJoins],
    returning: &[SelectItem],
    composer: &mut Composer,
) -> Result<Vec<Side>> {
    let mut columns =
        |item: SelectItem| composer.describe(&syntax::select(vec![item], from.to_vec(), None));
    let mut sides: Vec<Side> = Vec::new();
    for name in from.iter().flat_map(names) {
        let schema = columns(wildcard(name))?;
        let mut seen = HashSet::new();
        if let Some(twice) = schema.fields().iter().find(|field| !seen.insert(field.name())) {
            return Err(Error::unsupported(format!(
                "RETURNING is not supported while {name} has two columns called \"{}\"",
                twice.name()
            ))
            .with_hint("Give each a name of its own with AS."));
        }
        sides.push((name.clone(), schema.clone()));
    }
    let star = returning.iter().find(|item| matches!(item, SelectItem::Wildcard(_)));
    if let Some(star) = star.filter(|_| !from.is_empty()) {
        let wanted = columns(star.clone())?;
        let carried = sides.iter().flat_map(|(_, schema)| schema.fields().iter());
        if !carried.map(|field| field.name()).eq(wanted.fields().iter().map(|field| field.name())) {
            let message = "RETURNING * is not supported over a join that merges columns, or a \
                           relation without a name";
            return Err(Error::unsupported(message)
                .with_hint("List the columns, each with the name of its relation."));
        }
    }
    Ok(sides)
}

/// `relation.*`.
pub(super) fn wildcard(relation: &Ident) -> SelectItem {
    let name = SelectItemQualifiedWildcardKind::ObjectName(vec![relation.clone()].into());
    SelectItem::QualifiedWildcard(name, ast::WildcardAdditionalOptions::default())
}

/// The names by which the relations of one `FROM` item are known.
fn names(item: &TableWithJoins) -> Vec<&Ident> {
    let factors = [&item.relation].into_iter().chain(item.joins.iter().map(|join| &join.relation));
    factors.flat_map(factor_names).collect()
}

fn factor_names(factor: &TableFactor) -> Vec<&Ident> {
    match factor {
        TableFactor::Table { alias: Some(alias), .. }
        | TableFactor::Derived { alias: Some(alias), .. }
        | TableFactor::TableFunction { alias: Some(alias), .. }
        | TableFactor::Function { alias: Some(alias), .. }
        | TableFactor::UNNEST { alias: Some(alias), .. }
        | TableFactor::NestedJoin { alias: Some(alias), .. } => vec![&alias.name],
        TableFactor::Table { name, .. } => {
            Vec::from_iter(name.0.last().and_then(|part| part.as_ident()))
        }
        TableFactor::NestedJoin { table_with_joins, .. } => names(table_with_joins),
        _ => Vec::new(),
    }
}
