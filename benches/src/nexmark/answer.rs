//! Comparing a query's final rows on the two systems, value by value.

/// The column that holds an average. Flink's average of integers drops the fraction.
const AVERAGE: &str = "average";

/// Freshet's rows, as text.
pub struct Answer {
    /// Their names.
    pub columns: Vec<String>,
    /// In any order.
    pub rows: Vec<Vec<String>>,
}

impl Answer {
    /// How Flink's rows, which are lines of values between tabs, differ from these outside the
    /// `tied` columns. No rows at all count as a difference, since they would prove nothing.
    pub fn difference(&self, flink: &str, tied: &[&str]) -> Option<String> {
        let ours = self.rows.iter().map(|row| row.iter().map(String::as_str).collect());
        let ours = self.canonical(ours, tied);
        let theirs = self.canonical(flink.lines().map(|line| line.split('\t').collect()), tied);
        if ours.is_empty() && theirs.is_empty() {
            return Some("neither found a row: check more events".to_owned());
        }
        let place = (0..ours.len().max(theirs.len())).find(|&it| ours.get(it) != theirs.get(it))?;
        let side = |rows: &[Vec<&str>]| format!("{:?} of {} rows", rows.get(place), rows.len());
        Some(format!("Freshet has {} where Flink has {}", side(&ours), side(&theirs)))
    }

    fn canonical<'a>(
        &self,
        rows: impl Iterator<Item = Vec<&'a str>>,
        tied: &[&str],
    ) -> Vec<Vec<&'a str>> {
        let mut rows: Vec<_> = rows.collect();
        for row in &mut rows {
            for (value, column) in row.iter_mut().zip(&self.columns) {
                *value = match value.split_once('.') {
                    _ if tied.contains(&column.as_str()) => "",
                    Some((whole, _)) if column == AVERAGE => whole,
                    Some(_) if value.parse::<f64>().is_ok() => {
                        value.trim_end_matches('0').trim_end_matches('.')
                    }
                    _ => value,
                };
            }
        }
        rows.sort_unstable();
        rows
    }
}
