//! `pg_catalog` and `information_schema`. Where Freshet and PostgreSQL have the same objects, the
//! expected answers come from a real PostgreSQL server.

mod changes;
pub mod compared;
mod psql;
mod roles;

use freshet_harness::{Postgres, Server};

use crate::FRESHET;

const SCHEMA: &str = include_str!("catalog/schema.sql");

/// A server with the objects of [`SCHEMA`].
pub fn server() -> Server {
    let server = Server::start(FRESHET);
    server.connect().run(SCHEMA);
    server
}

/// PostgreSQL with the same objects, in a database and with a superuser of the same names.
pub fn reference() -> (Postgres, String) {
    let postgres = Postgres::start();
    postgres.connect().run("CREATE DATABASE freshet");
    let url = format!("{}/freshet", postgres.url().rsplit_once('/').unwrap().0);
    postgres::Client::connect(&url, postgres::NoTls).unwrap().batch_execute(SCHEMA).unwrap();
    (postgres, url)
}
