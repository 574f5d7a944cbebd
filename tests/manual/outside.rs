//! The servers and files that examples name, each started or made when one first needs it.
//!
//! Every address in an example is turned into one of these, or else the example is not run at all.

use std::cell::LazyCell;
use std::fs;
use std::path::Path;

use freshet_harness::kafka::{Kafka, Topic};
use freshet_harness::mysql::Mysql;
use freshet_harness::redis::Redis;
use freshet_harness::s3::S3;
use freshet_harness::{Postgres, Server};
use tempfile::TempDir;

use super::example::Example;
use crate::FRESHET;

/// The options that say where a connector reads or writes.
const ADDRESSES: [&str; 8] =
    ["brokers", "topic", "url", "path", "connect", "listen", "endpoint", "schema_registry"];

const SECRETS: [&str; 5] =
    ["MYSQL_PASSWORD", "ID", "KEY", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"];
const SECRET: &str = "hunter2";

const FILES: [(&str, &str); 2] = [
    ("var/log/clicks/today.csv", "ts,name,ad\n2025-06-01 12:00:05,ada,7\n"),
    ("etc/blacklist.txt", "mallory\n"),
];

const CLICK: &str = r#"{"ts": "2025-06-01 12:00:05", "name": "ada", "ad": 7, "cost": 0.25}"#;

pub struct Outside {
    /// Stands for `/`, and for the server's working directory.
    root: TempDir,
    kafka: LazyCell<Topics>,
    mysql: LazyCell<Mysql>,
    postgres: LazyCell<Postgres>,
    redis: LazyCell<Redis>,
    s3: LazyCell<S3>,
}

struct Topics {
    clicks: Topic,
    billing: Topic,
    _kafka: Kafka,
}

impl Outside {
    pub fn new() -> Outside {
        let root = tempfile::tempdir().unwrap();
        for (path, content) in FILES {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        Outside {
            root,
            kafka: LazyCell::new(kafka_with_clicks),
            mysql: LazyCell::new(mysql_with_blacklist),
            postgres: LazyCell::new(Postgres::start),
            redis: LazyCell::new(Redis::start),
            s3: LazyCell::new(S3::start),
        }
    }

    pub fn root(&self) -> &Path {
        self.root.path()
    }

    /// A new server, whose environment has the secrets that examples name and leads to our S3.
    pub fn server_for(&self, examples: &[Example]) -> Server {
        let uses_s3 = examples.iter().any(|example| example.typed.contains("s3://"));
        let endpoint = uses_s3.then(|| self.s3.endpoint());
        let mut variables = SECRETS.map(|name| (name, SECRET)).to_vec();
        variables.extend(endpoint.as_deref().map(|endpoint| ("AWS_ENDPOINT_URL_S3", endpoint)));
        Server::start_in(FRESHET, &[], &variables)
    }

    /// `sql` with our addresses in place of its own.
    pub fn redirect(&self, sql: &str) -> String {
        let (mut redirected, mut before) = (String::new(), ["", ""]);
        for token in tokens(sql) {
            if token.trim().is_empty() || token.starts_with("--") {
                redirected += token;
                continue;
            }
            let [name, sign] = before.map(|it| it.trim_matches(['\'', '"']).to_lowercase());
            if sign == "=" && is_address(&name) || name == "backup" && sign == "to" {
                redirected += &format!("'{}'", self.address(&name, token.trim_matches('\'')));
            } else {
                redirected += token;
            }
            before = [before[1], token];
        }
        redirected
    }

    fn address(&self, option: &str, written: &str) -> String {
        let local = |path: &str| {
            assert!(!path.contains("..") && !path.contains(':'), "{path} is not a plain path");
            format!("{}/{}", self.root.path().display(), path.trim_start_matches('/'))
        };
        match (option, written) {
            ("brokers", "localhost:9092") => {
                self.kafka.clicks.config().get("bootstrap.servers").unwrap().to_owned()
            }
            ("topic", "clicks") => self.kafka.clicks.name().to_owned(),
            ("topic", "billing") => self.kafka.billing.name().to_owned(),
            ("url", "mysql://app@localhost/ads") => self.mysql.url().replace("root@", "app@"),
            ("url", "postgres://app@localhost/ads") => self.postgres.url(),
            ("url", "redis://localhost") => self.redis.url(),
            ("path" | "backup", _) if written.starts_with("s3://bucket/") => written.to_owned(),
            ("backup", _) => format!("file://{}", local(written.trim_start_matches("file://"))),
            ("path", _) => local(written),
            _ => panic!("the tests have nothing to stand for {option} = '{written}'"),
        }
    }
}

/// Also true of what could bring in an address by another way.
fn is_address(option: &str) -> bool {
    ADDRESSES.contains(&option.trim_end_matches("_env"))
        || option.ends_with("_file")
        || option.starts_with("kafka.")
}

/// Cuts `sql` into words, quoted text, comments and single characters.
fn tokens(mut sql: &str) -> impl Iterator<Item = &str> {
    let in_word = |it: char| it.is_alphanumeric() || it == '_';
    std::iter::from_fn(move || {
        let length = match sql.chars().next()? {
            quote @ ('\'' | '"') => sql[1..].find(quote).map(|at| at + 2),
            '-' if sql.starts_with("--") => sql.find('\n'),
            first if in_word(first) => sql.find(|it| !in_word(it)),
            other => Some(other.len_utf8()),
        };
        let token;
        (token, sql) = sql.split_at(length.unwrap_or(sql.len()));
        Some(token)
    })
}

fn kafka_with_clicks() -> Topics {
    let kafka = Kafka::start();
    let (clicks, billing) = (kafka.topic(2), kafka.topic(1));
    (0..2).for_each(|partition| clicks.send(partition, [CLICK; 50]));
    Topics { clicks, billing, _kafka: kafka }
}

fn mysql_with_blacklist() -> Mysql {
    let mysql = Mysql::start();
    mysql.run(&format!(
        "CREATE TABLE blocked (name VARCHAR(50) PRIMARY KEY); INSERT INTO blocked VALUES ('mallory');
         CREATE USER app IDENTIFIED BY '{SECRET}'; GRANT ALL ON test.* TO app"
    ));
    mysql
}

#[test]
fn an_address_that_is_not_ours_is_never_run() {
    let options =
        ["url = 'redis://elsewhere'", "\"Brokers\"='b:1'", "listen = 9999", "url_env = 'U'"];
    for option in options.into_iter().chain(["path = '../up'", "path = 's3://other/key'"]) {
        let sql = format!("-- It's a comment.\nALTER SINK s SET ({option})");
        assert!(std::panic::catch_unwind(|| Outside::new().redirect(&sql)).is_err(), "{option}");
    }
}
