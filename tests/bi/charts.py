"""Apache Superset, unchanged, charts a continuous view as a role that may read nothing else.

`make superset` runs this in Superset's own environment, with the path of the `freshet` binary.
The requests are those of Superset's front end, handed to its application in this process. So
nothing listens but Freshet, on loopback, and no browser loads the pages that report their use.
"""

import os
import secrets
import socket
import subprocess
import sys
import tempfile
import unittest
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import flask_migrate
import psycopg2

SETTINGS = """
SECRET_KEY = {key!r}
WTF_CSRF_ENABLED = False
TALISMAN_ENABLED = False
CONTENT_SECURITY_POLICY_WARNING = False
CELERY_CONFIG = None
LOG_LEVEL = "ERROR"
"""

OBJECTS = """
CREATE STREAM clicks (ts TIMESTAMPTZ NOT NULL, ad TEXT, cost NUMERIC(10,2));
CREATE VIEW billing AS
  SELECT window_start, ad, count(*) AS clicks, sum(cost) AS cost
  FROM TUMBLE(clicks, ts, INTERVAL '1 minute') GROUP BY window_start, window_end, ad;
CREATE ROLE bi LOGIN PASSWORD 'for charts';
GRANT SELECT ON billing TO bi;
INSERT INTO clicks VALUES
  ('2024-02-29 23:59:59Z', 'shoes', 100),
  ('2024-03-01 10:00:05Z', 'shoes', 0.25),
  ('2024-03-01 10:00:40Z', 'shoes', 0.50),
  ('2024-03-01 10:47:00Z', 'shoes', 1),
  ('2024-03-01 10:50:00Z', 'hats', 2),
  ('2024-03-01 11:20:00Z', 'shoes', 4),
  ('2024-03-01 11:21:00Z', 'coats', 200),
  ('2024-03-04 09:00:00Z', 'hats', 8),
  ('2024-04-01 00:00:00Z', 'shoes', 400);
"""


def start_freshet(binary, home, password):
    """Starts a server, and returns its port once it accepts connections."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"127.0.0.1:{port}"
    server = unittest.enterModuleContext(
        subprocess.Popen(
            [binary, "serve", "--data", home / "data", "--listen", address, "--http", "off"],
            env={"FRESHET_PASSWORD": password},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    )
    unittest.addModuleCleanup(server.terminate)
    log = []
    for line in server.stdout:
        if "listening" in line.lower():
            return port
        log.append(line)
    raise RuntimeError("Freshet did not start:\n" + "".join(log))


def start_superset(home):
    """Sets Superset up as its manual says, and returns a client that is logged in to it."""
    settings = home / "superset_config.py"
    settings.write_text(SETTINGS.format(key=secrets.token_hex()))
    os.environ.update(
        SUPERSET_HOME=str(home), SUPERSET_CONFIG_PATH=str(settings), SCARF_ANALYTICS="false"
    )
    # Superset reads those variables when it is imported.
    from superset.app import create_app

    app, password = create_app(), secrets.token_hex()
    with app.app_context():
        flask_migrate.upgrade()
        app.appbuilder.add_permissions(update_perms=True)
        users = app.appbuilder.sm
        users.sync_role_definitions()
        users.add_user("ada", "Ada", "L", "ada@localhost", users.find_role("Admin"), password)
    client = app.test_client()
    client.post("/login/", data={"username": "ada", "password": password})
    return client


def instant(milliseconds):
    return f"{datetime.fromtimestamp(milliseconds / 1000, UTC):%m-%d %H:%M}"


class Superset(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        home = Path(unittest.enterModuleContext(tempfile.TemporaryDirectory()))
        password = secrets.token_hex()
        port = start_freshet(sys.argv[1], home, password)
        owner = psycopg2.connect(host="127.0.0.1", port=port, user="freshet", password=password)
        cls.enterClassContext(closing(owner)).autocommit = True
        cls.owner = owner.cursor()
        cls.owner.execute(OBJECTS)

        cls.client = start_superset(home)
        connection = {
            "database_name": "Freshet",
            "sqlalchemy_uri": f"postgresql://bi:for%20charts@127.0.0.1:{port}/freshet",
        }
        cls.call("database/test_connection/", connection)
        cls.database = cls.call("database/", connection)["id"]
        view = {"database": cls.database, "schema": "public", "table_name": "billing"}
        cls.dataset = cls.call("dataset/", view)["id"]

    @classmethod
    def call(cls, path, body=None):
        """What the API answers to a GET, or to a POST of `body`."""
        response = cls.client.open(f"/api/v1/{path}", method="POST" if body else "GET", json=body)
        if response.status_code not in (200, 201):
            raise AssertionError(f"{path}: {response.status} {response.text}")
        return response.json

    def series(self, grain, period="2024-03-01 : 2024-04-01", dataset=None):
        """The points of a line chart of what shoes and hats cost: time, hats, shoes."""
        axis = "window_start"
        column = {"columnType": "BASE_AXIS", "expressionType": "SQL", "timeGrain": grain}
        cost = {"expressionType": "SIMPLE", "aggregate": "SUM", "column": {"column_name": "cost"}}
        pivot = {"index": [axis], "columns": ["ad"], "aggregates": {"spent": {"operator": "mean"}}}
        query = {
            "columns": [{**column, "sqlExpression": axis, "label": axis}, "ad"],
            "metrics": [{**cost, "label": "spent"}],
            "filters": [
                {"col": axis, "op": "TEMPORAL_RANGE", "val": period},
                {"col": "ad", "op": "IN", "val": ["shoes", "hats"]},
            ],
            "series_columns": ["ad"],
            "series_limit": 5,
            "row_limit": 1000,
            "post_processing": [{"operation": "pivot", "options": pivot}, {"operation": "flatten"}],
        }
        source = {"id": dataset or self.dataset, "type": "table"}
        answer = self.call("chart/data", {"datasource": source, "queries": [query]})
        return [
            (instant(row[axis]), row.get("spent, hats"), row.get("spent, shoes"))
            for row in answer["result"][0]["data"]
        ]

    def test_it_lists_schemas_and_views(self):
        self.assertIn("public", self.call(f"database/{self.database}/schemas/")["result"])
        found = self.call(f"database/{self.database}/tables/?q=(schema_name:public)")["result"]
        kinds = {relation["value"]: relation["type"] for relation in found}
        self.assertEqual(kinds, {"billing": "view", "clicks": "table"})

    def test_a_dataset_has_the_columns_of_its_view(self):
        dataset = self.call(f"dataset/{self.dataset}")["result"]
        self.assertEqual(
            {column["column_name"]: column["type"] for column in dataset["columns"]},
            {
                "window_start": "TIMESTAMP WITH TIME ZONE",
                "ad": "TEXT",
                "clicks": "BIGINT",
                "cost": "NUMERIC(38, 2)",
            },
        )
        self.assertEqual(dataset["main_dttm_col"], "window_start")

    def test_a_chart_has_the_sums_of_each_grain(self):
        last = ("03-04 09:00", 8, None)
        by_minute = [
            ("03-01 10:00", None, 0.75),
            ("03-01 10:47", None, 1),
            ("03-01 10:50", 2, None),
            ("03-01 11:20", None, 4),
            last,
        ]
        expected = {
            "PT1S": by_minute,
            "PT30S": by_minute,
            "PT1M": by_minute,
            "PT15M": [by_minute[0], ("03-01 10:45", 2, 1), ("03-01 11:15", None, 4), last],
            "PT1H": [("03-01 10:00", 2, 1.75), ("03-01 11:00", None, 4), last],
            "P1D": [("03-01 00:00", 2, 5.75), ("03-04 00:00", 8, None)],
            "P1W": [("02-26 00:00", 2, 5.75), ("03-04 00:00", 8, None)],
            "P1M": [("03-01 00:00", 10, 5.75)],
            "P3M": [("01-01 00:00", 10, 5.75)],
            "P1Y": [("01-01 00:00", 10, 5.75)],
        }
        for grain, points in expected.items():
            with self.subTest(grain):
                self.assertEqual(self.series(grain), points)

    def test_a_chart_shows_a_write_at_once(self):
        for total in (3, 6):
            self.owner.execute("INSERT INTO clicks VALUES ('2024-05-02 08:30Z', 'hats', 3)")
            points = self.series("P1D", "2024-05-01 : 2024-06-01")
            self.assertEqual(points, [("05-02 00:00", total, None)])

    def test_a_filter_offers_the_values_of_a_column(self):
        values = self.call(f"datasource/table/{self.dataset}/column/ad/values/")["result"]
        self.assertCountEqual(values, ["coats", "hats", "shoes"])

    def test_a_query_can_be_a_dataset(self):
        sql = "SELECT window_start, ad, cost * 2 AS cost FROM billing"
        query = {"database": self.database, "schema": "public", "table_name": "twice", "sql": sql}
        points = self.series("P1M", dataset=self.call("dataset/", query)["id"])
        self.assertEqual(points, [("03-01 00:00", 20, 11.5)])

    def test_sql_lab_reads_the_view_and_nothing_else(self):
        def run(sql):
            query = {"database_id": self.database, "schema": "public", "sql": sql}
            return self.call("sqllab/execute/", query)["data"]

        self.assertEqual(run("SELECT clicks FROM billing WHERE cost = 0.75"), [{"clicks": 2}])
        with self.assertRaisesRegex(AssertionError, "permission denied"):
            run("SELECT * FROM clicks")


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1], verbosity=2, buffer=True)
