//! The metrics that are columns of a system table. Adding one is adding a line here.

use self::Value::{By, Of};
use super::text::Kind;

/// Names, each with an SQL expression.
type Named = &'static [(&'static str, &'static str)];

/// A system table, each row of which gives a sample of each of its metrics.
pub(super) struct Table {
    from: &'static str,
    pub labels: Named,
    pub metrics: &'static [Metric],
}

pub(super) struct Metric {
    pub name: &'static str,
    pub kind: Kind,
    pub help: &'static str,
    value: Value,
}

enum Value {
    /// A number or a truth, in SQL.
    Of(&'static str),
    /// One for each value of a further label.
    By(&'static str, Named),
}

impl Table {
    /// Selects the labels, and then the series of each metric.
    pub fn query(&self) -> String {
        let labels = self.labels.iter().map(|&(_, sql)| sql);
        let values = self.metrics.iter().flat_map(Metric::series).map(|(_, sql)| sql);
        let columns: Vec<_> = labels.chain(values).collect();
        format!("SELECT {} FROM freshet.{}", columns.join(", "), self.from)
    }
}

impl Metric {
    /// The samples that one row gives: any label of their own, and their SQL.
    pub fn series(
        &self,
    ) -> impl Iterator<Item = (Option<(&'static str, &'static str)>, &'static str)> {
        let series = match self.value {
            Of(sql) => vec![(None, sql)],
            By(label, values) => values.iter().map(|&(it, sql)| (Some((label, it)), sql)).collect(),
        };
        series.into_iter()
    }
}

const fn counter(name: &'static str, value: Value, help: &'static str) -> Metric {
    Metric { name, kind: Kind::Counter, help, value }
}

const fn gauge(name: &'static str, value: Value, help: &'static str) -> Metric {
    Metric { name, kind: Kind::Gauge, help, value }
}

const WATERMARK: Value = Of("extract(epoch FROM watermark)::float8");
const REASONS: Named = &[("late", "late_rows"), ("decode", "decode_rows"), ("error", "error_rows")];
const SOURCE_STATUSES: Named = &[
    ("running", "status = 'running'"),
    ("retrying", "status = 'retrying'"),
    ("paused", "status = 'paused'"),
    ("finished", "status = 'finished'"),
    ("failed", "status = 'failed'"),
];
const SINK_STATUSES: Named = &[
    ("running", "status = 'running'"),
    ("retrying", "status = 'retrying'"),
    ("paused", "status = 'paused'"),
    ("waiting", "status = 'waiting'"),
    ("failed", "status = 'failed'"),
];

pub(super) const TABLES: &[Table] = &[
    Table {
        from: "server",
        labels: &[("version", "version")],
        metrics: &[gauge("freshet_build_info", Of("1"), "Always 1, with the server's version.")],
    },
    Table {
        from: "server",
        labels: &[],
        metrics: &[
            gauge(
                "process_start_time_seconds",
                Of("extract(epoch FROM started_at)::float8"),
                "When the server started.",
            ),
            gauge("process_resident_memory_bytes", Of("memory_bytes"), "Memory in use."),
            gauge("freshet_memory_budget_bytes", Of("memory_budget_bytes"), "Memory to keep to."),
            gauge("freshet_disk_used_bytes", Of("disk_bytes"), "Size of the data directory."),
            gauge("freshet_disk_free_bytes", Of("disk_free_bytes"), "Room on its file system."),
            gauge("freshet_writable", Of("error IS NULL"), "Whether storage takes new rows."),
            gauge("freshet_connections", Of("connections"), "Open SQL connections."),
        ],
    },
    Table {
        from: "relations WHERE status <> 'inlined'",
        labels: &[("relation", "name"), ("kind", "kind")],
        metrics: &[
            gauge("freshet_relation_rows", Of("rows"), "Rows stored."),
            gauge("freshet_relation_bytes", Of("bytes"), "Size of the rows, before compression."),
            gauge("freshet_relation_state_bytes", Of("state_bytes"), "Size of operators' state."),
            counter("freshet_relation_rows_in_total", Of("rows_in"), "Changes taken in."),
            counter("freshet_relation_rows_out_total", Of("rows_out"), "Changes passed on."),
            counter(
                "freshet_relation_rejected_rows_total",
                By("reason", REASONS),
                "Rows set aside.",
            ),
            gauge("freshet_relation_watermark_timestamp_seconds", WATERMARK, "Its watermark."),
            gauge(
                "freshet_relation_failed",
                Of("error IS NOT NULL"),
                "Whether it has failed, or waits for a view that has.",
            ),
        ],
    },
    Table {
        from: "sources",
        labels: &[("relation", "name"), ("connector", "connector")],
        metrics: &[
            gauge("freshet_source_status", By("status", SOURCE_STATUSES), "1 for its status."),
            counter("freshet_source_rows_read_total", Of("rows_read"), "Records read."),
            gauge("freshet_source_lag", Of("lag"), "Records, or files, waiting to be read."),
        ],
    },
    Table {
        from: "partitions",
        labels: &[("relation", "name"), ("partition", "\"partition\"")],
        metrics: &[
            gauge(
                "freshet_partition_watermark_timestamp_seconds",
                WATERMARK,
                "The watermark that it would set alone.",
            ),
            gauge("freshet_partition_lag", Of("lag"), "Records, or files, waiting to be read."),
            gauge("freshet_partition_idle", Of("is_idle"), "Whether the watermark leaves it out."),
        ],
    },
    Table {
        from: "sinks",
        labels: &[("relation", "name"), ("connector", "connector")],
        metrics: &[
            gauge("freshet_sink_status", By("status", SINK_STATUSES), "1 for its status."),
            counter("freshet_sink_rows_written_total", Of("rows_written"), "Changes delivered."),
            gauge("freshet_sink_lag", Of("lag"), "Changes waiting to be delivered."),
        ],
    },
    Table {
        from: "operators",
        // The rest of its title is SQL of any length.
        labels: &[
            ("relation", "view_name"),
            ("id", "id"),
            ("operator", "split_part(operator, ':', 1)"),
        ],
        metrics: &[counter(
            "freshet_operator_busy_seconds_total",
            Of("busy_seconds"),
            "Time spent in it, on all workers.",
        )],
    },
];
