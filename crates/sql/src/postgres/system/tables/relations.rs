//! Schemas, relations, their columns and their comments.

use freshet_types::Result;

use super::{Rows, Table};
use crate::catalog::{Commented, Fill, Privilege, RelationKind, RoleId};
use crate::postgres::system::Viewpoint;
use crate::postgres::system::class::{Class, fill_text};
use crate::postgres::system::functions::access_lists::item;
use crate::postgres::system::oid::{self, Kind};
use crate::postgres::system::type_list::Type;

/// The size of PostgreSQL's pages, in which it counts that of a relation.
const PAGE_BYTES: u64 = 8192;

pub const TABLES: &[Table] = &[
    Table {
        oid: oid::PG_NAMESPACE,
        name: "pg_catalog.pg_namespace",
        columns: "oid oid, nspname name, nspowner oid=10, nspacl aclitem[]?",
        fill: schemas,
    },
    Table {
        oid: oid::PG_CLASS,
        name: "pg_catalog.pg_class",
        columns: "oid oid, relname name, relnamespace, reltype, reloftype oid, relowner oid=10, \
            relam, relfilenode, reltablespace oid, relpages int4, reltuples float4, \
            relallvisible int4, reltoastrelid oid, relhasindex, relisshared bool, \
            relpersistence char=p, relkind char, relnatts, relchecks int2, relhasrules, \
            relhastriggers, relhassubclass, relrowsecurity, relforcerowsecurity bool, \
            relispopulated bool=t, relreplident char, relispartition bool, relrewrite oid, \
            relfrozenxid, relminmxid xid, relacl aclitem[]?, reloptions text[]?, \
            relpartbound pg_node_tree?",
        fill: classes,
    },
    Table {
        oid: 1249,
        name: "pg_catalog.pg_attribute",
        columns: "attrelid oid, attname name, atttypid oid, attstattarget int4=-1, attlen, \
            attnum int2, attndims int4, attcacheoff int4=-1, atttypmod int4, attbyval bool, \
            attalign, attstorage, attcompression char, attnotnull, atthasdef, atthasmissing bool, \
            attidentity, attgenerated char, attisdropped bool, attislocal bool=t, \
            attinhcount int4, attcollation oid, attacl aclitem[]?, attoptions, attfdwoptions, \
            attmissingval text[]?",
        fill: attributes,
    },
    Table {
        oid: 2604,
        name: "pg_catalog.pg_attrdef",
        columns: "oid, adrelid oid, adnum int2, adbin pg_node_tree",
        fill: defaults,
    },
    Table {
        oid: 2609,
        name: "pg_catalog.pg_description",
        columns: "objoid, classoid oid, objsubid int4, description text",
        fill: comments,
    },
    Table {
        oid: oid::PG_REWRITE,
        name: "pg_catalog.pg_rewrite",
        columns: "oid oid, rulename name=_RETURN, ev_class oid, ev_type char=1, ev_enabled char=O, \
            is_instead bool=t, ev_qual pg_node_tree=<>, ev_action pg_node_tree",
        fill: rules,
    },
    Table {
        oid: 2608,
        name: "pg_catalog.pg_depend",
        columns: "classid, objid oid, objsubid int4, refclassid, refobjid oid, refobjsubid int4, \
            deptype char",
        fill: dependencies,
    },
    Table {
        oid: 12_033,
        name: "pg_catalog.pg_tables",
        columns: "schemaname, tablename, tableowner, tablespace name, hasindexes bool, hasrules, \
            hastriggers, rowsecurity bool=f",
        fill: tables,
    },
    Table {
        oid: 12_028,
        name: "pg_catalog.pg_views",
        columns: "schemaname, viewname, viewowner name, definition text",
        fill: views,
    },
    Table {
        oid: 12_161,
        name: "pg_catalog.pg_stat_user_tables",
        columns: "relid oid, schemaname, relname name, seq_scan, seq_tup_read, idx_scan, \
            idx_tup_fetch, n_tup_ins, n_tup_upd, n_tup_del, n_tup_hot_upd, n_live_tup, n_dead_tup, \
            n_mod_since_analyze, n_ins_since_vacuum int8, last_vacuum, last_autovacuum, \
            last_analyze, last_autoanalyze timestamptz, vacuum_count, autovacuum_count, \
            analyze_count, autoanalyze_count int8",
        fill: tables_with_counts,
    },
];

fn schemas(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for (oid, name) in viewpoint.schemas() {
        row!(rows, oid: oid, nspname: name);
    }
    Ok(())
}

fn classes(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for class in viewpoint.classes() {
        let is_stored =
            !matches!(class.relation.kind, RelationKind::Alias(_) | RelationKind::System);
        let size = viewpoint.size(class.relation)?.filter(|_| is_stored);
        let method = match class.kind {
            'r' => oid::HEAP,
            'i' => oid::BTREE,
            _ => 0,
        };
        row!(rows,
            oid: class.oid,
            relname: class.name,
            relnamespace: viewpoint.schema_oid(class.schema()),
            relam: method,
            relpages: size.map_or(0, |size| size.bytes.div_ceil(PAGE_BYTES).min(i32::MAX as u64)),
            reltuples: size.map_or("-1".to_owned(), |size| size.rows.to_string()),
            relhasindex: viewpoint.has_index(&class),
            relkind: class.kind,
            relnatts: class.columns().len(),
            relhasrules: class.has_query(),
            relreplident: if class.kind == 'r' { 'd' } else { 'n' },
            relacl: access_list(viewpoint, &class),
        );
    }
    Ok(())
}

/// Who was granted what, as `role=letters/grantor`. NULL says that only the owner has anything.
fn access_list(viewpoint: &Viewpoint, class: &Class) -> Option<Vec<String>> {
    use Privilege::{Delete, Insert, Select, Truncate, Update};
    const LETTERS: [(Privilege, char); 5] =
        [(Insert, 'a'), (Select, 'r'), (Update, 'w'), (Delete, 'd'), (Truncate, 'D')];
    let access = viewpoint.catalog.access();
    let grants: Vec<_> =
        access.grants(class.relation.identity).filter(|_| class.index.is_none()).collect();
    let owner = viewpoint.owner();
    let granted = grants.chunk_by(|a, b| a.0 == b.0).filter(|held| held[0].0 != RoleId::FIRST);
    let items = granted.map(|held| {
        let letters =
            LETTERS.iter().filter(|(privilege, _)| held.iter().any(|it| it.1 == *privilege));
        let letters: String = letters.map(|(_, letter)| letter).collect();
        item(access.role(held[0].0).map_or("", |role| &role.name), &letters, owner)
    });
    (!grants.is_empty()).then(|| [item(owner, "arwdDxt", owner)].into_iter().chain(items).collect())
}

fn attributes(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for class in viewpoint.classes() {
        let is_table = class.kind == 'r';
        for (number, column) in (1..).zip(class.columns()) {
            let Some(ty) = Type::with_oid(column.ty.oid()) else { continue };
            let [_, alignment, storage] = ty.letters();
            row!(rows,
                attrelid: class.oid,
                attname: column.name,
                atttypid: ty.oid(),
                attlen: ty.size(),
                attnum: number,
                attndims: i32::from(ty.is_array && is_table),
                atttypmod: column.ty.typmod(),
                attbyval: ty.is_by_value(),
                attalign: alignment,
                attstorage: storage,
                attnotnull: is_table && !column.nullable,
                atthasdef: is_table && !matches!(column.fill, Fill::None),
                attgenerated: if is_table && column.fill.is_computed() { "s" } else { "" },
                attcollation: ty.collation(),
            );
        }
    }
    Ok(())
}

fn defaults(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for table in viewpoint.own_classes().filter(|class| class.kind == 'r') {
        for (number, column) in (1..).zip(table.columns()) {
            if let Some(text) = fill_text(column) {
                let oid = oid::of_default(table.relation.id.0, number);
                row!(rows, oid: oid, adrelid: table.oid, adnum: number, adbin: text);
            }
        }
    }
    Ok(())
}

fn comments(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let class = |id| Some(viewpoint.class_of(viewpoint.catalog.identified(id)?)?.oid);
    for (object, text) in viewpoint.catalog.comments() {
        let (oid, table, column) = match object {
            Commented::Relation(id) => (class(*id), oid::PG_CLASS, 0),
            Commented::Column(id, index) => (class(*id), oid::PG_CLASS, index + 1),
            Commented::Schema(name) => (viewpoint.schema_oid(name), oid::PG_NAMESPACE, 0),
        };
        if oid.is_some() {
            row!(rows, objoid: oid, classoid: table, objsubid: column, description: text);
        }
    }
    Ok(())
}

fn rules(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for view in viewpoint.own_classes().filter(Class::has_query) {
        row!(rows, oid: Kind::Rule.oid(view.relation.identity.0), ev_class: view.oid);
    }
    Ok(())
}

/// As in PostgreSQL, it is a view's rule that depends on what the view reads.
fn dependencies(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    use oid::{PG_CLASS, PG_CONSTRAINT, PG_NAMESPACE, PG_REWRITE};
    let mut depend = |(classid, objid): (u32, u32), (refclassid, refobjid): (u32, u32), kind| {
        row!(rows, classid: classid, objid: objid, refclassid: refclassid, refobjid: refobjid, deptype: kind);
        Result::<()>::Ok(())
    };
    for class in viewpoint.own_classes() {
        let (id, itself) = (class.relation.identity.0, (PG_CLASS, class.oid));
        let (key, rule) = ((PG_CONSTRAINT, Kind::Key.oid(id)), (PG_REWRITE, Kind::Rule.oid(id)));
        if let Some(index) = class.index {
            if index.is_primary {
                depend(itself, key, 'i')?;
            }
            let table = (PG_CLASS, viewpoint.relation_oid(index.on));
            depend(if index.is_primary { key } else { itself }, table, 'a')?;
            continue;
        }
        depend(itself, (PG_NAMESPACE, viewpoint.schema_oid(class.schema()).unwrap_or(0)), 'n')?;
        if class.has_query() {
            depend(rule, itself, 'i')?;
        }
        for input in viewpoint.inputs(&class) {
            depend(if class.has_query() { rule } else { itself }, (PG_CLASS, input.oid), 'n')?;
        }
    }
    Ok(())
}

fn tables(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for table in viewpoint.classes().filter(|class| class.kind == 'r') {
        row!(rows,
            schemaname: table.schema(),
            tablename: table.name,
            tableowner: viewpoint.owner(),
            hasindexes: viewpoint.has_index(&table),
        );
    }
    Ok(())
}

fn views(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for view in viewpoint.classes().filter(|class| class.kind == 'v') {
        row!(rows,
            schemaname: view.schema(),
            viewname: view.name,
            viewowner: viewpoint.owner(),
            definition: viewpoint.view_definition(&view),
        );
    }
    Ok(())
}

fn tables_with_counts(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for table in viewpoint.own_classes().filter(|class| class.kind == 'r') {
        let count = viewpoint.size(table.relation)?.map(|size| size.rows);
        row!(rows, relid: table.oid, schemaname: table.schema(), relname: table.name, n_live_tup: count);
    }
    Ok(())
}
