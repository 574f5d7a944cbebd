//! Users' functions and aggregates. The built-in ones are not listed.

use freshet_types::Result;

use super::information_schema::{data_type, yes_or_no};
use super::{Rows, Table};
use crate::catalog::{CATALOG_SCHEMA, Function, PUBLIC_SCHEMA};
use crate::parse::FunctionBody;
use crate::postgres::system::cells::vector;
use crate::postgres::system::type_list::Type;
use crate::postgres::system::{Viewpoint, oid, routine};

pub const TABLES: &[Table] = &[
    Table {
        oid: 1255,
        name: "pg_catalog.pg_proc",
        columns: "oid oid, proname name, pronamespace oid, proowner oid=10, prolang oid=14, \
            procost float4=100, prorows float4, provariadic oid, prosupport regproc, prokind char, \
            prosecdef, proleakproof, proisstrict, proretset bool, provolatile char=v, \
            proparallel char=u, pronargs, pronargdefaults int2, prorettype oid, \
            proargtypes oidvector, proallargtypes oid[]?, proargmodes char[]?, \
            proargnames text[]?, proargdefaults pg_node_tree?, protrftypes oid[]?, prosrc text, \
            probin text?, prosqlbody pg_node_tree?, proconfig text[]?, proacl aclitem[]?",
        fill: functions,
    },
    Table {
        oid: 2600,
        name: "pg_catalog.pg_aggregate",
        columns: "aggfnoid regproc, aggkind char=n, aggnumdirectargs int2, aggtransfn, aggfinalfn, \
            aggcombinefn, aggserialfn, aggdeserialfn, aggmtransfn, aggminvtransfn, \
            aggmfinalfn regproc, aggfinalextra, aggmfinalextra bool, aggfinalmodify, \
            aggmfinalmodify char=r, aggsortop, aggtranstype oid, aggtransspace int4, \
            aggmtranstype oid, aggmtransspace int4, agginitval, aggminitval text?",
        fill: aggregates,
    },
    Table {
        oid: 2612,
        name: "pg_catalog.pg_language",
        columns: "oid oid, lanname name, lanowner oid=10, lanispl bool, lanpltrusted bool=t, \
            lanplcallfoid, laninline, lanvalidator oid, lanacl aclitem[]?",
        fill: languages,
    },
    Table {
        oid: 13_377,
        name: "information_schema.routines",
        columns: "specific_catalog, specific_schema, specific_name, routine_catalog, \
            routine_schema, routine_name name, routine_type varchar, module_catalog, \
            module_schema, module_name, udt_catalog, udt_schema, udt_name name, data_type varchar, \
            character_maximum_length, character_octet_length int4, character_set_catalog, \
            character_set_schema, character_set_name, collation_catalog, collation_schema, \
            collation_name name, numeric_precision, numeric_precision_radix, numeric_scale, \
            datetime_precision int4, interval_type varchar, interval_precision int4, \
            type_udt_catalog, type_udt_schema, type_udt_name, scope_catalog, scope_schema, \
            scope_name name, maximum_cardinality int4, dtd_identifier name, \
            routine_body varchar=SQL, routine_definition, external_name varchar, \
            external_language varchar=SQL, parameter_style varchar, is_deterministic yes_or_no, \
            sql_data_access varchar, is_null_call yes_or_no, sql_path varchar, \
            schema_level_routine yes_or_no=YES, max_dynamic_result_sets int4, \
            is_user_defined_cast, is_implicitly_invocable yes_or_no, \
            security_type varchar=INVOKER, to_sql_specific_catalog, to_sql_specific_schema, \
            to_sql_specific_name name, as_locator yes_or_no, created, last_altered timestamptz, \
            new_savepoint_level, is_udt_dependent yes_or_no, result_cast_from_data_type varchar, \
            result_cast_as_locator yes_or_no, result_cast_char_max_length, \
            result_cast_char_octet_length int4, result_cast_char_set_catalog, \
            result_cast_char_set_schema, result_cast_char_set_name, result_cast_collation_catalog, \
            result_cast_collation_schema, result_cast_collation_name name, \
            result_cast_numeric_precision, result_cast_numeric_precision_radix, \
            result_cast_numeric_scale, result_cast_datetime_precision int4, \
            result_cast_interval_type varchar, result_cast_interval_precision int4, \
            result_cast_type_udt_catalog, result_cast_type_udt_schema, result_cast_type_udt_name, \
            result_cast_scope_catalog, result_cast_scope_schema, result_cast_scope_name name, \
            result_cast_maximum_cardinality int4, result_cast_dtd_identifier name",
        fill: routines,
    },
    Table {
        oid: 13_334,
        name: "information_schema.parameters",
        columns: "specific_catalog, specific_schema, specific_name name, ordinal_position int4, \
            parameter_mode varchar=IN, is_result, as_locator yes_or_no=NO, parameter_name name, \
            data_type varchar, character_maximum_length, character_octet_length int4, \
            character_set_catalog, character_set_schema, character_set_name, collation_catalog, \
            collation_schema, collation_name name, numeric_precision, numeric_precision_radix, \
            numeric_scale, datetime_precision int4, interval_type varchar, \
            interval_precision int4, udt_catalog, udt_schema, udt_name, scope_catalog, \
            scope_schema, scope_name name, maximum_cardinality int4, dtd_identifier name, \
            parameter_default varchar",
        fill: parameters,
    },
];

fn functions(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for function in viewpoint.catalog.functions() {
        let Function { name, parameters, is_strict, .. } = &**function;
        let names: Vec<_> =
            parameters.iter().map(|it| it.0.as_deref().unwrap_or_default()).collect();
        row!(rows,
            oid: oid::of_function(name),
            proname: name,
            pronamespace: viewpoint.schema_oid(PUBLIC_SCHEMA).unwrap_or(0),
            prokind: if function.is_aggregate() { 'a' } else { 'f' },
            proisstrict: is_strict,
            pronargs: parameters.len(),
            prorettype: viewpoint.result_type(function).oid(),
            proargtypes: vector(parameters.iter().map(|(_, ty)| ty.oid())),
            proargnames: names.iter().any(|name| !name.is_empty()).then_some(&names),
            prosqlbody: routine::body(function),
        );
    }
    Ok(())
}

fn aggregates(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let own = |name| viewpoint.catalog.function(name).map_or(0, |it| oid::of_function(&it.name));
    for function in viewpoint.catalog.functions() {
        let FunctionBody::Fold { step, initial, finish } = &function.body else { continue };
        row!(rows,
            aggfnoid: oid::of_function(&function.name),
            aggtransfn: own(step),
            aggfinalfn: finish.as_ref().map_or(0, own),
            aggtranstype: function.returns.oid(),
            agginitval: initial,
        );
    }
    Ok(())
}

fn languages(_: &Viewpoint, rows: &mut Rows) -> Result<()> {
    row!(rows, oid: oid::SQL, lanname: "sql");
    Ok(())
}

/// The name that tells a function from any other of its name.
pub(super) fn specific_name(function: &Function) -> String {
    format!("{}_{}", function.name, oid::of_function(&function.name))
}

fn routines(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let database = &viewpoint.session.database;
    for function in viewpoint.catalog.functions() {
        let result = viewpoint.result_type(function);
        row!(rows,
            specific_catalog: database,
            specific_schema: PUBLIC_SCHEMA,
            specific_name: specific_name(function),
            routine_catalog: database,
            routine_schema: PUBLIC_SCHEMA,
            routine_name: function.name,
            routine_type: (!function.is_aggregate()).then_some("FUNCTION"),
            data_type: data_type(&result),
            type_udt_catalog: database,
            type_udt_schema: CATALOG_SCHEMA,
            type_udt_name: Type::with_oid(result.oid()).map(Type::name),
            routine_definition: routine::body(function),
            is_null_call: yes_or_no(function.is_strict),
        );
    }
    Ok(())
}

fn parameters(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for function in viewpoint.catalog.functions() {
        for (position, (name, ty)) in (1..).zip(&function.parameters) {
            row!(rows,
                specific_catalog: viewpoint.session.database,
                specific_schema: PUBLIC_SCHEMA,
                specific_name: specific_name(function),
                ordinal_position: position,
                parameter_name: name,
                data_type: data_type(ty),
                udt_catalog: viewpoint.session.database,
                udt_schema: CATALOG_SCHEMA,
                udt_name: Type::with_oid(ty.oid()).map(Type::name),
                dtd_identifier: position,
            );
        }
    }
    Ok(())
}
