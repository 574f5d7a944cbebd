//! Definitions and comments, as SQL text.

use freshet_types::RelationId;

use super::{Answer, Arguments, Function, answer, function, null};
use crate::catalog::Commented;
use crate::postgres::system::class::Class;
use crate::postgres::system::oid::Kind;
use crate::postgres::system::reference::quoted;
use crate::postgres::system::type_list::Type;
use crate::postgres::system::{Viewpoint, routine};

pub const FUNCTIONS: &[Function] = &[
    Function {
        strict: 1,
        ..function("format_type", "oid int4", "text", |_, given| {
            answer(type_name(given.oid(0), given.number(1)))
        })
    },
    function("oidvectortypes", "oidvector", "text", |_, given| {
        let oids = given.text(0).split(' ').filter_map(|oid| oid.parse().ok());
        answer(oids.map(|oid| type_name(oid, None)).collect::<Vec<_>>().join(", "))
    }),
    // An expression is kept as its text.
    function("pg_get_expr", "pg_node_tree oid | bool", "text", |_, given| answer(given.text(0))),
    function("pg_get_viewdef", "object | bool", "text", view),
    function("pg_get_viewdef", "oid int4", "text", view),
    function("pg_get_indexdef", "oid | int4 bool", "text", index),
    function("pg_get_constraintdef", "oid | bool", "text", |at, given| {
        let table = Kind::Key.id(given.oid(0)).and_then(|id| at.catalog.get(RelationId(id)));
        let key = table.and_then(|table| Class::key_of(table));
        answer(key.map(|key| format!("PRIMARY KEY ({})", key.column_list())))
    }),
    function("pg_get_ruledef", "oid | bool", "text", rule),
    function("pg_get_functiondef", "oid", "text", |at, given| {
        answer(at.function(given.oid(0)).and_then(routine::definition))
    }),
    function("pg_get_function_sqlbody", "oid", "text", |at, given| {
        answer(at.function(given.oid(0)).and_then(routine::body))
    }),
    function("pg_get_function_arguments", "oid", "text", parameters),
    function("pg_get_function_identity_arguments", "oid", "text", parameters),
    function("pg_get_function_result", "oid", "text", |at, given| {
        answer(at.function(given.oid(0)).map(|function| at.result_type(function).to_string()))
    }),
    function("obj_description", "oid | name", "text", comment),
    function("col_description", "oid int4", "text", column_comment),
    function("shobj_description", "oid name", "text", null),
    function("pg_get_serial_sequence", "text text", "text", |at, given| {
        given.class(0, at).map(|_| None)
    }),
    function("pg_get_triggerdef", "oid | bool", "text", null),
    function("pg_get_partkeydef", "oid", "text", null),
    function("pg_get_partition_constraintdef", "oid", "text", null),
    function("pg_get_statisticsobjdef", "oid", "text", null),
    function("pg_get_statisticsobjdef_columns", "oid", "text", null),
    function("pg_relation_is_publishable", "object", "bool", |at, given| {
        answer(given.class(0, at)?.map(|_| false))
    }),
    function("pg_relation_filepath", "object", "text", null),
    function("pg_tablespace_location", "oid", "text", |_, _| answer("")),
];

fn type_name(oid: u32, modifier: Option<i32>) -> String {
    let otherwise = || if oid == 0 { "-" } else { "???" }.to_owned();
    Type::with_oid(oid).map_or_else(otherwise, |ty| ty.spelling(modifier))
}

fn view(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    answer(given.class(0, viewpoint)?.and_then(|view| viewpoint.view_definition(&view)))
}

fn rule(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let view = Kind::Rule.id(given.oid(0)).and_then(|id| viewpoint.class(Kind::Relation.oid(id)));
    answer(view.and_then(|view| {
        let (name, query) = (viewpoint.spelling(&view), viewpoint.view_definition(&view)?);
        Some(format!("CREATE RULE \"_RETURN\" AS\n    ON SELECT TO {name} DO INSTEAD {query}"))
    }))
}

/// The whole definition, or with a number other than 0 just that column.
fn index(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let Some(index) = viewpoint.class(given.oid(0)).filter(|it| it.index.is_some()) else {
        return Ok(None);
    };
    match given.number::<i32>(1).unwrap_or(0) {
        0 => answer(viewpoint.index_definition(&index, given.flag(2))),
        number => {
            let column = (1..).zip(index.columns()).find(|(at, _)| *at == number);
            answer(column.map_or(String::new(), |(_, column)| quoted(&column.name)))
        }
    }
}

fn parameters(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    answer(viewpoint.function(given.oid(0)).map(routine::parameter_list))
}

fn comment(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let (object, table) =
        match (Kind::Relation.id(given.oid(0)), viewpoint.schema_name(given.oid(0))) {
            (Some(id), _) => (Commented::Relation(RelationId(id)), "pg_class"),
            (_, Some(schema)) => (Commented::Schema(schema.to_owned()), "pg_namespace"),
            _ => return Ok(None),
        };
    answer(
        viewpoint.catalog.comment(&object).filter(|_| given.len() == 1 || given.text(1) == table),
    )
}

fn column_comment(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let relation = Kind::Relation.id(given.oid(0)).map(RelationId);
    let object = relation.zip(given.number::<usize>(1)).map(|(id, number)| match number {
        0 => Commented::Relation(id),
        _ => Commented::Column(id, number - 1),
    });
    answer(object.and_then(|object| viewpoint.catalog.comment(&object)))
}
