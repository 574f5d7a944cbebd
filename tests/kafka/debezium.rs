//! Tables that Debezium's change events feed.

use serde_json::{Value, json};

use super::Rig;

fn send(rig: &Rig, events: impl IntoIterator<Item = Value>) {
    rig.topic.send(0, events.into_iter().map(|event| event.to_string()));
}

#[test]
fn every_operation() {
    let mut rig = Rig::new(1);
    let row = |id: i32, name: &str| json!({"id": id, "name": name, "other": [1]});
    send(
        &rig,
        [
            json!({"op": "r", "after": row(9, "old")}),
            json!({"op": "u", "after": row(9, "older")}),
            json!({"op": "x"}),
            json!({"op": "t"}),
            json!({"op": "c", "before": null, "after": row(1, "a")}),
            json!({"op": "u", "before": row(1, "a"), "after": row(1, "b")}),
            json!({"op": "c", "after": row(2, "c")}),
            json!({"op": "u", "before": row(2, "c"), "after": row(3, "c")}),
            json!({"op": "c", "after": row(4, "d")}),
            json!({"op": "d", "before": {"id": 4, "name": null}, "after": null}),
            json!({"op": "c", "after": row(5, "e")}),
            json!({"op": "m", "message": {}}),
            json!({"op": "u", "after": row(1, "__debezium_unavailable_value")}),
            row(6, "flattened"),
        ],
    );
    // Compaction may leave only the tombstone of a delete.
    rig.send_pairs(&[(Some(r#"{"id": 5}"#), None)]);
    rig.create("TABLE t (id INT PRIMARY KEY, name TEXT NOT NULL)", "format = 'debezium'");
    rig.expect("SELECT split_part(position, ' ', 1) FROM freshet.sources", &["0:15"]);
    rig.expect("SELECT * FROM t ORDER BY id", &["1|b", "3|c"]);
    rig.expect_rejected(&["unknown operation", "REPLICA IDENTITY FULL", "flattened"]);
}

#[test]
fn a_schema_settles_every_encoding() {
    let mut rig = Rig::new(1);
    let named =
        |field: &str, name: &str| json!({"field": field, "name": format!("io.debezium.{name}")});
    let decimal = |field: &str, scale: &str| {
        let name = "org.apache.kafka.connect.data.Decimal";
        json!({"field": field, "type": "bytes", "name": name, "parameters": {"scale": scale}})
    };
    let fields = json!([
        named("day", "time.Date"),
        named("ms", "time.Timestamp"),
        named("us", "time.MicroTimestamp"),
        named("zoned", "time.ZonedTimestamp"),
        named("clock", "time.MicroTime"),
        named("span", "time.MicroDuration"),
        decimal("price", "2"),
        named("free", "data.VariableScaleDecimal"),
        named("doc", "data.Json"),
        {"field": "raw", "type": "bytes"},
        {"field": "prices", "type": "array", "items": decimal("", "3")},
    ]);
    let schema = json!({"fields": [{"field": "after", "type": "struct", "fields": fields}]});
    let event = |day: i32| {
        let after = json!({
            "day": day, "ms": -1, "us": 1_529_507_596_945_104_i64, "zoned": "2018-06-20T15:13:16+02:00",
            "clock": 54_796_945_104_i64, "span": -90_000_000_001_i64, "price": "1234",
            "free": {"scale": -2, "value": "AQ=="}, "doc": "{\"a\":1}", "raw": "AP8=",
            "prices": ["/w==", null],
        });
        json!({"schema": schema, "payload": {"op": "c", "after": after}})
    };
    send(&rig, [event(17702), event(1)]);
    let key = json!({"schema": {"fields": [named("day", "time.Date")]}, "payload": {"day": 1}});
    rig.send_pairs(&[(Some(key.to_string()), None)]);
    rig.create(
        "TABLE t (day DATE PRIMARY KEY, ms TIMESTAMP, us TIMESTAMPTZ, zoned TIMESTAMPTZ, clock TIME,
           span INTERVAL, price NUMERIC(12,4), free INT, doc JSONB, raw BYTEA, prices NUMERIC[])",
        "format = 'debezium'",
    );
    let row = "2018-06-20|1969-12-31 23:59:59.999|2018-06-20 15:13:16.945104+00|\
               2018-06-20 13:13:16+00|15:13:16.945104|-25:00:00.000001|-26588.2400|100|{\"a\": 1}|\
               \\x00ff|{-0.001,NULL}";
    rig.expect("SELECT * FROM t", &[row]);
}

#[test]
fn without_a_schema_what_is_in_doubt_needs_an_option() {
    let mut rig = Rig::new(1);
    let rows = [
        json!({"id": 1, "day": 17702, "price": "12.50"}),
        json!({"id": 2, "price": "1234"}),
        json!({"id": 3, "at": 1_529_507_596_945_i64}),
    ];
    send(&rig, rows.map(|row| json!({"op": "c", "after": row})));
    let columns = "(id INT PRIMARY KEY, day DATE, price NUMERIC(10,2), at TIMESTAMP)";
    rig.create(&format!("TABLE unsure {columns}"), "format = 'debezium'");
    rig.expect_rejected(&["decimal_encoding", "epoch_unit"]);
    rig.expect("SELECT * FROM unsure", &["1|2018-06-20|12.50|NULL"]);

    let options = "format = 'debezium', epoch_unit = 'milliseconds', decimal_encoding";
    rig.create(&format!("TABLE strings {columns}"), &format!("{options} = 'string'"));
    rig.create(&format!("TABLE packed {columns}"), &format!("{options} = 'base64'"));
    let timed = "3|NULL|NULL|2018-06-20 15:13:16.945";
    let strings = ["1|2018-06-20|12.50|NULL", "2|NULL|1234.00|NULL", timed];
    rig.expect("SELECT * FROM strings ORDER BY id", &strings);
    rig.expect("SELECT * FROM packed ORDER BY id", &["2|NULL|-26588.24|NULL", timed]);
}
