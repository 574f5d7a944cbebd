//! Names: how identifiers fold, what a result column is called, and where in the text a name is.

use sqlparser::ast::{AccessExpr, Expr, Ident, ObjectName, SelectItem, SetExpr, TrimWhereField};
use sqlparser::tokenizer::Span;

use super::type_names::{cast_type, catalog_name};

/// What an identifier means: as written if it is quoted, and otherwise in small letters.
pub fn identifier(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_ascii_lowercase() }
}

/// The name of a function or type, without the `pg_catalog.` that may come before it.
pub(crate) fn builtin_name(name: &ObjectName) -> String {
    let parts: Vec<_> = name.0.iter().filter_map(|part| part.as_ident()).map(identifier).collect();
    let name = parts.join(".");
    name.strip_prefix("pg_catalog.").map_or(name.clone(), str::to_owned)
}

/// Where `span` starts in `script`, in characters counted from 1, as errors report it.
pub fn position(script: &str, span: Span) -> Option<usize> {
    let lines_before = usize::try_from(span.start.line).ok()?.checked_sub(1)?;
    let before: usize =
        script.split_inclusive('\n').take(lines_before).map(|line| line.chars().count()).sum();
    let position = before + usize::try_from(span.start.column).ok()?;
    (position <= script.chars().count()).then_some(position)
}

/// The name of a result column that has no `AS`.
pub(crate) fn column_name(expr: &Expr) -> String {
    own_name(expr)
        .or_else(|| fallback_name(expr).map(str::to_owned))
        .unwrap_or_else(|| "?column?".into())
}

/// A name that stays through casts.
fn own_name(expr: &Expr) -> Option<String> {
    let name = match expr {
        Expr::Identifier(name) => return Some(identifier(name)),
        Expr::CompoundIdentifier(parts) => return parts.last().map(identifier),
        Expr::Function(call) => return call.name.0.last()?.as_ident().map(identifier),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field = access_chain.iter().rev().find_map(|access| match access {
                AccessExpr::Dot(field) => Some(field),
                AccessExpr::Subscript(_) => None,
            });
            return own_name(field.unwrap_or(root));
        }
        Expr::Nested(inner)
        | Expr::Cast { expr: inner, .. }
        | Expr::Collate { expr: inner, .. }
        | Expr::Case { else_result: Some(inner), .. } => return own_name(inner),
        Expr::Subquery(query) => return first_column_name(&query.body),
        Expr::Exists { negated: false, .. } => "exists",
        Expr::Array(_) => "array",
        Expr::Extract { .. } => "extract",
        Expr::AtTimeZone { .. } => "timezone",
        Expr::Ceil { .. } => "ceil",
        Expr::Floor { .. } => "floor",
        Expr::Position { .. } => "position",
        Expr::Overlay { .. } => "overlay",
        Expr::Substring { shorthand: true, .. } => "substr",
        Expr::Substring { .. } => "substring",
        Expr::Trim { trim_where: Some(TrimWhereField::Leading), .. } => "ltrim",
        Expr::Trim { trim_where: Some(TrimWhereField::Trailing), .. } => "rtrim",
        Expr::Trim { .. } => "btrim",
        _ => return None,
    };
    Some(name.into())
}

fn fallback_name(expr: &Expr) -> Option<&'static str> {
    match expr {
        Expr::Nested(inner)
        | Expr::Collate { expr: inner, .. }
        | Expr::CompoundFieldAccess { root: inner, .. } => fallback_name(inner),
        Expr::Cast { data_type, .. } => {
            Some(catalog_name(&cast_type(&super::datetime::split_precision(data_type).0).ok()?))
        }
        Expr::TypedString(literal) => Some(catalog_name(&cast_type(&literal.data_type).ok()?)),
        Expr::Interval(_) => Some("interval"),
        Expr::Case { .. } => Some("case"),
        _ => None,
    }
}

fn first_column_name(body: &SetExpr) -> Option<String> {
    match body {
        SetExpr::Select(select) => match select.projection.first()? {
            SelectItem::UnnamedExpr(expr) => Some(column_name(expr)),
            SelectItem::ExprWithAlias { alias, .. } => Some(identifier(alias)),
            _ => None,
        },
        SetExpr::Query(query) => first_column_name(&query.body),
        SetExpr::SetOperation { left, .. } => first_column_name(left),
        _ => Some("column1".into()),
    }
}
