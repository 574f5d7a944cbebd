"""asyncpg, which prepares every statement and speaks only binary."""

import json
import unittest

import asyncpg
from sample import COLUMNS, ROW, SPEND

INSERT = "INSERT INTO accounts (id, name) VALUES ($1, $2)"


class Asyncpg(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        self.db = await asyncpg.connect()
        self.addAsyncCleanup(self.db.close)
        await self.db.execute("DELETE FROM accounts")

    async def ids(self):
        return await self.db.fetchval("SELECT array_agg(id ORDER BY id) FROM accounts")

    async def test_every_type_goes_both_ways(self):
        for name in ("json", "jsonb"):
            codec = {"encoder": json.dumps, "decoder": json.loads, "schema": "pg_catalog"}
            await self.db.set_type_codec(name, **codec)
        self.assertEqual(dict(await self.db.fetchrow(f"SELECT {COLUMNS} FROM every_type")), ROW)
        marks = ", ".join(f"${n + 1}" for n in range(len(ROW)))
        await self.db.execute(f"INSERT INTO every_type VALUES (1, {marks})", *ROW.values())
        self.assertEqual(await self.db.fetch("SELECT * FROM unlike_row_0"), [])

    async def test_arrays_of_every_type_go_both_ways(self):
        arrays = {
            name.removeprefix("a_"): [value, None]
            for name, value in ROW.items()
            if not isinstance(value, list | dict)
        }
        casts = ", ".join(f"${n}::{type}[]" for n, type in enumerate(arrays, 1))
        self.assertEqual(dict(await self.db.fetchrow(f"SELECT {casts}", *arrays.values())), arrays)

    async def test_parameters_are_inferred(self):
        query = "SELECT * FROM clicks WHERE ts > $1 AND ad = ANY($2) AND cost < $3 LIMIT $4"
        types = [type.name for type in (await self.db.prepare(query)).get_parameters()]
        self.assertEqual(types, ["timestamptz", "int4[]", "numeric", "int8"])

    async def test_a_batch_is_atomic(self):
        await self.db.executemany(INSERT, [(1, "ada"), (2, "bob")])
        with self.assertRaises(asyncpg.UniqueViolationError):
            await self.db.executemany(INSERT, [(3, "cy"), (1, "ada")])
        self.assertEqual(await self.ids(), [1, 2])

    async def test_copy(self):
        records = [(n, "ada", n) for n in range(1000)]
        self.assertEqual(
            await self.db.copy_records_to_table("accounts", records=records), "COPY 1000"
        )
        output = bytearray()

        async def keep(data):
            output.extend(data)

        query = "SELECT * FROM accounts WHERE id = $1"
        await self.db.copy_from_query(query, 7, output=keep, format="csv", header=True)
        self.assertEqual(output, b"id,name,balance\n7,ada,7.00\n")

    async def test_transactions_nest(self):
        async with self.db.transaction(isolation="repeatable_read"):
            await self.db.execute(INSERT, 1, "ada")
            with self.assertRaises(asyncpg.StringDataRightTruncationError):
                async with self.db.transaction():
                    await self.db.execute(INSERT, 2, "bob")
                    await self.db.execute(INSERT, 3, "x" * 21)
        self.assertEqual(await self.ids(), [1])

    async def test_cursor(self):
        async with self.db.transaction():
            cursor = await self.db.cursor("SELECT n FROM generate_series(1, 100) g (n)")
            self.assertEqual(await cursor.forward(10), 10)
            self.assertEqual([n for (n,) in await cursor.fetch(2)], [11, 12])

    async def test_subscribe(self):
        async with self.db.transaction():
            changes = await self.db.cursor("SUBSCRIBE spend")
            self.assertEqual(sorted(tuple(row)[2:] for row in await changes.fetch(2)), SPEND)

    async def test_a_cached_statement_is_renewed_after_ddl(self):
        await self.db.execute("CREATE TABLE grows (a INT); INSERT INTO grows VALUES (1)")
        self.assertEqual(tuple(await self.db.fetchrow("SELECT * FROM grows")), (1,))
        await self.db.execute("ALTER TABLE grows ADD COLUMN b INT DEFAULT 2")
        self.assertEqual(tuple(await self.db.fetchrow("SELECT * FROM grows")), (1, 2))

    async def test_a_pool_cleans_its_connections(self):
        async with asyncpg.create_pool(min_size=1, max_size=1) as pool:
            await pool.execute("SET TimeZone = 'Asia/Tokyo'")
            self.assertEqual(await pool.fetchval("SHOW TimeZone"), "UTC")
