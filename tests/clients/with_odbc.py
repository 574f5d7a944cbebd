"""psqlODBC through pyodbc: the calls that a spreadsheet makes to list, preview and load tables."""

import os
import unittest

import pyodbc
from sample import ROW, SPEND

ADDRESS = (
    "Driver={{PostgreSQL Unicode}};Server={PGHOST};Port={PGPORT};Database={PGDATABASE};"
    "Uid={PGUSER};Pwd={PGPASSWORD};SSLmode={PGSSLMODE};BoolsAsChar=0;"
).format_map(os.environ)

# ODBC has no types for these, so they travel as text.
AS_TEXT = {
    "a_interval": "3 days 04:05:06",
    "a_json": "[1]",
    "a_jsonb": '{"a": [1, null]}',
    "a_ints": "{1,NULL,-3}",
    "a_texts": '{"a,b",NULL,"","\\""}',
}
VALUES = ROW | AS_TEXT | {"a_timestamptz": ROW["a_timestamptz"].replace(tzinfo=None)}
pyodbc.native_uuid = True


class Defaults(unittest.TestCase):
    options = ""

    def setUp(self):
        self.db = pyodbc.connect(ADDRESS + self.options)
        self.addCleanup(self.db.close)
        self.cursor = self.db.cursor()

    def rows(self, query, *values):
        return [tuple(row) for row in self.cursor.execute(query, *values)]

    def test_tables(self):
        tables = [(t.table_schem, t.table_name, t.table_type) for t in self.cursor.tables()]
        self.assertIn(("public", "clicks", "TABLE"), tables)
        self.assertIn(("sales", "Order Lines", "TABLE"), tables)
        views = self.cursor.tables(schema="public", table="s%", tableType="VIEW")
        self.assertEqual([view.table_name for view in views], ["spend"])

    def test_columns(self):
        columns = [
            (c.column_name, c.type_name, c.column_size, c.nullable, c.column_def)
            for c in self.cursor.columns("accounts")
        ]
        expected = [("id", "int4", 10, 0, None), ("name", "varchar", 20, 0, None)]
        self.assertEqual(columns, [*expected, ("balance", "numeric", 10, 1, "0")])
        self.assertEqual([c.column_name for c in self.cursor.columns("every_type")], ["id", *ROW])

    def test_keys_and_indexes(self):
        key = self.cursor.primaryKeys("Order Lines", schema="sales")
        self.assertEqual([(k.column_name, k.key_seq) for k in key], [("Order", 1), ("line", 2)])
        indexes = [(i.index_name, i.column_name) for i in self.cursor.statistics("accounts")]
        self.assertEqual(indexes, [("accounts_pkey", "id"), ("accounts_by_name", "name")])
        self.assertEqual(self.cursor.foreignKeys("accounts").fetchall(), [])
        self.assertEqual(self.cursor.foreignKeys(foreignTable="accounts").fetchall(), [])

    def test_types_and_functions(self):
        self.assertEqual(self.cursor.getTypeInfo(pyodbc.SQL_BIGINT).fetchone().type_name, "int8")
        self.assertEqual(self.db.getinfo(pyodbc.SQL_DBMS_VER)[:2], "15")
        self.assertEqual([p[2] for p in self.cursor.procedures(schema="public")], ["add_tax"])

    def test_every_type_goes_both_ways(self):
        [row] = self.rows("SELECT * FROM every_type")
        self.assertEqual(dict(zip(ROW, row[1:], strict=True)), VALUES)
        # A time parameter would lose its fraction.
        sent = VALUES | {"a_time": str(ROW["a_time"])}
        self.cursor.execute(f"INSERT INTO every_type VALUES (1{', ?' * len(ROW)})", *sent.values())
        self.assertEqual(self.rows("SELECT * FROM unlike_row_0"), [])

    def test_results_are_described(self):
        _, name, balance = self.cursor.execute("SELECT * FROM accounts").description
        self.assertEqual((name[3], name[6], balance[4:]), (20, False, (10, 2, True)))

    def test_escapes_and_parameters(self):
        query = "SELECT {fn UCASE('a')}, {fn YEAR(ts)} FROM clicks WHERE ts >= {d '2026-01-02'}"
        self.assertEqual(self.rows(query), [("A", 2026)])
        self.assertEqual(self.rows("SELECT * FROM spend WHERE ad = ?", 2), SPEND[1:])

    def test_a_long_result(self):
        rows = self.rows("SELECT n FROM generate_series(1, 250) g (n)")
        self.assertEqual(rows, [(n,) for n in range(1, 251)])

    def test_a_failed_statement_leaves_its_transaction_going(self):
        insert = "INSERT INTO accounts (id, name) VALUES (?, ?)"
        self.cursor.fast_executemany = True
        self.cursor.executemany(insert, [(n, "ada") for n in range(150)])
        self.assertRaises(pyodbc.IntegrityError, self.cursor.execute, insert, 1, "again")
        self.assertEqual(self.rows("SELECT count(*) FROM accounts"), [(150,)])
        self.db.rollback()
        self.assertEqual(self.rows("SELECT count(*) FROM accounts"), [(0,)])


class DeclareFetch(Defaults):
    options = "UseDeclareFetch=1;Fetch=100"


class ClientSidePrepare(Defaults):
    options = "UseServerSidePrepare=0"
