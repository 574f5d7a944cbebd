//! Reads a window call in either spelling:
//!
//! ```sql
//! HOP(clicks, ts, INTERVAL '1 minute', INTERVAL '5 minutes')
//! TABLE(HOP(TABLE clicks, DESCRIPTOR(ts), INTERVAL '1' MINUTE, INTERVAL '5' MINUTE))
//! ```
//!
//! Arguments may also be named: `data`, `timecol`, `slide`, `step`, `size`, `gap`, `offset`
//! and `timezone`. The keys of a `SESSION` come last, or after its relation as `PARTITION BY`.

use arrow::datatypes::IntervalMonthDayNano as Interval;
use chrono_tz::Tz;
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName,
    ObjectNamePart, TableAlias, TableFactor,
};

use super::length::session_gap;
use super::{WindowShape, Windows};
use crate::parse::{interval_literal, named_table, string_literal};
use crate::postgres::identifier;

/// A window function in a `FROM` clause.
#[derive(Clone, Debug)]
pub struct WindowCall {
    /// The relation or subquery whose rows are put in windows.
    pub input: TableFactor,
    /// The name of its time column, bare or qualified.
    pub time: Expr,
    /// The windows.
    pub windows: Windows<Expr>,
    /// The alias of the result: the one given, or else the name of the input if it has one.
    pub alias: Option<TableAlias>,
}

/// Whether `name` is one of the window functions of a `FROM` clause.
pub(crate) fn is_window_function(name: &str) -> bool {
    ["tumble", "hop", "session", "cumulate"].iter().any(|known| known.eq_ignore_ascii_case(name))
}

impl WindowCall {
    /// The window call that `factor` is, if it is one.
    pub fn parse(factor: &TableFactor) -> Result<Option<Self>> {
        let Some((function, arguments, alias)) = Self::parts(factor) else { return Ok(None) };
        let function = function.value.to_ascii_uppercase();
        let (usage, positional): (_, &[_]) = match function.as_str() {
            "TUMBLE" => ("size", &["data", "timecol", "size", "offset"]),
            "HOP" => ("slide, size", &["data", "timecol", "slide", "size", "offset"]),
            "CUMULATE" => ("step, size", &["data", "timecol", "step", "size", "offset"]),
            _ => ("gap", &["data", "timecol", "gap"]),
        };
        let is_session = function == "SESSION";
        let misuse = |problem: String| {
            let rest = if is_session { "[, key, …]" } else { "[, offset] [, timezone => '…']" };
            Error::new(SqlState::UNDEFINED_FUNCTION, format!("{function} {problem}"))
                .with_hint(format!("Write {function}(relation, column, {usage} {rest})."))
        };
        let (arguments, keys) = if is_session {
            split_keys(arguments)
        } else {
            (arguments.iter().collect(), Vec::new())
        };
        let given = name_arguments(&arguments, positional).map_err(misuse)?;
        let optional = |name| given.iter().find(|(given, _)| given == name).map(|(_, expr)| *expr);
        let required =
            |name| optional(name).ok_or_else(|| misuse(format!("lacks its argument \"{name}\"")));

        let input = relation(required("data")?)
            .ok_or_else(|| misuse("takes a relation or a subquery first".into()))?;
        let time = column(required("timecol")?)
            .ok_or_else(|| misuse("takes the name of a column as its time".into()))?;
        let length = |name| interval_literal(required(name)?, &format!("window {name}"));
        let offset = optional("offset").map_or(Ok(Interval::ZERO), |_| length("offset"))?;
        let zone = optional("timezone").map(zone).transpose()?;
        let windows = match function.as_str() {
            "TUMBLE" => {
                Windows::Fixed(WindowShape::new(length("size")?, length("size")?, offset, zone)?)
            }
            "HOP" => {
                Windows::Fixed(WindowShape::new(length("slide")?, length("size")?, offset, zone)?)
            }
            "CUMULATE" => Windows::Fixed(WindowShape::cumulate(
                length("step")?,
                length("size")?,
                offset,
                zone,
            )?),
            _ if zone.is_some() => return Err(misuse("takes no time zone".into())),
            _ => {
                let keys = keys.into_iter().map(|key| column(key).cloned()).collect::<Option<_>>();
                let keys =
                    keys.ok_or_else(|| misuse("takes the names of columns as its keys".into()))?;
                Windows::Sessions { gap: session_gap(length("gap")?)?, keys }
            }
        };
        let alias = alias.cloned().or_else(|| alias_from_name(&input));
        Ok(Some(Self { input, time: time.clone(), windows, alias }))
    }

    /// The function's name, the arguments and the alias as written, if `factor` is a window call.
    pub(crate) fn parts(
        factor: &TableFactor,
    ) -> Option<(&Ident, &[FunctionArg], Option<&TableAlias>)> {
        let (name, arguments, alias) = match factor {
            TableFactor::Table { name, args: Some(list), alias, .. } => {
                (name, list.args.as_slice(), alias)
            }
            TableFactor::TableFunction { expr: Expr::Function(function), alias } => {
                (&function.name, plain_arguments(function)?, alias)
            }
            _ => return None,
        };
        let name = bare(name).filter(|name| is_window_function(&name.value))?;
        Some((name, arguments, alias.as_ref()))
    }
}

fn bare(name: &ObjectName) -> Option<&Ident> {
    match name.0.as_slice() {
        [ObjectNamePart::Identifier(name)] => Some(name),
        _ => None,
    }
}

/// The arguments of a call that has no `DISTINCT`, `FILTER`, `OVER` or other clause.
fn plain_arguments(function: &Function) -> Option<&[FunctionArg]> {
    let FunctionArguments::List(list) = &function.args else { return None };
    let plain = list.duplicate_treatment.is_none()
        && list.clauses.is_empty()
        && function.within_group.is_empty()
        && function.filter.is_none()
        && function.over.is_none()
        && function.null_treatment.is_none();
    plain.then_some(&list.args)
}

/// Tells the keys of a `SESSION` from its other arguments.
fn split_keys(arguments: &[FunctionArg]) -> (Vec<&FunctionArg>, Vec<&Expr>) {
    let (mut others, mut keys) = (Vec::new(), Vec::new());
    for argument in arguments {
        match argument {
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(key), .. }
                if identifier(name) == "partition" =>
            {
                match key {
                    Expr::Tuple(several) => keys.extend(several),
                    Expr::Nested(one) => keys.push(&**one),
                    one => keys.push(one),
                }
            }
            FunctionArg::Unnamed(FunctionArgExpr::Expr(key)) if others.len() >= 3 => keys.push(key),
            other => others.push(other),
        }
    }
    (others, keys)
}

/// Pairs each argument with its parameter's name, or says what is wrong with the list.
fn name_arguments<'a>(
    arguments: &[&'a FunctionArg],
    positional: &[&str],
) -> Result<Vec<(String, &'a Expr)>, String> {
    let mut named: Vec<(String, &Expr)> = Vec::new();
    for (index, argument) in arguments.iter().enumerate() {
        let (name, expr) = match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => {
                ((*positional.get(index).ok_or("has too many arguments")?).to_owned(), expr)
            }
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(expr), .. } => {
                (identifier(name), expr)
            }
            other => return Err(format!("cannot take {other} as an argument")),
        };
        if name != "timezone" && !positional.contains(&name.as_str()) {
            return Err(format!("has no argument \"{name}\""));
        }
        if named.iter().any(|(earlier, _)| *earlier == name) {
            return Err(format!("is given its argument \"{name}\" twice"));
        }
        named.push((name, expr));
    }
    Ok(named)
}

/// The item of a `FROM` clause that was parsed as the expression `expr`.
fn relation(expr: &Expr) -> Option<TableFactor> {
    let name = match expr {
        Expr::Identifier(name) => vec![name.clone()],
        Expr::CompoundIdentifier(parts) => parts.clone(),
        Expr::Subquery(query) => {
            let subquery = query.clone();
            return Some(TableFactor::Derived {
                lateral: false,
                subquery,
                alias: None,
                sample: None,
            });
        }
        _ => return None,
    };
    Some(named_table(name, None))
}

fn alias_from_name(input: &TableFactor) -> Option<TableAlias> {
    let TableFactor::Table { name, .. } = input else { return None };
    let name = name.0.last()?.as_ident()?.clone();
    Some(TableAlias { explicit: true, name, columns: Vec::new(), at: None })
}

/// The column that `expr` names, inside `DESCRIPTOR(…)` or not.
fn column(expr: &Expr) -> Option<&Expr> {
    match expr {
        Expr::Identifier(_) | Expr::CompoundIdentifier(_) => Some(expr),
        Expr::Function(function) if identifier(bare(&function.name)?) == "descriptor" => {
            match plain_arguments(function)? {
                [FunctionArg::Unnamed(FunctionArgExpr::Expr(inner))] => column(inner),
                _ => None,
            }
        }
        _ => None,
    }
}

fn zone(expr: &Expr) -> Result<Tz> {
    let name = string_literal(expr);
    name.and_then(|name| Tz::from_str_insensitive(name).ok()).ok_or_else(|| {
        let name = name.map_or_else(|| expr.to_string(), str::to_owned);
        Error::new(
            SqlState::INVALID_PARAMETER_VALUE,
            format!("time zone \"{name}\" not recognized"),
        )
        .with_hint("Give a name from the IANA database in quotes, such as 'Europe/Berlin'.")
    })
}
