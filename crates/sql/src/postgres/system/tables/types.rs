//! Types, and how their values are ordered. Every collation sorts by bytes.

use freshet_types::Result;

use super::{Rows, Table};
use crate::postgres::system::Viewpoint;
use crate::postgres::system::type_list::{C_COLLATION, DEFAULT_COLLATION, Type};

/// The types to which others of their category are converted when a call leaves the choice.
const PREFERRED: [&str; 6] = ["bool", "text", "oid", "float8", "timestamptz", "interval"];

pub const TABLES: &[Table] = &[
    Table {
        oid: 1247,
        name: "pg_catalog.pg_type",
        columns: "oid oid, typname name, typnamespace oid=11, typowner oid=10, typlen int2, \
            typbyval bool, typtype, typcategory char, typispreferred bool, typisdefined bool=t, \
            typdelim char, typrelid oid, typsubscript regproc, typelem, typarray oid, typinput, \
            typoutput, typreceive, typsend, typmodin, typmodout, typanalyze regproc, typalign, \
            typstorage char, typnotnull bool, typbasetype oid, typtypmod int4=-1, typndims int4, \
            typcollation oid, typdefaultbin pg_node_tree?, typdefault text?, typacl aclitem[]?",
        fill: types,
    },
    Table {
        oid: 3456,
        name: "pg_catalog.pg_collation",
        columns: "oid oid, collname name, collnamespace oid=11, collowner oid=10, \
            collprovider char, collisdeterministic bool=t, collencoding int4=-1, collcollate, \
            collctype, colliculocale, collversion text?",
        fill: collations,
    },
    Table {
        oid: 2616,
        name: "pg_catalog.pg_opclass",
        columns: "oid oid, opcmethod oid=403, opcname name, opcnamespace oid=11, opcowner oid=10, \
            opcfamily, opcintype oid, opcdefault bool=t, opckeytype oid",
        fill: operator_classes,
    },
];

fn types(_: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for ty in Type::all() {
        let [category, alignment, storage] = ty.letters();
        row!(rows,
            oid: ty.oid(),
            typname: ty.name(),
            typlen: ty.size(),
            typbyval: ty.is_by_value(),
            typtype: if ty.is_pseudo() { 'p' } else { 'b' },
            typcategory: category,
            typispreferred: PREFERRED.contains(&ty.name().as_str()),
            typdelim: ',',
            typelem: ty.element(),
            typarray: ty.array().filter(|_| !ty.is_array).map_or(0, Type::oid),
            typinput: ty.routine(0).0,
            typoutput: ty.routine(1).0,
            typreceive: ty.routine(2).0,
            typsend: ty.routine(3).0,
            typalign: alignment,
            typstorage: storage,
            typcollation: ty.collation(),
        );
    }
    Ok(())
}

fn collations(_: &Viewpoint, rows: &mut Rows) -> Result<()> {
    row!(rows, oid: DEFAULT_COLLATION, collname: "default", collprovider: 'd');
    for (oid, name) in (C_COLLATION..).zip(["C", "POSIX"]) {
        row!(rows, oid: oid, collname: name, collprovider: 'c', collcollate: name, collctype: name);
    }
    Ok(())
}

fn operator_classes(_: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let scalars = Type::all().filter(|ty| !ty.is_array && !ty.is_pseudo());
    // All arrays share one.
    for ty in scalars.chain(Type::all().find(|ty| ty.is_array)) {
        let (oid, name) = ty.operator_class();
        row!(rows, oid: oid, opcname: name, opcintype: if ty.is_array { 0 } else { ty.oid() });
    }
    Ok(())
}
