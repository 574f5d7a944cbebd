//! What is too costly to work out each time that a system table is polled.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use freshet_sql::{Catalog, Relation};
use freshet_store::Store;
use parking_lot::Mutex;
use sqlparser::ast::{Ident, ObjectName};

/// The data directory is measured for at most one part in this many of the time.
const PAUSE_PER_WORK: u32 = 200;
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

type Definitions = Arc<[Option<String>]>;

#[derive(Default)]
pub(crate) struct Memo {
    definitions: Mutex<(Weak<Catalog>, Definitions)>,
    /// The size of the data directory, and until when that will do.
    used_bytes: Mutex<Option<(u64, Instant)>>,
}

impl Memo {
    /// What `SHOW CREATE` gives for each relation of `catalog`, in order.
    pub(super) fn definitions(&self, catalog: &Arc<Catalog>) -> Definitions {
        let (of, definitions) = &mut *self.definitions.lock();
        if of.as_ptr() != Arc::as_ptr(catalog) {
            *definitions = catalog.relations().map(|it| definition(catalog, it)).collect();
            *of = Arc::downgrade(catalog);
        }
        definitions.clone()
    }

    /// The bytes that the data directory took on disk a moment ago.
    pub(super) fn used_bytes(&self, store: &Store) -> u64 {
        let (mut known, started) = (self.used_bytes.lock(), Instant::now());
        if let Some((bytes, _)) = known.filter(|&(_, until)| started < until) {
            return bytes;
        }
        let bytes = store.used_bytes();
        *known = Some((bytes, started + (PAUSE_PER_WORK * started.elapsed()).min(LONGEST_PAUSE)));
        bytes
    }
}

fn definition(catalog: &Catalog, relation: &Relation) -> Option<String> {
    let parts = [&relation.name.schema, &relation.name.name].map(|it| Ident::with_quote('"', it));
    let shown = catalog.show_create(relation.object_kind(), &ObjectName::from(parts.to_vec()), &[]);
    shown.ok().map(|(_, text)| text)
}
