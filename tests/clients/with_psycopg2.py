"""psycopg 2, which writes values into the text of the query."""

import io
import math
import unittest

import psycopg2
from psycopg2 import errors, extras
from sample import COLUMNS, ROW, SPEND

extras.register_uuid()
SENT = ROW | {name: extras.Json(ROW[name]) for name in ("a_json", "a_jsonb")}


class Psycopg2(unittest.TestCase):
    def setUp(self):
        self.db = psycopg2.connect("")
        self.addCleanup(self.db.close)
        self.cursor = self.db.cursor()

    def rows(self, query, values=None):
        self.cursor.execute(query, values)
        return self.cursor.fetchall()

    def test_every_type_is_read(self):
        [row] = self.rows(f"SELECT {COLUMNS} FROM every_type")
        read = dict(zip(ROW, row, strict=True))
        self.assertEqual(read | {"a_bytea": bytes(read["a_bytea"])}, ROW)

    def test_every_type_is_written(self):
        self.cursor.execute("INSERT INTO every_type VALUES %s", [(1, *SENT.values())])
        self.cursor.execute("INSERT INTO every_type (id, a_ints) VALUES (2, %s)", [[]])
        self.assertEqual(self.rows("SELECT * FROM unlike_row_0"), [(2, "{}")])

    def test_values_with_a_spelling_of_their_own(self):
        [(infinity, nan, text)] = self.rows("SELECT %s, %s, %s", [-math.inf, math.nan, "a\n\\b"])
        self.assertEqual((infinity, math.isnan(nan), text), (-math.inf, True, "a\n\\b"))
        query = "SELECT * FROM spend WHERE ad IN %s AND ad = ANY(%s)"
        self.assertEqual(self.rows(query, [(1, 2), [2, 3]]), SPEND[1:])

    def test_many_rows_in_one_statement(self):
        upsert = "INSERT INTO accounts VALUES %s ON CONFLICT (id) DO NOTHING RETURNING id"
        rows = [(n % 150, "ada", n) for n in range(200)]
        added = extras.execute_values(self.cursor, upsert, rows, fetch=True)
        self.assertEqual(sorted(added), [(n,) for n in range(150)])
        update = "UPDATE accounts SET name = v.name FROM (VALUES %s) v (id, name) "
        extras.execute_values(self.cursor, update + "WHERE accounts.id = v.id", [(7, "bob")])
        extras.execute_batch(self.cursor, "DELETE FROM accounts WHERE id < %s", [[3], [7]])
        first = self.rows("SELECT id, name FROM accounts ORDER BY id LIMIT 2")
        self.assertEqual(first, [(7, "bob"), (8, "ada")])

    def test_copy(self):
        self.cursor.copy_from(io.StringIO("1\ta\\tb\t\\N\n2\tbob\t2.5\n"), "accounts")
        self.assertEqual(self.cursor.rowcount, 2)
        csv = io.StringIO()
        self.cursor.copy_expert("COPY (SELECT * FROM accounts ORDER BY 1) TO STDOUT CSV", csv)
        self.assertEqual(csv.getvalue(), "1,a\tb,\n2,bob,2.50\n")

    def test_server_cursor_outlasts_its_transaction(self):
        with self.db.cursor("held", withhold=True) as cursor:
            cursor.itersize = 100
            cursor.execute("SELECT n FROM generate_series(1, 250) g (n)")
            self.db.commit()
            self.assertEqual([n for (n,) in cursor], list(range(1, 251)))

    def test_an_error_fails_the_transaction_up_to_a_savepoint(self):
        self.cursor.execute("INSERT INTO accounts VALUES (1, 'ada'); SAVEPOINT one")
        self.assertRaises(errors.NotNullViolation, self.rows, "INSERT INTO accounts VALUES (2)")
        self.assertRaises(errors.InFailedSqlTransaction, self.rows, "SELECT 1")
        self.cursor.execute("ROLLBACK TO one")
        self.assertEqual(self.rows("SELECT id FROM accounts"), [(1,)])
        self.db.rollback()
        self.assertEqual(self.rows("SELECT id FROM accounts"), [])

    def test_session_modes_and_reset(self):
        self.db.set_session(isolation_level="REPEATABLE READ", readonly=True, autocommit=True)
        self.assertRaises(errors.ReadOnlySqlTransaction, self.rows, "DELETE FROM accounts")
        self.db.reset()
        self.assertEqual(self.rows("SHOW transaction_read_only"), [("off",)])

    def test_subscribe(self):
        with self.db.cursor("changes") as changes:
            changes.execute("SUBSCRIBE spend")
            self.assertEqual(sorted(row[2:] for row in changes.fetchmany(2)), SPEND)
