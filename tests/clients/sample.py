"""Row 0 of `every_type` in schema.sql, as Python's drivers should see it."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

ROW = {
    "a_bool": True,
    "a_int2": -32768,
    "a_int4": 2147483647,
    "a_int8": -9223372036854775807,
    "a_float4": 1.5,
    "a_float8": 0.1,
    "a_numeric": Decimal("-12345678901234567890.1234"),
    "a_text": 'it\'s \\ "é" 🌊',
    "a_varchar": "short",
    "a_bytea": b"\x00\xff\\'",
    "a_date": date(2024, 2, 29),
    "a_time": time(23, 59, 58, 123000),
    "a_timestamp": datetime(1969, 7, 20, 20, 17, 40, 123000),
    "a_timestamptz": datetime(2026, 3, 29, 1, 30, 0, 123000, UTC),
    "a_interval": timedelta(days=3, hours=4, minutes=5, seconds=6),
    "a_uuid": UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    "a_json": [1],
    "a_jsonb": {"a": [1, None]},
    "a_ints": [1, None, -3],
    "a_texts": ["a,b", None, "", '"'],
}
COLUMNS = ", ".join(ROW)
SPEND = [(1, 2, Decimal("0.75")), (2, 1, Decimal("1.00"))]
