//! Names of objects: the casts to references, and whether the search path finds something.

use freshet_types::SystemType::{
    self, RegClass, RegNamespace, RegProc, RegProcedure, RegRole, RegType,
};

use super::{Answer, Arguments, Function, answer, function, null};
use crate::postgres::system::Viewpoint;
use crate::postgres::system::type_list::Type;

pub const FUNCTIONS: &[Function] = &[
    function("regclass", "object", "regclass", |at, given| require(RegClass, at, given)),
    function("regtype", "object", "regtype", |at, given| require(RegType, at, given)),
    function("regproc", "object", "regproc", |at, given| require(RegProc, at, given)),
    function("regprocedure", "object", "regprocedure", |at, given| {
        require(RegProcedure, at, given)
    }),
    function("regnamespace", "object", "regnamespace", |at, given| {
        require(RegNamespace, at, given)
    }),
    function("regrole", "object", "regrole", |at, given| require(RegRole, at, given)),
    function("to_regclass", "text", "regclass", |at, given| find(RegClass, at, given)),
    function("to_regtype", "text", "regtype", |at, given| find(RegType, at, given)),
    function("to_regproc", "text", "regproc", |at, given| find(RegProc, at, given)),
    function("to_regprocedure", "text", "regprocedure", |at, given| find(RegProcedure, at, given)),
    function("to_regnamespace", "text", "regnamespace", |at, given| find(RegNamespace, at, given)),
    function("to_regrole", "text", "regrole", |at, given| find(RegRole, at, given)),
    function("pg_get_userbyid", "oid", "name", |at, given| match at.role(given.oid(0)) {
        Some(role) => answer(&role.name),
        None => answer(format!("unknown (OID={})", given.oid(0))),
    }),
    function("pg_table_is_visible", "oid", "bool", |at, given| {
        answer(at.class(given.oid(0)).map(|class| at.is_visible(&class)))
    }),
    // Types and collations are all in `pg_catalog`, and functions are found whatever the path.
    function("pg_type_is_visible", "oid", "bool", |_, given| {
        answer(Type::with_oid(given.oid(0)).map(|_| true))
    }),
    function("pg_function_is_visible", "oid", "bool", |at, given| {
        answer(at.name_of(RegProc, given.oid(0)).map(|_| true))
    }),
    function("pg_collation_is_visible", "oid", "bool", |_, _| answer(true)),
    function("pg_opclass_is_visible", "oid", "bool", |_, _| answer(true)),
    function("pg_opfamily_is_visible", "oid", "bool", null),
    function("pg_operator_is_visible", "oid", "bool", null),
    function("pg_conversion_is_visible", "oid", "bool", null),
    function("pg_statistics_obj_is_visible", "oid", "bool", null),
    function("pg_ts_config_is_visible", "oid", "bool", null),
];

fn require(kind: SystemType, viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    answer(viewpoint.require(kind, given.text(0))?)
}

fn find(kind: SystemType, viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    answer(viewpoint.find(kind, given.text(0))?)
}
