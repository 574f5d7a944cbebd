//! What is particular to MySQL: its types, collations and engines, and the word count recipe.

use std::io::Write;
use std::net::TcpListener;

use freshet_harness::Server;
use freshet_harness::mysql::Mysql;

use super::{Sql, assert_mention, becomes, drain, refusals, shows};
use crate::{FRESHET, repository_path};

#[test]
fn its_own_types_and_settings_alter_nothing() {
    let (mysql, server) = (Mysql::start(), Server::start(FRESHET));
    let (mut client, options) = (server.connect(), mysql.options());
    mysql.run(
        "CREATE TABLE theirs (flag TINYINT(1), one BIT(1), bits BIT(12), big BIGINT UNSIGNED,
           f FLOAT, y YEAR, at TIMESTAMP(3), long_time TIME, e ENUM('x', 'y'), id BINARY(16),
           latin VARCHAR(5) CHARACTER SET latin1);
         SET time_zone = '+08:00';
         INSERT INTO theirs VALUES (2, 0, 300, 18446744073709551615, 16777215, 2024,
           '2024-01-01 08:00:00.125', '-838:59:59', 'y', unhex(repeat('ab', 16)), 'café');
         INSERT INTO theirs () VALUES ();
         CREATE TABLE ours (at TIMESTAMP NULL, n TINYINT, d DOUBLE,
           latin TEXT CHARACTER SET latin1);
         SET GLOBAL time_zone = '-05:00', sql_mode = '', sql_select_limit = 1, autocommit = 0,
           max_allowed_packet = 16384",
    );
    client.run(&format!(
        "CREATE TABLE t (flag BOOLEAN, one BOOLEAN, bits INT, big NUMERIC(20,0), f REAL, y INT,
           at TIMESTAMPTZ, long_time INTERVAL, e TEXT, id UUID, latin TEXT)
         WITH ({options}, table = 'test.theirs')"
    ));
    assert_eq!(client.integer("SELECT count(*) FROM t"), 2);
    assert_eq!(
        client.value("SELECT * FROM t WHERE flag"),
        "t|f|300|18446744073709551615|1.6777215e+07|2024|2024-01-01 00:00:00.125+00|-838:59:59|y|\
         abababab-abab-abab-abab-abababababab|café"
    );

    client.run(&format!(
        "CREATE STREAM s (at TIMESTAMPTZ, n INT, d DOUBLE PRECISION, latin TEXT);
         CREATE SINK ours FROM s WITH ({options}, table = 'ours');
         INSERT INTO s VALUES ('1960-01-01', 1, 0, ''), (NULL, 200, 0, ''), (NULL, 3, 'NaN', ''),
           (NULL, 4, 0, '漢'), (NULL, 5, 0, repeat('x', 20000));
         INSERT INTO s SELECT '1970-01-01 01:00:10+01', 6, 0, repeat('é', 500)
           FROM generate_series(1, 100)"
    ));
    drain(&mut client);
    let stored = "SELECT count(*), max(unix_timestamp(at)), min(char_length(latin)) FROM ours";
    assert_eq!(mysql.lines(stored), ["100|10|500"]);
    let expected = [
        ["1960", "Incorrect datetime"],
        ["200", "Out of range"],
        ["NaN", "no such value"],
        // MariaDB and MySQL word this differently.
        ["漢", "MySQL: "],
        ["xxx", "max_allowed_packet"],
    ];
    assert_mention(&refusals(&mut client, "ours"), &expected);
}

#[test]
fn keys_are_never_merged_and_transactions_are_required() {
    let (mysql, server) = (Mysql::start(), Server::start(FRESHET));
    let mut client = server.connect();
    mysql.run(
        "CREATE TABLE words (id SERIAL, word VARCHAR(20) COLLATE utf8mb4_general_ci UNIQUE,
                             n INT UNIQUE) ENGINE MyISAM",
    );
    client.run(&format!(
        "CREATE TABLE words (word TEXT PRIMARY KEY, n INT); INSERT INTO words VALUES ('hello', 1);
         CREATE SINK out FROM words WITH ({}, table = 'words')",
        mysql.options()
    ));
    shows(&mut client, "out", "retrying", "uses MyISAM, which has no transactions");
    mysql.run("ALTER TABLE words ENGINE InnoDB");
    drain(&mut client);

    client.run("INSERT INTO words VALUES ('Hello', 2), ('hello ', 3), ('other', 1), ('world', 5)");
    drain(&mut client);
    let collision = |word| [word, "collides with one that has a different key"];
    assert_mention(&refusals(&mut client, "out"), &["Hello", "hello ", "other"].map(collision));
    client.run("DELETE FROM words WHERE n IN (2, 3); UPDATE words SET n = 6 WHERE word = 'world'");
    drain(&mut client);
    assert_eq!(mysql.query("SELECT word, n FROM words"), ["hello|1", "world|6"]);

    // MySQL would store the first label for each of the last three.
    mysql.run(r"CREATE TABLE moods (mood ENUM('sad', 'it''s,\\') PRIMARY KEY)");
    client.run(&format!(
        r"CREATE TABLE moods (mood TEXT PRIMARY KEY);
          INSERT INTO moods VALUES ('sad'), ('it''s,\'), ('1'), ('SAD'), ('sad ');
          CREATE SINK moods_out FROM moods WITH ({}, table = 'moods')",
        mysql.options()
    ));
    drain(&mut client);
    let altered = ["1", "SAD", "sad "].map(|mood| [mood, "would alter"]);
    assert_mention(&refusals(&mut client, "moods_out"), &altered);
    client.run("DELETE FROM moods WHERE mood <> 'sad'");
    drain(&mut client);
    assert_eq!(mysql.query("SELECT * FROM moods"), ["sad"]);

    // The limit of a `TINYTEXT` is 255 bytes, and MySQL would cut the last space of the second.
    mysql.run("CREATE TABLE notes (note TINYTEXT CHARACTER SET utf8mb4)");
    client.run(&format!(
        "CREATE STREAM notes (note VARCHAR(200));
         INSERT INTO notes VALUES (repeat('é', 127) || ' '), (repeat('é', 127) || '  ');
         CREATE SINK notes_out FROM notes WITH ({}, table = 'notes')",
        mysql.options()
    ));
    drain(&mut client);
    assert_eq!(mysql.query("SELECT length(note) FROM notes"), ["255"]);
    assert_mention(&refusals(&mut client, "notes_out"), &[["é", "would cut"]]);

    client.run("CREATE TABLE spans (span INTERVAL PRIMARY KEY)");
    let create = format!("CREATE SINK s FROM spans WITH ({}, table = 's')", mysql.options());
    assert!(client.error(&create).message().contains("cannot be part of a key in MySQL"));
}

#[test]
fn the_word_count_recipe_keeps_its_table() {
    let (mysql, server) = (Mysql::start(), Server::start(FRESHET));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let script = std::fs::read_to_string(repository_path("sql/connectors/word_count_mysql.sql"))
        .unwrap()
        .replace("localhost:9999", &listener.local_addr().unwrap().to_string())
        .replace("mysql://root@localhost/test", &mysql.url());
    let mut client = server.connect();
    client.run(&script);

    let mut typed = listener.accept().unwrap().0;
    typed.write_all(b"Hello spark Hello\n").unwrap();
    becomes(|| client.integer("SELECT rows_written FROM freshet.sinks"), 2);
    let counts = || mysql.query("SELECT * FROM word_counts");
    becomes(counts, ["Hello|2", "spark|1"]);
    typed.write_all(b"hello spark\n").unwrap();
    becomes(counts, ["Hello|2", "hello|1", "spark|2"]);
}
