//! The database, which has whatever name its client asked for, and the session's settings.

use freshet_types::Result;

use super::{Rows, Table};
use crate::postgres::system::{Viewpoint, oid};

pub const TABLES: &[Table] = &[
    Table {
        oid: 1262,
        name: "pg_catalog.pg_database",
        columns: "oid oid, datname name, datdba oid=10, encoding int4=6, datlocprovider char=c, \
            datistemplate bool, datallowconn bool=t, datconnlimit int4=-1, datfrozenxid, \
            datminmxid xid, dattablespace oid=1663, datcollate, datctype text=C, daticulocale, \
            datcollversion text?, datacl aclitem[]?",
        fill: database,
    },
    Table {
        oid: 1213,
        name: "pg_catalog.pg_tablespace",
        columns: "oid oid=1663, spcname name, spcowner oid=10, spcacl aclitem[]?, \
            spcoptions text[]?",
        fill: tablespace,
    },
    Table {
        oid: 2601,
        name: "pg_catalog.pg_am",
        columns: "oid oid, amname name, amhandler regproc, amtype char",
        fill: methods,
    },
    Table {
        oid: 12_104,
        name: "pg_catalog.pg_settings",
        columns: "name, setting, unit, category, short_desc, extra_desc, context, vartype, source, \
            min_val, max_val text, enumvals text[], boot_val, reset_val, sourcefile text, \
            sourceline int4, pending_restart bool=f",
        fill: settings,
    },
];

fn database(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    row!(rows, oid: oid::DATABASE, datname: viewpoint.session.database);
    Ok(())
}

fn tablespace(_: &Viewpoint, rows: &mut Rows) -> Result<()> {
    row!(rows, spcname: "pg_default");
    Ok(())
}

/// Tools know tables and ordered indexes by these names, whatever stores them.
fn methods(_: &Viewpoint, rows: &mut Rows) -> Result<()> {
    row!(rows, oid: oid::HEAP, amname: "heap", amtype: 't');
    row!(rows, oid: oid::BTREE, amname: "btree", amtype: 'i');
    Ok(())
}

/// A value is as `SHOW` prints it, with any unit in it.
fn settings(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for setting in viewpoint.host.settings() {
        let value = viewpoint.session.settings.get(&setting.name.to_ascii_lowercase());
        let value = value.map_or(setting.default, String::as_str);
        row!(rows,
            name: setting.name,
            setting: value,
            context: setting.context,
            vartype: setting.vartype,
            source: if value == setting.default { "default" } else { "session" },
            boot_val: setting.default,
        );
    }
    Ok(())
}
