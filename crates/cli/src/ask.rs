//! Small queries that a command runs for itself.

use freshet_engine::{Database, Outcome, Result, SqlType};
use freshet_types::text::Writer;

/// The rows of `query`, which has `N` columns, as text. NULL is empty.
pub async fn ask<const N: usize>(database: &Database, query: &str) -> Result<Vec<[String; N]>> {
    let (mut session, mut answer) = (database.session(), Vec::new());
    for statement in session.parse(query)? {
        let Outcome::Rows(mut rows) = session.run(statement).await? else { continue };
        while let Some(batch) = rows.next().await? {
            let start = answer.len();
            answer.resize(start + batch.num_rows(), [const { String::new() }; N]);
            for (column, field) in batch.schema_ref().fields().iter().enumerate().take(N) {
                let writer = Writer::new(batch.column(column), &SqlType::of(field)?)?;
                for (row, cells) in answer[start..].iter_mut().enumerate() {
                    let mut value = Vec::new();
                    writer.write(row, &mut value);
                    cells[column] = String::from_utf8_lossy(&value).into_owned();
                }
            }
        }
    }
    Ok(answer)
}
