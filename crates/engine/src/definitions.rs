//! The order of DDL statements, some of which take long.
//!
//! One statement at a time goes from reading the catalog to committing its successor. One that makes
//! a view steps aside while that is filled, and leaves a [`Claim`] to the id that it was given.
//! When the view has caught up, the statement is applied again, to the catalog as it is then. Any
//! other statement goes ahead meanwhile, unless it would change what comes of that: then it waits.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use freshet_sql::{Applied, Catalog, Planner, Relation, RelationKind, SessionFacts, Statement};
use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use tokio::sync::OwnedMutexGuard;
use tokio::time::Instant;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::commit::FillStatus;
use crate::core::Filling;
use crate::database::Shared;
use crate::health;
use crate::session::Reporter;

/// How many views may be filled at once, since they share their memory. Further ones wait.
const MAX_FILLS: usize = 4;
/// The time between the first two progress notices. It doubles up to the second of these.
const NOTICE_EVERY: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10)];
/// A fill from this many rows is announced at once.
const MANY_ROWS: u64 = 100_000;

/// The statements that have stepped aside.
#[derive(Default)]
pub(crate) struct Definitions(Vec<Weak<Claim>>);

/// A DDL statement, and all else that decides what it does to a catalog.
pub(crate) struct Edit {
    pub statement: Statement,
    pub search_path: Vec<String>,
    pub session: SessionFacts,
}

/// A statement whose catalog can be committed now. No other gets that far until this is dropped.
pub(crate) struct Turn {
    pub current: Arc<Catalog>,
    pub applied: Applied,
    pub hold: Hold,
}

/// What a statement holds until its commit has ended.
pub(crate) struct Hold {
    // In this order: the loop must be told of a fill's end before its id can be given out again.
    _fill: Option<Aside>,
    _definitions: OwnedMutexGuard<Definitions>,
}

/// A statement that has stepped aside.
struct Aside {
    filling: Filling,
    claim: Arc<Claim>,
    /// The catalog that it was first applied to, and what came of that.
    first: Option<(Arc<Catalog>, Applied)>,
    _ends: DropGuard,
}

struct Claim {
    edit: Arc<Edit>,
    view: Arc<Relation>,
    /// The first id that the statement has not used.
    next_id: RelationId,
    /// What the view reads, directly or through aliases, as it was when the fill began.
    reads: BTreeMap<RelationId, Arc<Relation>>,
    ended: CancellationToken,
}

impl Shared {
    /// Waits until `edit` can be committed, which includes filling the view that it makes.
    /// Dropping the future leaves nothing behind.
    pub async fn take_turn(&self, edit: Edit, reporter: Reporter) -> Result<Turn> {
        let (edit, planner) = (Arc::new(edit), &self.core.planner);
        let mut aside: Option<Aside> = None;
        loop {
            let mut definitions = self.definitions.clone().lock_owned().await;
            health::settled(&self.core).await?;
            let current = self.core.latest().catalog.clone();
            let mut claims = definitions.claims();
            let free = claims.iter().map(|claim| claim.next_id).fold(current.next_id(), Ord::max);
            let applied = match &mut aside {
                Some(aside) => {
                    // Those that came earlier had their say when this one began.
                    claims.retain(|claim| claim.view.id > aside.claim.view.id);
                    aside.apply(&current, free, planner)?
                }
                None => edit.apply(&current.with_next_id(free), planner)?,
            };
            let own = aside.is_none().then(|| Claim::new(&edit, free, &current, &applied.catalog));
            let own = own.flatten();

            let disturbed = claims.iter().find(|claim| {
                !claim.allows(&edit, aside.is_none(), [&current, &applied.catalog], planner)
            });
            let crowded = claims.first().filter(|_| own.is_some() && claims.len() >= MAX_FILLS);
            if let Some(claim) = disturbed.or(crowded) {
                let (what, ended) = (claim.view.title(), claim.ended.clone());
                drop((claims, definitions));
                reporter.report(Notice::info(format!("waiting until {what} is filled")));
                ended.cancelled().await;
                continue;
            }
            drop(claims);
            let Some(claim) = own.map(Arc::new) else {
                let hold = Hold { _fill: aside, _definitions: definitions };
                return Ok(Turn { current, applied, hold });
            };

            self.sinks.check(&claim.view)?;
            let filling = self.core.fill(claim.view.clone()).await?;
            definitions.0.push(Arc::downgrade(&claim));
            drop(definitions);
            let _ends = claim.ended.clone().drop_guard();
            let aside =
                aside.insert(Aside { filling, claim, first: Some((current, applied)), _ends });
            aside.catch_up(&reporter).await?;
        }
    }
}

impl Definitions {
    fn claims(&mut self) -> Vec<Arc<Claim>> {
        self.0.retain(|claim| claim.strong_count() > 0);
        self.0.iter().filter_map(Weak::upgrade).collect()
    }
}

impl Edit {
    fn apply(&self, catalog: &Catalog, planner: &Planner) -> Result<Applied> {
        catalog.apply_as(&self.statement, planner, &self.search_path, &self.session)
    }
}

impl Aside {
    /// Waits for the fill, and tells the client how it is getting on.
    async fn catch_up(&mut self, reporter: &Reporter) -> Result<()> {
        let [mut pause, longest] = NOTICE_EVERY;
        let (mut due, mut is_announced) = (Instant::now() + pause, false);
        loop {
            let (progress, is_large) = match self.filling.next_status().await? {
                FillStatus::CaughtUp => return Ok(()),
                FillStatus::Failed(error) => return Err(error),
                FillStatus::Reading { done, total } => {
                    let percent = 100 * done / total.max(1);
                    (format!("{percent}% of {total} rows read"), total >= MANY_ROWS)
                }
                FillStatus::Following { rows } => (format!("{rows} newer rows left"), false),
            };
            if Instant::now() >= due || is_large && !is_announced {
                let what = self.claim.view.title();
                reporter.report(Notice::info(format!("filling {what}: {progress}")));
                (due, pause, is_announced) = (Instant::now() + pause, longest.min(2 * pause), true);
            }
        }
    }

    /// What the statement makes of the `current` catalog, where the ids from `free` on are unused.
    fn apply(
        &mut self,
        current: &Arc<Catalog>,
        free: RelationId,
        planner: &Planner,
    ) -> Result<Applied> {
        match self.first.take() {
            Some((catalog, applied)) if Arc::ptr_eq(&catalog, current) => Ok(applied),
            _ => self.claim.apply(&current.with_next_id(free), planner),
        }
    }
}

impl Claim {
    /// That of `edit`, if it has made a view with this `id`. One that it makes over a relation that
    /// it also changes, as `ADD COLUMN` does an index, can be filled only in the same commit.
    fn new(edit: &Arc<Edit>, id: RelationId, before: &Catalog, after: &Catalog) -> Option<Claim> {
        let view = after.get(id).filter(|view| view.plan().is_some())?.clone();
        let (mut reads, mut named) = (BTreeMap::new(), Vec::from_iter(view.dependencies()));
        while let Some(id) = named.pop() {
            let relation = before.get(id)?;
            let is_new = reads.insert(id, relation.clone()).is_none();
            if is_new && matches!(relation.kind, RelationKind::Alias(_)) {
                named.extend(relation.dependencies());
            }
        }
        let (edit, ended) = (edit.clone(), CancellationToken::new());
        let claim = Claim { edit, view, next_id: after.next_id(), reads, ended };
        claim.holds_in(after).then_some(claim)
    }

    /// Applies the statement to `catalog`, unless that gives another view than is being filled.
    fn apply(&self, catalog: &Catalog, planner: &Planner) -> Result<Applied> {
        let catalog = catalog.with_next_id(self.next_id).with_next_id(self.view.id);
        let applied = self.edit.apply(&catalog, planner)?;
        if !self.holds_in(&applied.catalog) {
            let message = format!("what {} reads changed while it was filled", self.view.title());
            return Err(Error::new(SqlState::SERIALIZATION_FAILURE, message));
        }
        Ok(applied)
    }

    /// Whether `catalog` has the view, and all that it reads, as they were.
    fn holds_in(&self, catalog: &Catalog) -> bool {
        let stays = |was: &Arc<Relation>| {
            catalog.get(was.id).is_some_and(|is| {
                is_alike(was, is) && was.plan().map(Arc::as_ptr) == is.plan().map(Arc::as_ptr)
            })
        };
        catalog.get(self.view.id).is_some_and(|view| is_alike(view, &self.view))
            && self.reads.values().all(stays)
    }

    /// Whether `edit`, which leads from one of these catalogs to the other, may come first. One that
    /// `is_new` must also be allowed if it came second, so that it replaces no function in use.
    fn allows(
        &self,
        edit: &Edit,
        is_new: bool,
        [before, after]: [&Catalog; 2],
        planner: &Planner,
    ) -> bool {
        let second = |first: Applied| edit.apply(&first.catalog, planner);
        self.apply(after, planner).is_ok()
            && (!is_new || self.apply(before, planner).and_then(second).is_ok())
    }
}

fn is_alike(a: &Relation, b: &Relation) -> bool {
    (a.identity, &a.name, &a.text, &a.schema) == (b.identity, &b.name, &b.text, &b.schema)
        && a.dependencies().eq(b.dependencies())
}
