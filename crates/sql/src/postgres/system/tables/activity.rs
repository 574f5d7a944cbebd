//! `pg_stat_activity`: what each connection does.

use freshet_types::Result;

use super::{Rows, Table};
use crate::postgres::system::{Viewpoint, oid};

pub const TABLES: &[Table] = &[Table {
    oid: 12_222,
    name: "pg_catalog.pg_stat_activity",
    columns: "datid oid, datname name, pid, leader_pid int4, usesysid oid, usename name, \
        application_name, client_addr, client_hostname text, client_port int4, backend_start, \
        xact_start, query_start, state_change timestamptz, wait_event_type, wait_event, \
        state text, backend_xid, backend_xmin xid, query_id int8, query, backend_type text",
    fill: activity,
}];

/// As in PostgreSQL, everybody sees who is connected, but not what other roles do.
fn activity(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for backend in viewpoint.host.backends() {
        let (role, session) = (viewpoint.catalog.access().role(backend.user), &backend.session);
        let seen = viewpoint.host.oversees(&backend).then_some(&backend);
        row!(rows,
            datid: oid::DATABASE,
            datname: session.database,
            pid: session.pid,
            usesysid: oid::of_role(backend.user),
            usename: role.map(|role| &role.name),
            application_name: session.settings.get("application_name"),
            client_addr: seen.map(|it| it.peer.ip().to_string()),
            client_port: seen.map(|it| i32::from(it.peer.port())),
            backend_start: seen.map(|it| it.started.to_string()),
            xact_start: seen.and_then(|it| it.transaction_started).map(|it| it.to_string()),
            query_start: seen.and_then(|it| it.query_started).map(|it| it.to_string()),
            state_change: seen.map(|it| it.state_changed.to_string()),
            state: seen.map(|it| it.state),
            query: seen.map_or("<insufficient privilege>", |it| it.query.as_str()),
            backend_type: "client backend",
        );
    }
    Ok(())
}
