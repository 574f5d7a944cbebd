//! Decides whether a session's role may run a statement.
//!
//! Every execution passes through [`Session::authorize`], prepared or not. It names each kind of
//! statement, so a new kind does not compile until it has a rule.
//!
//! To read a view takes `SELECT` on the view alone. That holds for one that is not materialized
//! too: if the role may not read all that lies behind it, it is *sealed*, that is, run as a query
//! of its own, where no condition of the reader's can meet a row that it filters out.

use std::collections::BTreeSet;

use freshet_sql::{Catalog, Ddl, Privilege, Relation, RelationKind, Statement, StatementKind};
use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use sqlparser::ast::{self, ObjectName};

use super::Session;
use super::plan::{Action, Plan};
use super::standing::Standing;

/// What a statement asks of its role.
enum Need<'a> {
    Nothing,
    /// To be a superuser, in order to do this.
    Superuser(&'static str),
    /// To be the role of this name, or a superuser.
    Being(&'a str),
    On(&'a ObjectName, Privilege),
    /// `SELECT` on a relation, for its definition. A connector's options are for superusers.
    Definition(&'a ObjectName),
    /// What its plan reads and writes.
    Planned,
}

fn need(kind: &StatementKind) -> Need<'_> {
    match kind {
        StatementKind::Ddl(Ddl::Access(change)) => match change.sets_only_password_of() {
            Some(role) => Need::Being(role),
            None => Need::Superuser("change roles or privileges"),
        },
        StatementKind::Ddl(_) => Need::Superuser("create, alter or drop anything"),
        StatementKind::AdvanceWatermark { .. } => Need::Superuser("advance a watermark"),
        StatementKind::Checkpoint => Need::Superuser("run CHECKPOINT"),
        StatementKind::Backup { .. } => Need::Superuser("run BACKUP"),
        // Each of these tells of the inputs of a view.
        StatementKind::CheckView(_) => Need::Superuser("run CHECK VIEW"),
        StatementKind::ExplainView(_) | StatementKind::ExplainCreateView(_) => {
            Need::Superuser("explain a view")
        }
        StatementKind::ShowCreate { name, .. } => Need::Definition(name),
        StatementKind::Subscribe(subscribe)
        | StatementKind::CopySubscribe { subscribe, .. }
        | StatementKind::DeclareSubscribe { subscribe, .. } => {
            Need::On(&subscribe.relation, Privilege::Select)
        }
        StatementKind::CopyFrom { relation, .. } => Need::On(relation, Privilege::Insert),
        StatementKind::CopyTo { .. } => Need::Planned,
        // A cursor was authorized when it was declared, and a listing leaves out what it must.
        StatementKind::Fetch { .. } | StatementKind::Show(_) | StatementKind::Needless(_) => {
            Need::Nothing
        }
        StatementKind::Sql(sql) if steers_session(sql) => Need::Nothing,
        StatementKind::Sql(_) => Need::Planned,
    }
}

/// Whether `sql` touches only its own session. What `EXECUTE` runs is authorized in its turn.
fn steers_session(sql: &ast::Statement) -> bool {
    use ast::Statement::*;
    matches!(
        sql,
        StartTransaction { .. }
            | Commit { .. }
            | Rollback { .. }
            | Savepoint { .. }
            | ReleaseSavepoint { .. }
            | Set(_)
            | Reset(_)
            | ShowVariable { .. }
            | Close { .. }
            | Discard { .. }
            | Prepare { .. }
            | Execute { .. }
            | Deallocate { .. }
    )
}

impl Session {
    /// Fails unless the role may run `statement`. Without its `plan`, only a superuser may run one
    /// that reads or writes rows.
    pub(super) fn authorize(&self, statement: &Statement, plan: Option<&Plan>) -> Result<()> {
        let standing = self.standing();
        if standing.is_superuser() {
            return Ok(());
        }
        match (need(&statement.kind), plan.map(|plan| (plan, &plan.action))) {
            (Need::Nothing, _) => Ok(()),
            (Need::Superuser(what), _) => Err(not_superuser(what)),
            (Need::Being(role), _) if role == standing.facts.user => Ok(()),
            (Need::Being(_), _) => Err(not_superuser("change the password of another role")),
            (Need::On(name, privilege), _) => {
                standing.require(&*self.resolve(statement, name)?, privilege)
            }
            (Need::Definition(name), _) => {
                let catalog = self.catalog();
                let relation = catalog.resolve_any(name, &standing.search_path)?;
                if relation.source().is_some() || relation.sink().is_some() {
                    return Err(not_superuser("see the options of a connector"));
                }
                standing.require(relation, Privilege::Select)
            }
            (Need::Planned, Some((plan, Action::Query(..)))) => standing.require_reads(plan),
            (Need::Planned, Some((plan, Action::Write(write)))) => {
                for target in write.targets() {
                    write.needs().iter().try_for_each(|need| standing.require(target, *need))?;
                }
                if write.is_blind() { Ok(()) } else { standing.require_reads(plan) }
            }
            (Need::Planned, Some((_, Action::Command)) | None) => {
                Err(not_superuser("run this statement"))
            }
        }
    }

    /// Passes on the `warnings` of a commit. They quote the rows of views, and of whatever those
    /// join, so only superusers get them in full.
    pub(super) fn warn_of_commit(&mut self, warnings: Vec<Notice>) {
        if warnings.is_empty() || self.standing().is_superuser() {
            return self.notify(warnings);
        }
        let warning = Notice::warning("some rows were late for a view, or were left out of one");
        self.notify([warning.with_hint("A superuser can find them in freshet.rejected_rows.")]);
    }
}

impl Standing {
    /// The aliases among `reads` behind which lies something that the role may not read.
    pub fn to_seal(&self, catalog: &Catalog, reads: &BTreeSet<RelationId>) -> BTreeSet<RelationId> {
        let mut sealed = BTreeSet::new();
        if self.is_superuser() {
            return sealed;
        }
        // In id order, an alias comes after those that it names.
        for relation in reads.iter().filter_map(|id| catalog.get(*id)) {
            let is_hidden = |id| {
                sealed.contains(&id)
                    || !catalog.get(id).is_some_and(|input| self.allows(input, Privilege::Select))
            };
            if matches!(relation.kind, RelationKind::Alias(_))
                && relation.dependencies().any(is_hidden)
            {
                sealed.insert(relation.id);
            }
        }
        sealed
    }

    fn require_reads(&self, plan: &Plan) -> Result<()> {
        plan.scanned().try_for_each(|relation| self.require(relation, Privilege::Select))
    }

    fn require(&self, relation: &Relation, privilege: Privilege) -> Result<()> {
        if self.allows(relation, privilege) { Ok(()) } else { Err(denied(relation, privilege)) }
    }
}

/// The error for a role that lacks `privilege` on `relation`.
pub(super) fn denied(relation: &Relation, privilege: Privilege) -> Error {
    let message = format!("permission denied for {} {}", relation.kind_name(), relation.name);
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message).with_hint(match relation.kind {
        RelationKind::System => "Only superusers can read the tables in schema freshet.".to_owned(),
        _ => format!(
            "This takes the privilege {}, which a superuser can GRANT.",
            privilege.keyword()
        ),
    })
}

fn not_superuser(what: &str) -> Error {
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("must be superuser to {what}"))
}
