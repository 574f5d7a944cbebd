import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** PostgreSQL's JDBC driver. The argument is the URL. Later steps build on earlier ones. */
public final class WithJdbc {
    private final Connection db;

    private WithJdbc(Connection db) {
        this.db = db;
    }

    public static void main(String[] args) throws Exception {
        try (Connection db = DriverManager.getConnection(args[0])) {
            // A fault must fail the test, not hang it.
            db.setNetworkTimeout(Runnable::run, 60_000);
            WithJdbc tests = new WithJdbc(db);
            tests.relations();
            tests.columns();
            tests.keys();
            tests.typesAndFunctions();
            tests.results();
            tests.wideResult(250, "wide");
            tests.wideResult(1600, "");
            tests.everyType();
            tests.batches();
            tests.savepoints();
            tests.fetchSize();
            tests.preparedAcrossDdl();
            tests.session();
        }
    }

    private void relations() throws SQLException {
        DatabaseMetaData meta = db.getMetaData();
        same(15, meta.getDatabaseMajorVersion());
        same("[freshet]", lines(meta.getCatalogs(), "TABLE_CAT"));
        same("[sales]", lines(meta.getSchemas(null, "s%"), "TABLE_SCHEM"));
        same("[accounts TABLE Who pays, clicks TABLE null, every_type TABLE null, "
                + "spend VIEW null, unlike_row_0 VIEW null]",
            lines(meta.getTables(null, "public", "%", new String[] {"TABLE", "VIEW"}),
                "TABLE_NAME", "TABLE_TYPE", "REMARKS"));
        same(true, lines(meta.getTablePrivileges(null, "public", "accounts"),
            "GRANTEE", "PRIVILEGE").contains("freshet SELECT"));
        same(true, lines(meta.getColumnPrivileges(null, "public", "accounts", "id"), "PRIVILEGE")
            .contains("SELECT"));
    }

    private void columns() throws SQLException {
        DatabaseMetaData meta = db.getMetaData();
        same("[id int4 10 NO null null, name varchar 20 NO null null, "
                + "balance numeric 10 YES 0 In euros]",
            lines(meta.getColumns(null, "public", "accounts", "%"),
                "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "IS_NULLABLE", "COLUMN_DEF", "REMARKS"));
        same("[int4, bool, int2, int4, int8, float4, float8, numeric, text, varchar, bytea, date, "
                + "time, timestamp, timestamptz, interval, uuid, json, jsonb, _int4, _text]",
            lines(meta.getColumns(null, null, "every_type", null), "TYPE_NAME"));
    }

    private void keys() throws SQLException {
        DatabaseMetaData meta = db.getMetaData();
        same("[Order 1, line 2]",
            lines(meta.getPrimaryKeys(null, "sales", "Order Lines"), "COLUMN_NAME", "KEY_SEQ"));
        same("[accounts_pkey id A, accounts_by_name name A]",
            lines(meta.getIndexInfo(null, "public", "accounts", false, true),
                "INDEX_NAME", "COLUMN_NAME", "ASC_OR_DESC"));
        same("[id]",
            lines(meta.getBestRowIdentifier(null, "public", "accounts", 0, true), "COLUMN_NAME"));
        same("[]", lines(meta.getImportedKeys(null, "public", "accounts")));
        same("[]", lines(meta.getExportedKeys(null, "public", "accounts")));
    }

    private void typesAndFunctions() throws SQLException {
        DatabaseMetaData meta = db.getMetaData();
        same(true, lines(meta.getTypeInfo(), "TYPE_NAME", "DATA_TYPE").contains("_uuid 2003"));
        same("[]", lines(meta.getUDTs(null, "public", "%", new int[] {Types.DISTINCT})));
        same("[add_tax]", lines(meta.getFunctions(null, "public", "%"), "FUNCTION_NAME"));
        same("[returnValue numeric, net numeric]",
            lines(meta.getFunctionColumns(null, "public", "add_tax", "%"),
                "COLUMN_NAME", "TYPE_NAME"));
        same("[]", lines(meta.getProcedures(null, "public", "%")));
        same(63, meta.getMaxColumnNameLength());
        same(true, meta.getMaxColumnsInIndex() > 0);
        same(true, meta.getSQLKeywords().contains("ilike"));
        same(Connection.TRANSACTION_READ_COMMITTED, meta.getDefaultTransactionIsolation());
    }

    private void results() throws SQLException {
        try (var query = db.prepareStatement("SELECT * FROM accounts a WHERE id = ?")) {
            ResultSetMetaData result = query.getMetaData();
            same("accounts 20 10 2", result.getTableName(1) + " " + result.getPrecision(2) + " "
                + result.getPrecision(3) + " " + result.getScale(3));
            same(ResultSetMetaData.columnNoNulls, result.isNullable(2));
            same(false, result.isAutoIncrement(1));
            same("int4", query.getParameterMetaData().getParameterTypeName(1));
        }
    }

    /** The driver looks all columns up in one query, with a UNION ALL for each. */
    private void wideResult(int width, String table) throws SQLException {
        StringJoiner columns = new StringJoiner(", ");
        for (int n = 1; n <= width; n++) {
            columns.add("c" + n + " INT");
        }
        run("CREATE TABLE wide (" + columns + ")");
        try (Statement statement = db.createStatement()) {
            ResultSetMetaData result = statement.executeQuery("SELECT * FROM wide").getMetaData();
            same("int4", result.getColumnTypeName(width));
            same(table, result.getTableName(width));
        }
        run("DROP TABLE wide");
    }

    /** From the fifth run on, the driver names its statement and switches to binary. */
    private void everyType() throws SQLException {
        Object[] values = {
            true, (short) -32768, Integer.MAX_VALUE, -Long.MAX_VALUE, 1.5f, 0.1,
            new BigDecimal("-12345678901234567890.1234"), "it's \\ \"é\" 🌊", "short",
            new byte[] {0, -1, '\\', '\''}, LocalDate.of(2024, 2, 29),
            LocalTime.parse("23:59:58.123"), LocalDateTime.parse("1969-07-20T20:17:40.123"),
            OffsetDateTime.parse("2026-03-29T01:30:00.123Z"), new Untyped("3 days 04:05:06"),
            UUID.fromString("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"), new Untyped("[1]"),
            new Untyped("{\"a\": [1, null]}"), new Integer[] {1, null, -3},
            new String[] {"a,b", null, "", "\""},
        };
        String marks = ", ?".repeat(values.length);
        try (var insert = db.prepareStatement("INSERT INTO every_type VALUES (?" + marks + ")");
                var select = db.prepareStatement("SELECT * FROM every_type WHERE id = ?")) {
            for (int id = 1; id <= 7; id++) {
                insert.setInt(1, id);
                for (int i = 0; i < values.length; i++) {
                    if (values[i] instanceof Untyped untyped) {
                        insert.setObject(i + 2, untyped.text(), Types.OTHER);
                    } else {
                        insert.setObject(i + 2, values[i]);
                    }
                }
                same(1, insert.executeUpdate());
                select.setLong(1, id);
                ResultSet row = select.executeQuery();
                row.next();
                for (int i = 0; i < values.length; i++) {
                    same(values[i], readLike(values[i], row, i + 2));
                }
            }
        }
        same("[]", query("SELECT * FROM unlike_row_0"));
    }

    /** A value that JDBC has no class for. */
    private record Untyped(String text) {}

    private static Object readLike(Object value, ResultSet row, int column) throws SQLException {
        if (value instanceof Untyped) {
            return new Untyped(row.getString(column));
        } else if (value instanceof Object[]) {
            return row.getArray(column).getArray();
        } else if (value instanceof byte[]) {
            return row.getBytes(column);
        }
        return row.getObject(column, value.getClass());
    }

    private void batches() throws SQLException {
        try (var insert = db.prepareStatement("INSERT INTO clicks VALUES (?, ?, ?)")) {
            for (int n = 0; n < 300; n++) {
                insert.setTimestamp(1, new Timestamp(n));
                insert.setInt(2, 7);
                insert.setDouble(3, 0.5);
                insert.addBatch();
            }
            same(300, insert.executeBatch().length);
        }
        same("[7 300 150.00]", query("SELECT * FROM spend WHERE ad = 7"));

        String sql = "INSERT INTO accounts (id, name) VALUES (?, 'ada')";
        try (PreparedStatement insert = db.prepareStatement(sql, new String[] {"id", "balance"})) {
            addBatch(insert, 1, 2);
            insert.executeBatch();
            same("[1 0.00, 2 0.00]", lines(insert.getGeneratedKeys()));
        }
        try (PreparedStatement insert = db.prepareStatement(sql)) {
            addBatch(insert, 3, 1);
            fails("23505", insert::executeBatch);
        }
        same("[1, 2]", query("SELECT id FROM accounts ORDER BY id"));
    }

    private static void addBatch(PreparedStatement statement, int... ids) throws SQLException {
        for (int id : ids) {
            statement.setInt(1, id);
            statement.addBatch();
        }
    }

    private void savepoints() throws SQLException {
        db.setAutoCommit(false);
        run("DELETE FROM accounts WHERE id = 1");
        Savepoint one = db.setSavepoint();
        run("DELETE FROM accounts");
        fails("22012", () -> query("SELECT 1 / 0"));
        db.rollback(one);
        db.commit();
        db.setAutoCommit(true);
        same("[2]", query("SELECT id FROM accounts"));
    }

    /** A subscription has no end, so it can only be read in parts. */
    private void fetchSize() throws SQLException {
        db.setAutoCommit(false);
        try (Statement statement = db.createStatement()) {
            statement.setFetchSize(100);
            ResultSet rows = statement.executeQuery("SELECT * FROM generate_series(1, 250)");
            for (int n = 1; n <= 250; n++) {
                same(n, rows.next() ? rows.getInt(1) : 0);
            }
            statement.setFetchSize(1);
            ResultSet changes = statement.executeQuery("SUBSCRIBE accounts");
            changes.next();
            same("1 ada", changes.getInt("diff") + " " + changes.getString("name"));
            statement.setQueryTimeout(1);
            fails("57014",
                () -> statement.executeQuery("SUBSCRIBE accounts WITH (snapshot = false)"));
        }
        db.rollback();
        db.setAutoCommit(true);
    }

    private void preparedAcrossDdl() throws SQLException {
        try (PreparedStatement select = db.prepareStatement("SELECT * FROM accounts")) {
            for (int n = 0; n < 7; n++) {
                same("[2 ada 0.00]", lines(select.executeQuery()));
            }
            run("ALTER TABLE accounts ADD COLUMN level INT DEFAULT 3");
            same("[2 ada 0.00 3]", lines(select.executeQuery()));
        }
    }

    private void session() throws SQLException {
        same(true, db.isValid(0));
        db.setSchema("sales");
        same("sales", db.getSchema());
        db.setClientInfo("ApplicationName", "reports");
        same("[reports]", query("SHOW application_name"));
        db.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
        same(Connection.TRANSACTION_REPEATABLE_READ, db.getTransactionIsolation());
        db.setReadOnly(true);
        db.setAutoCommit(false);
        fails("25006", () -> run("DELETE FROM \"Order Lines\""));
    }

    private void run(String sql) throws SQLException {
        try (Statement statement = db.createStatement()) {
            statement.execute(sql);
        }
    }

    private String query(String sql) throws SQLException {
        try (Statement statement = db.createStatement()) {
            return lines(statement.executeQuery(sql));
        }
    }

    /** The named columns of each row, or all of them. */
    private static String lines(ResultSet rows, String... columns) throws SQLException {
        List<String> lines = new ArrayList<>();
        int count = columns.length > 0 ? columns.length : rows.getMetaData().getColumnCount();
        while (rows.next()) {
            StringJoiner line = new StringJoiner(" ");
            for (int i = 0; i < count; i++) {
                line.add(rows.getString(columns.length > 0 ? rows.findColumn(columns[i]) : i + 1));
            }
            lines.add(line.toString());
        }
        return lines.toString();
    }

    private static void same(Object expected, Object actual) {
        if (!Objects.deepEquals(expected, actual)) {
            throw new AssertionError("expected " + expected + ", got " + actual);
        }
    }

    private interface Action {
        void run() throws SQLException;
    }

    private static void fails(String state, Action action) {
        try {
            action.run();
        } catch (SQLException error) {
            same(state, error.getSQLState());
            return;
        }
        throw new AssertionError("expected error " + state);
    }
}
