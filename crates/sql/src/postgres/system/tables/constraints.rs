//! Indexes and primary keys, the only constraints there are beside `NOT NULL`.

use freshet_types::Result;

use super::{Rows, Table};
use crate::postgres::system::Viewpoint;
use crate::postgres::system::cells::vector;
use crate::postgres::system::class::Index;
use crate::postgres::system::oid::{self, Kind};
use crate::postgres::system::type_list::Type;

pub const TABLES: &[Table] = &[
    Table {
        oid: 2610,
        name: "pg_catalog.pg_index",
        columns: "indexrelid, indrelid oid, indnatts, indnkeyatts int2, indisunique, \
            indnullsnotdistinct, indisprimary, indisexclusion bool, indimmediate bool=t, \
            indisclustered bool, indisvalid bool=t, indcheckxmin bool, indisready, \
            indislive bool=t, indisreplident bool, indkey int2vector, indcollation, \
            indclass oidvector, indoption int2vector, indexprs, indpred pg_node_tree?",
        fill: indexes,
    },
    Table {
        oid: 12_043,
        name: "pg_catalog.pg_indexes",
        columns: "schemaname, tablename, indexname, tablespace name, indexdef text",
        fill: indexes,
    },
    Table {
        oid: oid::PG_CONSTRAINT,
        name: "pg_catalog.pg_constraint",
        columns: "oid oid, conname name, connamespace oid, contype char=p, condeferrable, \
            condeferred bool, convalidated bool=t, conrelid, contypid, conindid, conparentid, \
            confrelid oid, confupdtype, confdeltype, confmatchtype char, conislocal bool=t, \
            coninhcount int4, connoinherit bool=t, conkey, confkey int2[]?, conpfeqop, conppeqop, \
            conffeqop oid[]?, confdelsetcols int2[]?, conexclop oid[]?, conbin pg_node_tree?",
        fill: keys,
    },
];

/// The numbers of the columns, which count from 1.
fn numbers(index: Index) -> Vec<usize> {
    index.columns.iter().map(|at| at + 1).collect()
}

fn indexes(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for class in viewpoint.own_classes() {
        let (Some(index), columns) = (class.index, class.columns()) else { continue };
        let types = || columns.iter().filter_map(|column| Type::with_oid(column.ty.oid()));
        row!(rows,
            indexrelid: class.oid,
            indrelid: viewpoint.relation_oid(index.on),
            indnatts: columns.len(),
            indnkeyatts: columns.len(),
            indisunique: index.is_primary,
            indisprimary: index.is_primary,
            indkey: vector(numbers(index)),
            indcollation: vector(types().map(Type::collation)),
            indclass: vector(types().map(|ty| ty.operator_class().0)),
            indoption: vector(types().map(|_| 0)),
            schemaname: class.schema(),
            tablename: index.on.name.name,
            indexname: class.name,
            indexdef: viewpoint.index_definition(&class, false),
        );
    }
    Ok(())
}

fn keys(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for class in viewpoint.own_classes() {
        let Some(index) = class.index.filter(|index| index.is_primary) else { continue };
        row!(rows,
            oid: Kind::Key.oid(index.on.id.0),
            conname: class.name,
            connamespace: viewpoint.schema_oid(class.schema()),
            conrelid: viewpoint.relation_oid(index.on),
            conindid: class.oid,
            confupdtype: ' ',
            confdeltype: ' ',
            confmatchtype: ' ',
            conkey: numbers(index),
        );
    }
    Ok(())
}
