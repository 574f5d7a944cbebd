"""psycopg 3, which binds values on the server, as text or in binary."""

import unittest
from datetime import timedelta
from decimal import Decimal

import psycopg
from psycopg import errors
from psycopg.types import TypeInfo
from psycopg.types.json import Json, Jsonb
from sample import COLUMNS, ROW, SPEND

SENT = ROW | {"a_json": Json(ROW["a_json"]), "a_jsonb": Jsonb(ROW["a_jsonb"])}
INSERT = "INSERT INTO accounts (id, name) VALUES (%s, %s)"


class Psycopg(unittest.TestCase):
    def setUp(self):
        self.db = self.enterContext(psycopg.connect(autocommit=True, channel_binding="require"))
        self.db.execute("DELETE FROM accounts; DELETE FROM every_type WHERE id > 0")

    def rows(self, query, values=None, **options):
        return self.db.execute(query, values, **options).fetchall()

    def ids(self):
        return [id for (id,) in self.rows("SELECT id FROM accounts ORDER BY id")]

    def test_every_type_is_read(self):
        for binary in (False, True):
            read = self.rows(f"SELECT {COLUMNS} FROM every_type", binary=binary)
            self.assertEqual(read, [tuple(ROW.values())])

    def test_every_type_is_written(self):
        for id, form in enumerate(("%s", "%t", "%b"), 1):
            insert = f"INSERT INTO every_type VALUES (%s{f', {form}' * len(ROW)})"
            self.db.execute(insert, [id, *SENT.values()])
            self.db.execute(insert, [id + 10] + [None] * len(ROW))
        unlike = self.rows("SELECT * FROM unlike_row_0 ORDER BY id")
        self.assertEqual(unlike, [(11, ""), (12, ""), (13, "")])

    def test_every_type_is_a_parameter(self):
        for name, value in SENT.items():
            for form in ("%t", "%b"):
                with self.subTest(name=name, form=form):
                    if name != "a_texts":
                        self.assertEqual(self.rows(f"SELECT {form}", [value]), [(ROW[name],)])
                    if name not in ("a_json", "a_ints"):
                        where = f"SELECT id FROM every_type WHERE {name} = {form}"
                        self.assertEqual(self.rows(where, [value]), [(0,)])

    def test_lists_and_limits_are_parameters(self):
        query = "SELECT * FROM spend WHERE ad = ANY(%s) ORDER BY ad LIMIT %s OFFSET %s"
        self.assertEqual(self.rows(query, [[1, 2, 9], 5, 1]), SPEND[1:])
        self.assertEqual(self.rows(query, [[], 5, 0]), [])

    def test_columns_and_types_are_described(self):
        _, name, balance = self.db.execute("SELECT * FROM accounts").description
        self.assertEqual((name.display_size, balance.precision, balance.scale), (20, 10, 2))
        uuid = TypeInfo.fetch(self.db, "uuid")
        self.assertEqual((uuid.oid, uuid.array_oid), (2950, 2951))
        self.assertIsNone(TypeInfo.fetch(self.db, "hstore"))

    def test_times_come_in_the_sessions_zone(self):
        self.db.execute("SET TimeZone = 'Europe/Berlin'")
        for binary in (False, True):
            [(at,)] = self.rows("SELECT a_timestamptz FROM every_type", binary=binary)
            self.assertEqual((at, at.utcoffset()), (ROW["a_timestamptz"], timedelta(hours=2)))

    def test_copy(self):
        cursor = self.db.cursor()
        cursor.execute("SELECT * FROM every_type")
        types = [column.type_code for column in cursor.description]
        for id, form in enumerate(("text", "binary"), 1):
            with cursor.copy(f"COPY every_type FROM STDIN (FORMAT {form})") as copy:
                copy.set_types(types)
                copy.write_row([id, *SENT.values()])
            with cursor.copy(f"COPY every_type TO STDOUT (FORMAT {form})") as copy:
                copy.set_types(types)
                self.assertEqual(sorted(copy.rows()), [(n, *ROW.values()) for n in range(id + 1)])

    def test_an_abandoned_copy_leaves_nothing(self):
        with self.assertRaises(KeyError):
            with self.db.cursor().copy("COPY accounts FROM STDIN") as copy:
                copy.write_row([1, "ada", 0])
                raise KeyError
        self.assertEqual(self.ids(), [])

    def test_server_cursor(self):
        for binary in (False, True):
            with self.db.transaction(), self.db.cursor("Some rows", binary=binary) as cursor:
                cursor.execute("SELECT n FROM generate_series(1, %s::int) g (n)", [250])
                self.assertEqual(cursor.fetchmany(2), [(1,), (2,)])
                cursor.scroll(8)
                self.assertEqual([n for (n,) in cursor], list(range(11, 251)))

    def test_pipeline(self):
        with self.db.pipeline():
            self.db.cursor().executemany(INSERT, [(n, "ada") for n in range(20)])
            count = self.db.execute("SELECT count(*) FROM accounts")
        self.assertEqual(count.fetchone(), (20,))
        with self.assertRaises(errors.UniqueViolation):
            self.db.cursor().executemany(INSERT, [(20, "new"), (0, "taken")])
        self.assertEqual(self.ids(), list(range(20)))

    def test_transactions_nest(self):
        with self.db.transaction():
            self.db.execute(INSERT, [1, "ada"])
            with self.assertRaises(errors.UniqueViolation), self.db.transaction():
                self.db.execute(INSERT, [2, "bob"])
                self.db.execute(INSERT, [1, "ada"])
            self.db.execute(INSERT, [3, "cy"])
        with self.db.transaction(force_rollback=True):
            self.db.execute(INSERT, [4, "di"])
        self.assertEqual(self.ids(), [1, 3])

    def test_transaction_modes(self):
        self.db.autocommit = False
        self.db.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        self.db.read_only = True
        self.assertEqual(self.rows("SHOW transaction_isolation"), [("repeatable read",)])
        self.assertRaises(errors.ReadOnlySqlTransaction, self.db.execute, INSERT, [1, "ada"])
        self.assertRaises(errors.InFailedSqlTransaction, self.ids)
        self.db.rollback()

    def test_statements_are_prepared_and_evicted(self):
        self.db.prepare_threshold, self.db.prepared_max = 0, 2
        for n in [0, 1, 0, 2, 3, 0, 1]:
            self.assertEqual(self.rows(f"SELECT {n} + %s", [1]), [(n + 1,)])

    def test_subscribe_through_a_cursor(self):
        self.db.execute(INSERT, [1, "ada"])
        with psycopg.connect() as reader, reader.cursor("changes") as changes:
            changes.execute("SUBSCRIBE accounts")
            self.assertEqual(changes.fetchone()[1:], (1, 1, "ada", 0))
            self.db.execute("UPDATE accounts SET balance = %s", [Decimal("2.50")])
            old, new = changes.fetchmany(2)
            self.assertEqual([old[1:], new[1:]], [(-1, 1, "ada", 0), (1, 1, "ada", 2.5)])

    def test_subscribe_through_copy_until_cancelled(self):
        with self.assertRaises(errors.QueryCanceled):
            with self.db.cursor().copy("COPY (SUBSCRIBE spend) TO STDOUT") as copy:
                rows = sorted(copy.read_row()[1:] for _ in SPEND)
                self.assertEqual(rows, [("1", "1", "2", "0.75"), ("1", "2", "1", "1.00")])
                self.db.cancel_safe()
                copy.read_row()
        self.assertEqual(self.ids(), [])

    def test_subscribe_as_a_stream(self):
        self.db.execute(INSERT, [1, "ada"])
        changes = self.db.cursor().stream("SUBSCRIBE accounts")
        self.assertEqual(next(changes)[1:], (1, 1, "ada", 0))
        with psycopg.connect() as writer:
            writer.execute("DELETE FROM accounts")
        self.assertEqual(next(changes)[1:], (-1, 1, "ada", 0))
        changes.close()
        self.assertEqual(self.ids(), [])
