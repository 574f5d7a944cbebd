//! Avro, written by fastavro, with a small schema registry of this test's own.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use freshet_harness::tool;
use rdkafka::producer::BaseRecord;
use serde_json::{Value, json};

use super::{Rig, await_error};

/// Serves `schemas`, numbered from 1, to the user `ada` with the password `secret`.
struct Registry {
    schemas: Vec<Value>,
    options: String,
    up: Arc<AtomicBool>,
}

impl Registry {
    fn start(schemas: Vec<Value>) -> Registry {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let options = format!(
            "format = 'avro', schema_registry = 'http://{}/', schema_registry_user = 'ada',
             schema_registry_password = 'secret'",
            listener.local_addr().unwrap()
        );
        let registry = Registry { schemas: schemas.clone(), options, up: Arc::new(true.into()) };
        let up = registry.up.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                answer(&socket, &schemas, up.load(Ordering::SeqCst)).ok();
            }
        });
        registry
    }

    /// Frames a value, given as a Python expression, with the schema of this id.
    fn encode(&self, id: u8, value: &str) -> Vec<u8> {
        let script = format!(
            "import sys, json, fastavro\nfrom datetime import *\nfrom decimal import Decimal\n\
             fastavro.schemaless_writer(sys.stdout.buffer, json.loads(sys.argv[1]), {value})"
        );
        let schema = self.schemas[usize::from(id) - 1].to_string();
        let output = Command::new(tool("python/bin/python"))
            .args(["-c", &script, &schema])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        [&[0, 0, 0, 0, id], &output.stdout[..]].concat()
    }
}

fn answer(mut socket: &TcpStream, schemas: &[Value], up: bool) -> std::io::Result<()> {
    let lines = BufReader::new(socket).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let id =
        head.first().and_then(|line| line.strip_prefix("GET /schemas/ids/")?.split(' ').next());
    let schema = id.and_then(|id| schemas.get(id.parse::<usize>().ok()?.checked_sub(1)?));
    let (status, body) = match schema {
        _ if !up => ("503 Service Unavailable", json!({})),
        _ if !head.iter().any(|line| line.ends_with("Basic YWRhOnNlY3JldA==")) => {
            ("401 Unauthorized", json!({"error_code": 40101}))
        }
        Some(schema) => ("200 OK", json!({"schema": schema.to_string()})),
        None => ("404 Not Found", json!({"error_code": 40403})),
    };
    write!(socket, "HTTP/1.1 {status}\r\nConnection: close\r\n\r\n{body}")
}

fn record(name: &str, fields: &[(&str, Value)]) -> Value {
    let fields: Vec<_> =
        fields.iter().map(|(name, ty)| json!({"name": name, "type": ty})).collect();
    json!({"type": "record", "name": name, "fields": fields})
}

#[test]
fn values_are_exact() {
    let logical = |ty: &str, name: &str| json!({"type": ty, "logicalType": name});
    let decimal = |precision: u8| json!({"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": 9});
    let inner =
        record("inner", &[("tags", json!({"type": "map", "values": ["null", "int", "string"]}))]);
    let registry = Registry::start(vec![record(
        "all",
        &[
            ("big", json!("long")),
            ("price", decimal(28)),
            ("wide", decimal(60)),
            ("ms", logical("long", "timestamp-millis")),
            ("us", json!(["null", logical("long", "local-timestamp-micros")])),
            ("day", logical("int", "date")),
            ("clock", logical("int", "time-millis")),
            ("id", logical("string", "uuid")),
            ("kind", json!({"type": "enum", "name": "kind", "symbols": ["A", "B"]})),
            ("raw", json!("bytes")),
            ("hash", json!({"type": "fixed", "name": "hash", "size": 16})),
            ("list", json!({"type": "array", "items": "double"})),
            ("doc", inner),
        ],
    )]);
    let mut rig = Rig::new(1);
    let value = "dict(big=2**63-1, price=Decimal('-1234567890123456789.000000001'),
        wide=Decimal('0.5'), ms=1529507596945, us=-1, day=date(2018, 6, 20), clock=time(1, 2, 3, 4000),
        id='a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', kind='B', raw=b'\\0\\xff', list=[0.1, float('inf')],
        hash=b'a' * 16, doc=dict(tags=dict(a=1, b='x', c=None)))";
    let good = registry.encode(1, value);
    rig.topic.send(0, [&good]);
    rig.create(
        "STREAM s (big BIGINT, price NUMERIC(28,9), wide NUMERIC, ms TIMESTAMPTZ, us TIMESTAMP,
           day DATE, clock TIME, id UUID, kind TEXT, raw BYTEA, list FLOAT8[], doc JSONB,
           hash BYTEA)",
        &registry.options,
    );
    let row = "9223372036854775807|-1234567890123456789.000000001|0.5|2018-06-20 15:13:16.945+00|\
               1969-12-31 23:59:59.999999|2018-06-20|01:02:03.004|\
               a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|B|\\x00ff|{0.1,Infinity}|\
               {\"tags\": {\"a\": 1, \"b\": \"x\", \"c\": null}}|\
               \\x61616161616161616161616161616161";
    rig.expect("SELECT * FROM s", &[row]);

    // Whatever a damaged record gives, the good one after it is read.
    for at in 5..good.len() {
        for byte in [0x00, 0x01, 0x7e, 0xff] {
            let damaged = [&good[..at], &[byte], &good[at + 1..]].concat();
            for value in [&damaged, &good] {
                rig.topic.queue(BaseRecord::to(rig.topic.name()).payload(value.as_slice()));
            }
        }
    }
    rig.topic.flush();
    let damaged = (good.len() - 5) * 4;
    rig.expect("SELECT rows_read FROM freshet.sources", &[&(1 + 2 * damaged).to_string()]);
    assert!(rig.db.lines("SELECT * FROM s").iter().filter(|line| *line == row).count() > damaged);
}

#[test]
fn schemas_change_and_a_bad_record_costs_only_itself() {
    let registry = Registry::start(vec![
        record("r", &[("n", json!("int")), ("gone", json!("string"))]),
        record("r", &[("tag", json!(["null", "string"])), ("N", json!("long"))]),
        record("r", &[("n", json!("int")), ("next", json!(["null", "r"]))]),
    ]);
    let old = registry.encode(1, "dict(n=1, gone='x')");
    let new = registry.encode(2, "dict(tag='t', N=2)");
    let too_big = registry.encode(2, "dict(tag=None, N=2**40)");
    let not_text = [&old[..old.len() - 1], b"\xff"].concat();
    let (short, long) = (&old[..old.len() - 1], [&old[..], b"!"].concat());
    let mut rig = Rig::new(1);
    let records: [&[u8]; 12] = [
        &old,
        short,
        &old,
        &not_text,
        &long,
        &old,
        &new,
        &too_big,
        b"{}",
        b"\0\0\0\0\x09",
        &new,
        &old,
    ];
    rig.topic.send(0, records);
    rig.topic.send(0, [registry.encode(3, "dict(n=3, next=None)")]);

    registry.up.store(false, Ordering::SeqCst);
    let stream = "STREAM s (n INT, tag TEXT DEFAULT 'none', o BIGINT METADATA FROM 'offset')";
    rig.create(stream, &registry.options);
    let error = await_error(&mut rig.db, "sources", "retrying");
    assert!(error.contains("503") && !error.contains("secret"), "{error}");
    rig.expect_rejected(&[]);

    registry.up.store(true, Ordering::SeqCst);
    let rows = ["1|none|0", "1|none|2", "1|none|5", "2|t|6", "2|t|10", "1|none|11"];
    rig.expect("SELECT * FROM s ORDER BY o", &rows);
    rig.expect_rejected(&[
        "offset 1: invalid Avro for schema 1: the record ends too soon",
        "offset 3: invalid Avro",
        "offset 4: invalid Avro for schema 1: there are bytes after",
        "offset 7: column n",
        "offset 8: the value does not begin with a zero byte",
        "offset 9: the schema registry has no schema 9",
        "offset 12: cannot use schema 3",
    ]);
}

#[test]
fn a_table_takes_keys_in_avro_or_as_text() {
    let registry = Registry::start(vec![
        record("value", &[("n", json!("int"))]),
        record("key", &[("name", json!("string"))]),
        json!("string"),
    ]);
    let value = Some(registry.encode(1, "dict(n=7)"));
    let text = |name: &str| Some(name.as_bytes().to_vec());
    let mut rig = Rig::new(1);
    rig.send_pairs(&["a", "b", "c", "d"].map(|name| (text(name), value.clone())));
    let keys =
        [Some(registry.encode(2, "dict(name='a')")), Some(registry.encode(3, "'b'")), text("c")];
    rig.send_pairs(&keys.map(|key| (key, None)));
    rig.create("TABLE t (name TEXT PRIMARY KEY, n INT)", &registry.options);
    rig.expect("SELECT * FROM t", &["d|7"]);
}

#[test]
fn a_few_bytes_that_would_decode_to_gigabytes_are_rejected() {
    let list = |items: Value| record("r", &[("n", json!({"type": "array", "items": items}))]);
    let doubled = (0..40).fold(record("r0", &[("a", json!("int"))]), |inner, n| {
        record(&format!("r{}", n + 1), &[("a", inner), ("b", json!(format!("r{n}")))])
    });
    let registry = Registry::start(vec![
        list(json!("null")),
        doubled,
        list(json!(["null", {"type": "fixed", "name": "large", "size": 500_000}])),
    ]);
    let mut rig = Rig::new(1);
    let nulls = |count: &[u8], bytes| [&[0, 0, 0, 0, 3], count, &vec![0; bytes], &[0]].concat();
    let billions = vec![0, 0, 0, 0, 1, 0xfe, 0xff, 0xff, 0xff, 0x0f, 0];
    let records =
        [billions, vec![0, 0, 0, 0, 2, 0], nulls(&[0x80, 0x80, 2], 16_384), nulls(&[4], 2)];
    rig.topic.send(0, records);
    rig.create("STREAM s (n JSONB)", &registry.options);
    rig.expect("SELECT * FROM s", &["[null, null]"]);
    rig.expect_rejected(&["items take no bytes", "its fields would take more", "256 MB decoded"]);
}
