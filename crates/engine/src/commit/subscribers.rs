//! Giving a commit's changes to subscribers, and ending those that are too far behind.

use freshet_types::{RelationId, Result};

use super::committer::Committer;
use crate::feed::Subscriber;

impl Committer {
    /// Has `subscriber` told of the changes of `id` from the next commit on.
    pub fn subscribe(&mut self, id: RelationId, subscriber: Subscriber) -> Result<()> {
        self.live(id)?;
        let subscribers = self.subscribers.entry(id).or_default();
        // Otherwise those that have left would pile up for as long as nothing changes.
        subscribers.retain(|subscriber| !subscriber.is_gone());
        subscribers.push(subscriber);
        Ok(())
    }

    /// Queues the changes of `id` for when the commit under way is durable.
    pub fn tell_subscribers(&mut self, id: RelationId) {
        let live = self.relations.get_mut(&id);
        let Some(commit) = live.and_then(|live| live.captured.take(self.head.commit)) else {
            return;
        };
        let (budget, bytes) = (self.budget, commit.bytes);
        for subscriber in self.subscribers.get(&id).into_iter().flatten() {
            if subscriber.reserve(bytes, budget.subscriber()) {
                let (to, commit) = (subscriber.clone(), commit.clone());
                self.current.effects.push(Box::new(move |durable| match durable {
                    Ok(_) => to.send(commit),
                    Err(_) => to.unreserve(bytes),
                }));
            }
        }
        self.shed_subscribers(budget.subscribers());
    }

    /// Ends the subscribers that are furthest behind, until all backlogs fit in `limit` bytes.
    fn shed_subscribers(&mut self, limit: usize) {
        loop {
            self.subscribers.retain(|_, subscribers| {
                subscribers.retain(|subscriber| !subscriber.is_gone());
                !subscribers.is_empty()
            });
            // Those of one relation share its changes, so only the longest backlog takes memory.
            let longest = self.subscribers.values().map(|it| it.iter().map(Subscriber::backlog));
            if longest.filter_map(Iterator::max).sum::<usize>() <= limit {
                return;
            }
            let all = self.subscribers.values().flatten();
            all.max_by_key(|it| it.backlog()).into_iter().for_each(|it| it.cut_off(limit));
        }
    }
}
