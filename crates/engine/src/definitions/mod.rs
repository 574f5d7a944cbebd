//! The order of DDL statements, some of which take long.
//!
//! One statement at a time goes from reading the catalog to committing its successor. One that makes
//! views steps aside while those are filled, one after the other, and leaves a [`Reservation`] of the
//! ids that it was given. When they have caught up, the statement is applied again, to the catalog as
//! it is then. Any other statement goes ahead meanwhile, unless it would change what comes of that:
//! then it waits.

mod reservation;

use std::sync::{Arc, Weak};
use std::time::Duration;

use freshet_sql::{Applied, Catalog, Planner, Relation, SessionFacts, Statement};
use freshet_types::{Notice, RelationId, Result};
use tokio::sync::OwnedMutexGuard;
use tokio::time::Instant;
use tokio_util::sync::DropGuard;

use self::reservation::Reservation;
use crate::commit::FillStatus;
use crate::database::Instance;
use crate::engine::Filling;
use crate::session::Reporter;

/// How many statements may fill views at once, since they share their memory. Further ones wait.
const MAX_FILLS: usize = 4;
/// The time between the first two progress notices. It doubles up to the second of these.
const NOTICE_EVERY: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10)];
/// A fill from this many rows is announced at once.
const MANY_ROWS: u64 = 100_000;

/// The statements that have stepped aside.
#[derive(Default)]
pub(crate) struct Definitions(Vec<Weak<Reservation>>);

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
    fillings: Vec<Filling>,
    reservation: Arc<Reservation>,
    /// The catalog that it was first applied to, and what came of that.
    first: Option<(Arc<Catalog>, Applied)>,
    _ends: DropGuard,
}

impl Instance {
    /// Waits until `edit` can be committed, which includes filling the views that it makes.
    /// Dropping the future leaves nothing behind.
    pub async fn take_turn(&self, edit: Edit, reporter: Reporter) -> Result<Turn> {
        let (edit, planner) = (Arc::new(edit), &self.engine.planner);
        let mut aside: Option<Aside> = None;
        loop {
            let mut definitions = self.definitions.clone().lock_owned().await;
            self.engine.settled().await?;
            let current = self.engine.latest().catalog.clone();
            let mut others = definitions.reservations();
            let free = others.iter().map(|other| other.ids.end).fold(current.next_id(), Ord::max);
            let applied = match &mut aside {
                Some(aside) => {
                    // Those that came earlier had their say when this one began.
                    others.retain(|other| other.ids.start > aside.reservation.ids.start);
                    aside.apply(&current, free, planner)?
                }
                None => edit.apply(&current.with_next_id(free), planner)?,
            };
            let own = aside
                .is_none()
                .then(|| Reservation::new(&edit, free, [&current, &applied.catalog]));
            let own = own.flatten();

            let disturbed = others.iter().find(|other| {
                !other.allows(&edit, aside.is_none(), [&current, &applied.catalog], planner)
            });
            let crowded = others.first().filter(|_| own.is_some() && others.len() >= MAX_FILLS);
            if let Some(other) = disturbed.or(crowded) {
                let (what, ended) = (other.views[0].title(), other.ended.clone());
                drop((others, definitions));
                reporter.report(Notice::info(format!("waiting until {what} is filled")));
                ended.cancelled().await;
                continue;
            }
            drop(others);
            let Some(reservation) = own.map(Arc::new) else {
                let hold = Hold { _fill: aside, _definitions: definitions };
                return Ok(Turn { current, applied, hold });
            };

            reservation.views.iter().try_for_each(|view| self.sinks.check(view))?;
            definitions.0.push(Arc::downgrade(&reservation));
            drop(definitions);
            let _ends = reservation.ended.clone().drop_guard();
            let (fillings, first) = (Vec::new(), Some((current, applied)));
            let aside =
                aside.insert(Aside { fillings, reservation: reservation.clone(), first, _ends });
            for view in &reservation.views {
                let filled = self.fill(view, &reporter).await;
                // If an earlier one has failed since, that is the cause to tell of.
                aside.fillings.iter().try_for_each(Filling::check)?;
                aside.fillings.push(filled?);
            }
        }
    }

    async fn fill(&self, view: &Arc<Relation>, reporter: &Reporter) -> Result<Filling> {
        let mut filling = self.engine.fill(view.clone()).await?;
        catch_up(view, &mut filling, reporter).await.map(|()| filling)
    }
}

impl Definitions {
    fn reservations(&mut self) -> Vec<Arc<Reservation>> {
        self.0.retain(|reservation| reservation.strong_count() > 0);
        self.0.iter().filter_map(Weak::upgrade).collect()
    }
}

impl Edit {
    fn apply(&self, catalog: &Catalog, planner: &Planner) -> Result<Applied> {
        catalog.apply_as(&self.statement, planner, &self.search_path, &self.session)
    }
}

impl Aside {
    /// What the statement makes of the `current` catalog, where the ids from `free` on are unused.
    fn apply(
        &mut self,
        current: &Arc<Catalog>,
        free: RelationId,
        planner: &Planner,
    ) -> Result<Applied> {
        match self.first.take() {
            Some((catalog, applied)) if Arc::ptr_eq(&catalog, current) => Ok(applied),
            _ => self.reservation.apply(&current.with_next_id(free), planner),
        }
    }
}

/// Waits for the `filling` of `view`, and tells the client how it is getting on.
async fn catch_up(view: &Relation, filling: &mut Filling, reporter: &Reporter) -> Result<()> {
    let [mut pause, longest] = NOTICE_EVERY;
    let (mut due, mut is_announced) = (Instant::now() + pause, false);
    let percent = |done: u64, total: u64| 100 * done / total.max(1);
    loop {
        let (progress, is_large) = match filling.next_status().await? {
            FillStatus::CaughtUp => return Ok(()),
            FillStatus::Failed(error) => return Err(error),
            FillStatus::Reading { done, total } => {
                (format!("{}% of {total} rows read", percent(done, total)), total >= MANY_ROWS)
            }
            FillStatus::Following { rows } => (format!("{rows} newer rows left"), false),
            FillStatus::Comparing { done, total } => {
                (format!("{}% compared with the old version", percent(done, total)), false)
            }
        };
        if Instant::now() >= due || is_large && !is_announced {
            reporter.report(Notice::info(format!("filling {}: {progress}", view.title())));
            (due, pause, is_announced) = (Instant::now() + pause, longest.min(2 * pause), true);
        }
    }
}
