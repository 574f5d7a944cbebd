//! The five jobs. Freshet's queries are in `sql/`, and each peer's in its script.
//!
//! Every streaming system gives the same output: a window's rows once, when it closes, and a
//! running total as an upsert whenever the system commits.

use clap::ValueEnum;

/// One continuous query.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Job {
    /// Leave out 10,000 users; count and sum per ad per 10 s
    Blacklist,
    /// Running count per word
    WordCount,
    /// Top 3 words of 60 s, every 20 s
    TopWords,
    /// Running count, sum and max per user
    UserTotals,
    /// Count per ad of 10 s, every 2 s
    AdCounts,
}

impl Job {
    /// In the order of the report.
    pub const ALL: [Self; 5] =
        [Self::Blacklist, Self::WordCount, Self::TopWords, Self::UserTotals, Self::AdCounts];

    /// As flags and the peers' scripts spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Blacklist => "blacklist",
            Self::WordCount => "word_count",
            Self::TopWords => "top_words",
            Self::UserTotals => "user_totals",
            Self::AdCounts => "ad_counts",
        }
    }

    /// As the report and the chart put it.
    pub fn title(self) -> &'static str {
        match self {
            Self::Blacklist => "Blacklist, then bill per ad per 10 s",
            Self::WordCount => "Running count per word",
            Self::TopWords => "Top 3 words of 60 s, every 20 s",
            Self::UserTotals => "Running count, sum, max per user",
            Self::AdCounts => "Count per ad of 10 s, every 2 s",
        }
    }

    /// The query of Freshet's view.
    pub fn view(self) -> &'static str {
        match self {
            Self::Blacklist => include_str!("sql/blacklist.sql"),
            Self::WordCount => include_str!("sql/word_count.sql"),
            Self::TopWords => include_str!("sql/top_words.sql"),
            Self::UserTotals => include_str!("sql/user_totals.sql"),
            Self::AdCounts => include_str!("sql/ad_counts.sql"),
        }
    }

    /// The stream that it reads.
    pub fn stream(self) -> &'static str {
        if self.reads_lines() { "lines" } else { "clicks" }
    }

    /// Whether its input is lines of words rather than clicks.
    pub fn reads_lines(self) -> bool {
        matches!(self, Self::WordCount | Self::TopWords)
    }

    /// Whether its rows are a key, a count that only grows, and maybe more.
    pub fn is_running_total(self) -> bool {
        matches!(self, Self::WordCount | Self::UserTotals)
    }
}
