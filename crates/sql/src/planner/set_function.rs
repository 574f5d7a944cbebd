//! Functions in `FROM`, and functions in the select list that return sets.
//!
//! Each becomes an array for every input row, and an `Unnest` of that. So a function that refers to
//! an earlier item of the `FROM` clause needs no join. Only a long series has a source of its own.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::{Column, NullHandling, ScalarValue, TableReference, UnnestOptions};
use datafusion::datasource::provider_as_source;
use datafusion::functions_table::generate_series::{GenSeriesArgs, GenerateSeriesTable};
use datafusion::logical_expr::expr::Unnest;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Operator};
use freshet_types::{Error, Result, SqlType};
use sqlparser::ast::{self, JoinConstraint, TableAlias, TableFactor};

use super::binder::{Binder, Clause, ExprContext};
use super::call::positional;
use super::from_datafusion;
use super::rows::{Output, Rows, append, columns_of};
use crate::postgres::conditional::extreme;
use crate::postgres::system::vectors;
use crate::postgres::{
    Coercion, Operand, arrays, builtin_name, functions, identifier, series, system,
};
use crate::window::WindowCall;

/// A function call in `FROM`.
pub(super) struct SetCall<'a> {
    name: String,
    arguments: Vec<&'a ast::Expr>,
    with_ordinality: bool,
    alias: Option<&'a TableAlias>,
}

/// The rows of a call.
struct Expanded {
    plan: LogicalPlan,
    values: Vec<Operand>,
    /// What the function calls its columns, if anything.
    names: Vec<&'static str>,
}

impl<'a> SetCall<'a> {
    /// The call that `factor` is, if it is one and not a window.
    pub fn of(factor: &'a TableFactor) -> Result<Option<Self>> {
        let (name, arguments, with_ordinality, alias) = match factor {
            _ if WindowCall::parts(factor).is_some() => return Ok(None),
            TableFactor::Table {
                name,
                args: Some(ast::TableFunctionArgs { args, .. }),
                with_ordinality,
                alias,
                ..
            }
            | TableFactor::Function { name, args, with_ordinality, alias, .. } => {
                (builtin_name(name), positional(args)?, with_ordinality, alias)
            }
            TableFactor::UNNEST {
                array_exprs, with_ordinality, alias, with_offset: false, ..
            } => ("unnest".into(), array_exprs.iter().collect(), with_ordinality, alias),
            _ => return Ok(None),
        };
        Ok(Some(Self { name, arguments, with_ordinality: *with_ordinality, alias: alias.as_ref() }))
    }

    /// Names the columns. A lone one is called as the table is, unless the function names it.
    fn name_columns(&self, Expanded { plan, values, names }: Expanded) -> Result<Rows> {
        let bare = self.name.rsplit('.').next().unwrap_or_default();
        let table = self.alias.map_or(bare.to_owned(), |alias| identifier(&alias.name));
        let results = values.len() - usize::from(self.with_ordinality);
        let name = if results == 1 { &table } else { &self.name };
        let names = names
            .into_iter()
            .chain(std::iter::repeat(name.as_str()))
            .take(results)
            .chain(["ordinality"]);
        let columns = names.zip(values).map(|(name, value)| Output::new(name, value)).collect();
        let rows = Rows { plan, columns, keys: Vec::new() };
        Ok(self.alias.into_iter().try_fold(rows, Rows::rename)?.called(Some(&table)))
    }
}

impl Binder<'_> {
    /// A call that refers to no other item.
    pub(super) fn function_table(&mut self, call: &SetCall) -> Result<Rows> {
        let arguments = self.exprs(
            call.arguments.iter().copied(),
            ExprContext::new(&[], Clause::Other("functions in FROM")),
        )?;
        let streamed = if call.name == "generate_series" && !call.with_ordinality {
            stream(&arguments)?
        } else {
            None
        };
        let expanded = match streamed {
            Some(streamed) => streamed,
            None => self.expand(Rows::unit().plan, call, arguments, NullHandling::Drop)?,
        };
        let rows = call.name_columns(expanded)?;
        let table = rows.columns.first().and_then(|column| column.table.clone());
        self.alias(rows, None, table.as_deref()).map(mark_whole_row)
    }

    /// Joins `left` with a call that refers to it.
    pub(super) fn function_join(
        &mut self,
        left: Rows,
        kind: JoinType,
        call: &SetCall,
        constraint: &JoinConstraint,
    ) -> Result<Rows> {
        let context = ExprContext::new(&left.columns, Clause::Other("functions in FROM"));
        let arguments =
            self.laterally(|binder| binder.exprs(call.arguments.iter().copied(), context))?;
        let empty = if kind == JoinType::Left {
            NullHandling::PreserveAndExpandEmpty
        } else {
            NullHandling::Drop
        };
        let expanded = self.expand(left.plan.clone(), call, arguments, empty)?;
        self.attach(left, kind, mark_whole_row(call.name_columns(expanded)?), constraint)
    }

    /// A call in a select list, or the column of it that is called `field`.
    pub(super) fn set_call(
        &mut self,
        name: &str,
        arguments: Vec<&ast::Expr>,
        field: Option<&str>,
        context: ExprContext,
    ) -> Result<Operand> {
        let hint = "Call the function in FROM.";
        if context.clause != Clause::Select {
            let message =
                format!("set-returning functions are not allowed in {}", context.clause.name());
            return Err(Error::unsupported(message).with_hint(hint));
        }
        let arguments = self.own_arguments(arguments, context.within(Clause::SetArgument))?;
        let each = |(array, ty): &(Operand, SqlType)| {
            Ok(Operand::Typed(Expr::Unnest(Unnest::new(array.clone().into_expr()?)), ty.clone()))
        };
        match system::set(name, &arguments).transpose()?.as_deref() {
            None => each(&series::rows(name, arguments)?),
            Some(columns) if let Some(field) = field => {
                let mut named = system::column_names(name).unwrap_or_default().iter().zip(columns);
                let column = named.find(|(name, _)| **name == field);
                each(column.ok_or_else(|| vectors::no_field(field))?.1)
            }
            Some([column]) => each(column),
            Some([elements, positions]) if name == vectors::EXPAND_ARRAY => {
                vectors::record(each(elements)?, each(positions)?)
            }
            Some(_) => {
                Err(Error::unsupported(format!("{name}() is not supported in a select list"))
                    .with_hint(hint))
            }
        }
    }

    fn expand(
        &mut self,
        input: LogicalPlan,
        call: &SetCall,
        arguments: Vec<Operand>,
        empty: NullHandling,
    ) -> Result<Expanded> {
        let mut names = system::column_names(&call.name).unwrap_or_default().to_vec();
        let mut sets = match call.name.as_str() {
            name if let Some(columns) = system::set(name, &arguments) => columns?,
            name if let Some(columns) = series::columns(name, &arguments) => {
                let sets;
                (names, sets) =
                    columns?.into_iter().map(|(name, array, ty)| (name, (array, ty))).unzip();
                sets
            }
            "unnest" if arguments.len() > 1 => arguments
                .into_iter()
                .map(|array| series::rows("unnest", vec![array]))
                .collect::<Result<_>>()?,
            name if series::returns_set(name) => vec![series::rows(name, arguments)?],
            name => {
                let (value, ty) = self.scalar_call(name, arguments)?.settle()?;
                if !value.is_volatile() {
                    return self.single_row(input, call, Operand::Typed(value, ty));
                }
                // Unlike a column that nothing reads, a set is always computed.
                vec![(arrays::construct(vec![Operand::Typed(value, ty.clone())], None)?, ty)]
            }
        };
        if call.with_ordinality {
            let lengths =
                sets.iter().map(|(array, _)| functions::call("cardinality", vec![array.repeat()?]));
            let longest = extreme(Operator::Gt, lengths.collect::<Result<_>>()?)?;
            sets.push(series::rows(
                "generate_series",
                vec![Operand::constant(1_i64, SqlType::BigInt), longest],
            )?);
        }
        let (arrays, types): (Vec<_>, Vec<_>) = sets.into_iter().unzip();
        let arrays = arrays.into_iter().map(Operand::into_expr).collect::<Result<_>>()?;
        let (plan, elements) = self.unnest(input, arrays, empty)?;
        let values =
            elements.into_iter().zip(types).map(|(element, ty)| Operand::Typed(element, ty));
        Ok(Expanded { plan, values: values.collect(), names })
    }

    /// A function that returns no set has one row for each of `input`.
    fn single_row(
        &mut self,
        input: LogicalPlan,
        call: &SetCall,
        result: Operand,
    ) -> Result<Expanded> {
        let first = call.with_ordinality.then(|| Operand::constant(1_i64, SqlType::BigInt));
        let (mut columns, mut values) = (Vec::new(), Vec::new());
        for value in [result].into_iter().chain(first) {
            let (expr, ty) = value.settle()?;
            let column = Column::new_unqualified(self.fresh("#result"));
            values.push(Operand::Typed(column.clone().into(), ty));
            columns.push((expr, column));
        }
        Ok(Expanded { plan: append(input, columns)?, values, names: Vec::new() })
    }

    /// Repeats each row of `input` for the elements of `arrays`, side by side, and gives the
    /// columns that hold them.
    pub(super) fn unnest(
        &mut self,
        input: LogicalPlan,
        arrays: Vec<Expr>,
        empty: NullHandling,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let elements: Vec<_> =
            arrays.iter().map(|_| Column::new_unqualified(self.fresh("#element"))).collect();
        let input = append(input, arrays.into_iter().zip(elements.clone()))?;
        let options = UnnestOptions::new().with_null_handling(empty);
        let plan = LogicalPlanBuilder::from(input)
            .unnest_columns_with_options(elements.clone(), options)
            .and_then(LogicalPlanBuilder::build);
        Ok((plan.map_err(from_datafusion)?, elements.into_iter().map(Expr::Column).collect()))
    }
}

/// Lets the name of a function's table stand for its column, if it has only one.
fn mark_whole_row(mut rows: Rows) -> Rows {
    if let [column] = rows.columns.as_mut_slice() {
        column.is_whole_row = true;
    }
    rows
}

/// A series of integers with constant bounds, as a source that makes it a batch at a time.
fn stream(arguments: &[Operand]) -> Result<Option<Expanded>> {
    let (arguments, ty) = series::series_arguments(arguments.to_vec())?;
    let integers = arguments.iter().map(|argument| match argument.value()? {
        ScalarValue::Int32(value) => value.map(i64::from),
        ScalarValue::Int64(value) => *value,
        _ => None,
    });
    let Some([start, end, step]) =
        integers.collect::<Option<Vec<_>>>().and_then(|it| <[_; 3]>::try_from(it).ok())
    else {
        return Ok(None);
    };
    if step == 0 {
        return Err(series::zero_step());
    }
    let schema = Arc::new(Schema::new(vec![SqlType::BigInt.field("value", false)]));
    let table = GenerateSeriesTable::new(
        schema,
        GenSeriesArgs::Int64Args { start, end, step, include_end: true, name: "generate_series" },
    );
    let scan = LogicalPlanBuilder::scan(
        TableReference::bare("generate_series()"),
        provider_as_source(Arc::new(table)),
        None,
    );
    let plan = scan.and_then(LogicalPlanBuilder::build).map_err(from_datafusion)?;
    let values = columns_of(&plan)
        .into_iter()
        .map(|value| Operand::Typed(value, SqlType::BigInt).cast(&ty, Coercion::Assignment));
    Ok(Some(Expanded { values: values.collect::<Result<_>>()?, plan, names: Vec::new() }))
}
