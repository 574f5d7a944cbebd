//! Notices that are of use only while their statement runs.

use std::sync::Arc;

use freshet_types::Notice;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Session;

/// Tells how a session's statement is getting on; see [`Session::progress`].
#[derive(Clone, Debug, Default)]
pub struct ProgressNotices(Arc<Latest>);

#[derive(Debug, Default)]
struct Latest {
    notice: Mutex<Option<Notice>>,
    posted: Notify,
}

/// One statement's end of [`ProgressNotices`], if its client wants them.
pub(crate) struct Reporter(Option<Arc<Latest>>);

impl Session {
    /// A handle that tells, while a call on this session is under way, how a long statement such
    /// as `CREATE VIEW` is getting on.
    pub fn progress(&self) -> ProgressNotices {
        self.progress.clone()
    }
}

impl ProgressNotices {
    /// Waits for a notice. Only the newest is kept, and none once its statement has ended.
    pub async fn next(&self) -> Notice {
        loop {
            if let Some(notice) = self.0.notice.lock().take() {
                return notice;
            }
            self.0.posted.notified().await;
        }
    }

    pub(super) fn reporter(&self, is_wanted: bool) -> Reporter {
        Reporter(is_wanted.then(|| self.0.clone()))
    }
}

impl Reporter {
    pub fn report(&self, notice: Notice) {
        if let Some(latest) = &self.0 {
            *latest.notice.lock() = Some(notice);
            latest.posted.notify_one();
        }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        if let Some(latest) = &self.0 {
            latest.notice.lock().take();
        }
    }
}
