"""SQLAlchemy's reflection and ORM, and pandas on top of it, over both psycopgs."""

import unittest
from decimal import Decimal

import pandas as pd
import sqlalchemy as sa
from sample import ROW, SPEND
from sqlalchemy import orm

TYPES = (
    "INTEGER, BOOLEAN, SMALLINT, INTEGER, BIGINT, REAL, DOUBLE PRECISION, NUMERIC(30, 4), TEXT, "
    "VARCHAR(10), BYTEA, DATE, TIME WITHOUT TIME ZONE, TIMESTAMP WITHOUT TIME ZONE, "
    "TIMESTAMP WITH TIME ZONE, INTERVAL, UUID, JSON, JSONB, INTEGER[], TEXT[]"
)


class Base(orm.DeclarativeBase):
    pass


class Campaign(Base):
    __tablename__ = "campaigns"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True, autoincrement=False)
    name: orm.Mapped[str] = orm.mapped_column(sa.String(30), index=True, comment="Shown")
    budget: orm.Mapped[Decimal] = orm.mapped_column(sa.Numeric(8, 2), server_default="10")


class OverPsycopg3(unittest.TestCase):
    engine = sa.create_engine("postgresql+psycopg://", pool_pre_ping=True)

    @classmethod
    def tearDownClass(cls):
        cls.engine.dispose()

    def execute(self, statement):
        with self.engine.begin() as db:
            db.exec_driver_sql(statement)

    def test_inspector(self):
        inspector = sa.inspect(self.engine)
        self.assertEqual(inspector.get_schema_names()[-2:], ["public", "sales"])
        self.assertEqual(sorted(inspector.get_table_names()), ["accounts", "clicks", "every_type"])
        self.assertEqual(sorted(inspector.get_view_names()), ["spend", "unlike_row_0"])
        self.assertIn("GROUP BY ad", inspector.get_view_definition("spend"))
        self.assertFalse(inspector.has_table("absent"))
        key = inspector.get_pk_constraint("Order Lines", "sales")
        self.assertEqual(key["constrained_columns"], ["Order", "line"])

    def test_reflection(self):
        metadata = sa.MetaData()
        metadata.reflect(self.engine, views=True)
        accounts, every_type = metadata.tables["accounts"], metadata.tables["every_type"]
        types = [column.type.compile(self.engine.dialect) for column in every_type.c]
        self.assertEqual(", ".join(types), TYPES)
        self.assertEqual([column.nullable for column in accounts.c], [False, False, True])
        self.assertEqual((accounts.comment, accounts.c.balance.comment), ("Who pays", "In euros"))
        self.assertEqual(accounts.c.balance.server_default.arg.text, "0")
        indexes = [(index.name, index.columns.keys()) for index in accounts.indexes]
        self.assertEqual(indexes, [("accounts_by_name", ["name"])])
        with self.engine.connect() as db:
            self.assertEqual(
                db.execute(metadata.tables["spend"].select().order_by("ad")).all(), SPEND
            )
            self.assertEqual(db.execute(every_type.select()).one()._asdict(), {"id": 0} | ROW)
            db.execute(
                every_type.insert().returning(every_type.c.id), [ROW | {"id": n} for n in (1, 2)]
            )
            self.assertEqual(db.scalar(sa.text("SELECT count(*) FROM unlike_row_0")), 0)

    def test_orm(self):
        Base.metadata.create_all(self.engine)
        self.addCleanup(Base.metadata.drop_all, self.engine)
        with orm.Session(self.engine) as session:
            session.add_all(Campaign(id=n, name=f"c{n}") for n in range(3))
            session.commit()
            session.get(Campaign, 1).budget += 5
            session.delete(session.get(Campaign, 2))
            with self.assertRaises(sa.exc.IntegrityError), session.begin_nested():
                session.execute(sa.insert(Campaign).values(id=0, name="again"))
            session.commit()
            query = sa.select(Campaign).where(Campaign.name.startswith("c")).order_by("id").limit(5)
            self.assertEqual([row.budget for row in session.scalars(query)], [10, 15])

    def test_pandas_reads(self):
        query = sa.text("SELECT * FROM clicks WHERE cost > :least ORDER BY ts")
        clicks = pd.read_sql(query, self.engine, params={"least": 0.3})
        self.assertEqual(clicks.cost.tolist(), [0.5, 1.0])
        self.assertEqual(clicks.ts[1], pd.Timestamp("2026-01-02", tz="UTC"))
        spend = pd.read_sql("spend", self.engine, index_col="ad")
        self.assertEqual(spend.clicks.to_dict(), {1: 2, 2: 1})
        with self.engine.connect().execution_options(stream_results=True) as db:
            chunks = pd.read_sql("SELECT * FROM generate_series(1, 250)", db, chunksize=100)
            self.assertEqual([len(chunk) for chunk in chunks], [100, 100, 50])

    def test_pandas_writes(self):
        times = pd.to_datetime(["2026-01-01 00:00:00.000001", None])
        columns = {"Count": [1, 2], "ratio": [0.1, None], "name": ["é", None], "ok": [True, False]}
        frame = pd.DataFrame(columns | {"at": times, "zoned": times.tz_localize("UTC")})
        self.addCleanup(sa.Table("frame", sa.MetaData()).drop, self.engine, checkfirst=True)
        for method in (None, "multi"):
            frame.to_sql("frame", self.engine, if_exists="replace", method=method)
            read = pd.read_sql_table("frame", self.engine, index_col="index").sort_index()
            pd.testing.assert_frame_equal(read.rename_axis(None), frame)

    def test_pandas_appends_to_a_stream(self):
        self.execute("CREATE STREAM events (n INT, at TIMESTAMPTZ AS PROCTIME())")
        self.addCleanup(self.execute, "DROP STREAM events")
        frame = pd.DataFrame({"n": range(2000)})
        frame.to_sql("events", self.engine, if_exists="append", index=False)
        self.assertEqual(pd.read_sql("SELECT sum(n) FROM events", self.engine).iat[0, 0], 1999000)


class OverPsycopg2(OverPsycopg3):
    engine = sa.create_engine("postgresql+psycopg2://", pool_pre_ping=True)
