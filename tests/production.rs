//! The whole of `sql/connectors/production.sql`, while Freshet and its targets crash.
//!
//! Each round changes the blacklists, waits until Freshet has them, and sends clicks. That much
//! order makes the result of the lookups known; nothing waits for a sink until the end. Meanwhile
//! Freshet is killed or aborts at a fault point, and the targets are killed and started again.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use freshet_harness::kafka::{Kafka, Topic};
use freshet_harness::mysql::Mysql;
use freshet_harness::redis::Redis;
use freshet_harness::{Postgres, Server};

use crate::databases::{SINK_FAULTS, becomes, drain, sorted};
use crate::{FRESHET, repository_path, seeds};

const SOURCE_FAULTS: [&str; 2] = ["source-before-commit", "source-after-commit"];

/// Rounds in which Freshet is killed from outside, beside one for each fault point.
const KILL_ROUNDS: usize = 6;
const CLICKS_PER_ROUND: usize = 200;
const USERS: usize = 16;
const PARTITIONS: usize = 3;

/// How many clicks make a suspect in the recipe.
const SUSPICIOUS: usize = 100;

#[test]
fn every_target_equals_the_model_through_crashes() {
    for seed in seeds(0..1) {
        eprintln!("seed {seed}");
        let mut pipeline = Pipeline::start(Rng::with_seed(seed));
        let faults = SOURCE_FAULTS.into_iter().chain(SINK_FAULTS).map(Some);
        let mut rounds: Vec<_> = faults.chain([None; KILL_ROUNDS]).collect();
        pipeline.random.shuffle(&mut rounds);
        for (round, fault) in rounds.into_iter().enumerate() {
            pipeline.round(round, fault);
        }
        pipeline.check();
    }
}

/// What must come out, worked out click by click.
#[derive(Default)]
struct Model {
    blocked: BTreeSet<String>,
    banned: BTreeSet<String>,
    clicks: usize,
    by_user: BTreeMap<String, usize>,
    valid: Vec<usize>,
    /// Clicks and cents, for each minute and ad.
    billing: BTreeMap<(usize, u8), (usize, usize)>,
}

impl Model {
    /// Makes up the next click, a second after the last, and returns it as JSON.
    fn click(&mut self, random: &mut Rng) -> String {
        let (id, name, ad, cents) =
            (self.clicks, user(random), random.u8(..5), random.usize(..100));
        self.clicks += 1;
        *self.by_user.entry(name.clone()).or_default() += 1;
        if !self.blocked.contains(&name) && !self.banned.contains(&name) {
            self.valid.push(id);
            let (clicks, total) = self.billing.entry((id / 60, ad)).or_default();
            (*clicks, *total) = (*clicks + 1, *total + cents);
        }
        let ts = format!("2025-06-01 12:{:02}:{:02}+00", id / 60, id % 60);
        format!(
            r#"{{"id": {id}, "ts": "{ts}", "name": "{name}", "ad": {ad}, "cost": 0.{cents:02}}}"#
        )
    }

    fn billing(&self) -> Vec<String> {
        let rows = self.billing.iter().map(|((minute, ad), (clicks, cents))| {
            format!("{minute}|{ad}|{clicks}|{}.{:02}", cents / 100, cents % 100)
        });
        sorted(rows.collect())
    }

    fn suspects(&self) -> Vec<String> {
        let heavy = self.by_user.iter().filter(|(_, clicks)| **clicks >= SUSPICIOUS);
        heavy.map(|(name, _)| name.clone()).filter(|name| !self.blocked.contains(name)).collect()
    }
}

fn user(random: &mut Rng) -> String {
    format!("user{}", random.usize(..USERS))
}

struct Pipeline {
    random: Rng,
    model: Model,
    freshet: Server,
    mysql: Mysql,
    postgres: Postgres,
    /// The blacklist's own, which lasts.
    redis: Redis,
    /// The one that suspects are published in, which comes back empty.
    cache: Redis,
    clicks: Topic,
    valid: Topic,
    _kafka: Kafka,
}

impl Pipeline {
    fn start(random: Rng) -> Self {
        let (kafka, mysql, postgres) = (Kafka::start(), Mysql::start(), Postgres::start());
        let (redis, cache) = (Redis::start(), Redis::start());
        let (clicks, valid) = (kafka.topic(PARTITIONS as i32), kafka.topic(2));
        mysql.run("CREATE TABLE blocked (name VARCHAR(50) PRIMARY KEY)");

        let topic =
            |name| format!("connector = 'kafka', brokers = 'localhost:9092', topic = '{name}'");
        let addresses = [
            (topic("clicks"), clicks.options()),
            (topic("valid-clicks"), valid.options()),
            ("mysql://root@localhost/test".into(), mysql.url()),
            ("postgres://postgres@localhost/postgres".into(), postgres.url()),
            ("redis://localhost', key = 'banned".into(), redis.url() + "', key = 'banned"),
            ("redis://localhost".into(), cache.url()),
            ("refresh = '5 seconds'".into(), "refresh = '50 milliseconds'".into()),
        ];
        let path = repository_path("sql/connectors/production.sql");
        let recipe = std::fs::read_to_string(path).unwrap();
        let recipe = addresses.iter().fold(recipe, |recipe, (old, new)| recipe.replace(old, new));
        assert!(!recipe.contains("localhost"), "an address is not the test's own:\n{recipe}");
        let freshet = Server::start(FRESHET);
        freshet.connect().run(&recipe);
        let model = Model::default();
        Self { random, model, freshet, mysql, postgres, redis, cache, clicks, valid, _kafka: kafka }
    }

    fn round(&mut self, round: usize, fault: Option<&str>) {
        self.change_blacklists();
        let mut client = self.freshet.connect();
        for (table, names) in [("blocked", &self.model.blocked), ("banned", &self.model.banned)] {
            let query = format!("SELECT name FROM {table} ORDER BY name");
            becomes(|| client.lines(&query), Vec::from_iter(names.iter().cloned()));
        }

        if let Some(fault) = fault {
            self.freshet.kill();
            self.send(CLICKS_PER_ROUND);
            // Three partitions have clicks and three sinks get them, so each point comes thrice.
            self.freshet.restart_with_fault(&format!("{fault}:{}", self.random.u8(1..=3)));
            assert!(!self.freshet.wait().success());
            assert!(self.freshet.log().contains(&format!("aborting at {fault}")));
        } else {
            // The kill falls wherever Freshet has got to with these.
            let early = self.random.usize(..CLICKS_PER_ROUND);
            self.send(early);
            let read = (self.model.clicks - self.random.usize(..=early)) as i64;
            becomes(|| client.integer("SELECT count(*) FROM clicks") >= read, true);
            self.freshet.kill();
            self.send(CLICKS_PER_ROUND - early);
        }
        self.freshet.crash_and_restart();
        let mut client = self.freshet.connect();
        becomes(|| client.integer("SELECT count(*) FROM clicks"), self.model.clicks as i64);

        // The sinks are at work on those clicks now.
        match round % 4 {
            0 => self.mysql.restart(),
            1 => self.postgres.restart(),
            2 => self.cache.restart(),
            _ => {}
        }
    }

    fn change_blacklists(&mut self) {
        let name = user(&mut self.random);
        let lifted = self.model.blocked.pop_first().filter(|_| self.random.bool());
        self.model.blocked.extend(lifted.into_iter().chain([name]));
        let rows = Vec::from_iter(self.model.blocked.iter().map(|name| format!("('{name}')")));
        let rows = rows.join(", ");
        self.mysql
            .run(&format!("BEGIN; DELETE FROM blocked; INSERT blocked VALUES {rows}; COMMIT"));

        let name = format!("user{}", self.random.usize(..USERS / 4));
        let is_banned = self.model.banned.insert(name.clone()) || !self.model.banned.remove(&name);
        self.redis.run(&format!("{} banned {name}", if is_banned { "SADD" } else { "SREM" }));
    }

    fn send(&mut self, count: usize) {
        let mut partitions = [const { Vec::new() }; PARTITIONS];
        for _ in 0..count {
            let click = self.model.click(&mut self.random);
            partitions[self.random.usize(..PARTITIONS)].push(click);
        }
        (0..).zip(partitions).for_each(|(partition, clicks)| self.clicks.send(partition, clicks));
    }

    fn check(&self) {
        const BILLING: &str =
            "SELECT CAST(extract(MINUTE FROM window_start) AS INT), ad, clicks, cost FROM billing";
        let (model, mut client) = (&self.model, self.freshet.connect());
        drain(&mut client);
        assert_eq!(client.lines("SELECT * FROM freshet.rejected_rows"), [""; 0]);

        let ids = sorted(model.valid.iter().map(usize::to_string).collect());
        assert_eq!(sorted(client.lines("SELECT id FROM valid_clicks")), ids);
        let published = self.valid.read().into_iter().map(|record| {
            serde_json::from_str::<serde_json::Value>(&record.value.unwrap()).unwrap()["id"]
                .to_string()
        });
        assert_eq!(sorted(published.collect()), ids);

        assert_eq!(sorted(client.lines(BILLING)), model.billing());
        let in_mysql = BILLING.replace("AS INT", "AS SIGNED");
        assert_eq!(sorted(self.mysql.lines(&in_mysql)), model.billing());
        assert_eq!(sorted(self.postgres.connect().lines(BILLING)), model.billing());

        assert!(model.valid.len() < model.clicks && !model.suspects().is_empty());
        assert_eq!(sorted(client.lines("SELECT name FROM suspects")), model.suspects());
        becomes(|| self.cache.members("suspects"), model.suspects());
    }
}
