//! What scripts cannot see of the planner: the types of parameters, and compiled expressions.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int32Array, RecordBatch};
use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::DFSchema;
use freshet_sql::{Catalog, Planner, Scope, StatementKind, from_datafusion, parse};
use freshet_types::{Result, SqlState, SqlType};
use sqlparser::ast::{self, Query, SelectItem, SetExpr};

fn query(sql: &str) -> Query {
    match &parse(sql).unwrap()[0].kind {
        StatementKind::Sql(statement) if let ast::Statement::Query(query) = &**statement => {
            (**query).clone()
        }
        _ => panic!("not a query: {sql}"),
    }
}

fn targets(types: &[SqlType]) -> Vec<FieldRef> {
    types.iter().enumerate().map(|(at, ty)| ty.field(format!("c{at}"), true).into()).collect()
}

fn parameters(sql: &str, declared: &[Option<SqlType>], into: Option<&[SqlType]>) -> String {
    let (planner, catalog) = (Planner::new().unwrap(), Catalog::new(Vec::new()));
    let scope = Scope::new(&catalog, &[]);
    let plan = match into {
        None => planner.query(&query(sql), &scope, sql, declared),
        Some(types) => planner.query_into(&query(sql), &scope, sql, declared, &targets(types)),
    };
    plan.unwrap().parameters.iter().map(SqlType::to_string).collect::<Vec<_>>().join(", ")
}

/// Computes a boolean expression over an integer column `x`.
fn compute(expr: &str, xs: &[Option<i32>]) -> Result<Vec<Option<bool>>> {
    let SetExpr::Select(select) = *query(&format!("SELECT {expr}")).body else { panic!() };
    let SelectItem::UnnamedExpr(expr) = &select.projection[0] else { panic!() };
    let schema = Arc::new(Schema::new(vec![SqlType::Integer.field("x", true)]));
    let planner = Planner::new()?;
    let planned = planner.expression(expr, &schema, &targets(&[SqlType::Boolean])[0], "")?;
    let compiled = planner.compile(planned, &DFSchema::try_from(schema.clone()).unwrap(), None)?;
    let batch =
        RecordBatch::try_new(schema, vec![Arc::new(Int32Array::from(xs.to_vec())) as ArrayRef])?;
    let result = compiled.evaluate(&batch).and_then(|it| it.into_array(xs.len()));
    Ok(result.map_err(from_datafusion)?.as_boolean().iter().collect())
}

#[test]
fn a_parameter_takes_the_type_of_its_first_use() {
    for (sql, expected) in [
        ("SELECT $1, $2::uuid, $3 + 1, lower($4)", "text, uuid, integer, text"),
        (
            "SELECT 1 WHERE 1.5 < $1 AND now() > $2::date + $3::int LIMIT $4",
            "numeric, date, integer, bigint",
        ),
        ("SELECT now() + $1, 1 = ANY($2), coalesce($3, true)", "interval, integer[], boolean"),
        ("SELECT $1 IS NULL OR 1::bigint = $1", "bigint"),
        ("SELECT $2 UNION SELECT 1", "text, integer"),
    ] {
        assert_eq!(parameters(sql, &[], None), expected, "{sql}");
    }
    assert_eq!(parameters("SELECT 1 = $1", &[Some(SqlType::BigInt)], None), "bigint");
}

#[test]
fn a_parameter_to_insert_takes_the_type_of_its_column() {
    let columns = [SqlType::Jsonb, SqlType::Varchar(Some(3)), SqlType::Numeric(Some((5, 2)))];
    for sql in ["VALUES ($1, $2, $3)", "SELECT $1, $2, $3"] {
        assert_eq!(parameters(sql, &[], Some(&columns)), "jsonb, character varying, numeric");
    }
}

#[test]
fn constants_to_insert_need_no_plan() {
    let planner = Planner::new().unwrap();
    let columns = targets(&[SqlType::Integer, SqlType::Text]);
    let rows = |sql: &str| planner.literal_rows(&query(sql), sql, &columns);

    let written = rows("VALUES (-1, '1.50'), ('3', NULL)").unwrap().unwrap();
    assert_eq!(rows("VALUES (1 - 2, 1.50), (2.5, NULL::text)").unwrap().unwrap(), written);
    assert!(rows("VALUES (1, now())").unwrap().is_none());

    let error = rows("VALUES (1, 'a'), ('x', 'b')").unwrap_err();
    assert_eq!(error.state(), SqlState::INVALID_TEXT_REPRESENTATION);
    assert_eq!((error.context(), error.position()), (Some("VALUES row 2, column c0"), Some(19)));
}

#[test]
fn a_row_gives_the_same_result_in_any_batch() {
    let mut random = fastrand::Rng::with_seed(7);
    for expr in [
        "x <> 0 AND 10 / x > 1",
        "10 / x > 1 AND x <> 0",
        "x = 0 OR NOT (x > 1 AND 10 % x = 0)",
        "CASE WHEN x <> 0 THEN 10 / x > 1 ELSE false END",
        "coalesce(x = 0, true) OR 10 / x > 1",
    ] {
        // The share of zeros varies, since that decides which shortcuts DataFusion takes.
        for zeros in [0, 5, 50, 95, 100] {
            let mut value = || {
                if random.u8(..100) < zeros {
                    Some(0)
                } else {
                    random.choice([None, Some(2), Some(20)]).unwrap()
                }
            };
            let xs: Vec<_> = (0..40).map(|_| value()).collect();
            let alone: Vec<_> = xs.iter().map(|x| compute(expr, &[*x]).unwrap()[0]).collect();
            assert_eq!(compute(expr, &xs).unwrap(), alone, "{expr}");
        }
    }
    assert_eq!(
        compute("10 / x > 1", &[Some(2), Some(0)]).unwrap_err().state(),
        SqlState::DIVISION_BY_ZERO
    );
}

#[test]
fn a_chain_of_named_windows_has_a_limit() {
    let (planner, catalog) = (Planner::new().unwrap(), Catalog::new(Vec::new()));
    let plan = |last: usize| {
        let chain: String = (2..=last).map(|n| format!(", w{n} AS (w{})", n - 1)).collect();
        let sql =
            format!("SELECT sum(x) OVER w{last} FROM (SELECT 1 AS x) t WINDOW w1 AS (){chain}");
        planner.query(&query(&sql), &Scope::new(&catalog, &[]), &sql, &[]).map(drop)
    };
    plan(100).unwrap();
    assert_eq!(plan(101).unwrap_err().state(), SqlState::STATEMENT_TOO_COMPLEX);
}
