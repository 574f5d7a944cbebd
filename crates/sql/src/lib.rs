//! Internal to Freshet: the SQL dialect, PostgreSQL semantics and view planning.
//!
//! A statement passes through the modules in this order:
//!
//! 1. [`parse`](mod@parse) turns text into [`Statement`]s.
//! 2. [`catalog`] says what the names in them mean, and applies those that define something.
//! 3. [`planner`] binds a query to a DataFusion plan, by the rules for types, operators and
//!    functions in [`postgres`]; [`window`] adds the time windows.
//! 4. [`stream`] lowers the plan of a view to the operators that keep it up to date.
//!
//! Nothing here does I/O or reads a clock. The engine ends long work through [`supervision`].

pub mod catalog;
pub mod parse;
pub mod planner;
pub mod postgres;
pub mod stream;
pub mod supervision;
pub mod window;

pub use catalog::{
    Access, AliasDefinition, Applied, Catalog, ColumnDefinition, Commented, Downstream, Fill,
    IndexDefinition, Privilege, Relation, RelationKind, RelationName, RelationSource, Retention,
    Role, RoleId, SUPERUSER, Scope, SessionFacts, SinkDefinition, StreamDefinition,
    TableDefinition, Verifier, ViewDefinition, ViewRole, WatermarkDefinition,
};
pub use parse::{
    AccessChange, CopySource, CreateView, Ddl, Listing, ObjectKind, Refresh, Statement,
    StatementKind, Subscribe, parse, parse_within,
};
pub use planner::{Planner, QueryPlan, from_datafusion};
pub use postgres::{identifier, position, render, sql_type};
pub use window::{WindowNode, WindowShape};
