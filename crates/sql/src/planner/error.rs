//! Errors on their way into and out of DataFusion.
//!
//! Names and types are checked before DataFusion sees a plan, and our kernels raise errors of our
//! own. What is left to translate comes from its functions, and from plans it cannot run.

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use freshet_types::{Error, SqlState};

/// Words by which a message gives its condition away.
const SIGNS: [(&str, SqlState); 7] = [
    ("more than one row", SqlState::CARDINALITY_VIOLATION),
    ("LIMIT must be", SqlState::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE),
    ("OFFSET must be", SqlState::INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE),
    ("egular expression", SqlState::INVALID_REGULAR_EXPRESSION),
    ("regex", SqlState::INVALID_REGULAR_EXPRESSION),
    ("verflow", SqlState::NUMERIC_VALUE_OUT_OF_RANGE),
    ("ivide by zero", SqlState::DIVISION_BY_ZERO),
];

/// Words of the errors for a subquery that DataFusion could not turn into a join.
const SUBQUERY_SIGNS: [&str; 6] =
    ["orrelated", "<subquery>", "OuterReferenceColumn", "outer_ref", "Subquery", "outer reference"];

/// Carries an error of ours through DataFusion.
pub(crate) fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// The error for a client: ours if it is one in disguise, or else with the nearest SQLSTATE.
pub fn from_datafusion(error: DataFusionError) -> Error {
    if let Some(ours) = Error::within(&error) {
        return ours;
    }
    let (state, message) = match error.find_root() {
        DataFusionError::ResourcesExhausted(detail) => {
            return Error::new(SqlState::OUT_OF_MEMORY, "out of memory for this query")
                .with_detail(detail);
        }
        DataFusionError::ArrowError(arrow, _) => match arrow.as_ref() {
            ArrowError::CastError(text) | ArrowError::ParseError(text) => {
                (SqlState::INVALID_TEXT_REPRESENTATION, text.clone())
            }
            ArrowError::ComputeError(text) => (SqlState::DATA_EXCEPTION, text.clone()),
            ArrowError::OffsetOverflowError(_) => {
                (SqlState::PROGRAM_LIMIT_EXCEEDED, arrow.to_string())
            }
            other => (SqlState::INTERNAL_ERROR, other.to_string()),
        },
        DataFusionError::IoError(io) => (SqlState::IO_ERROR, io.to_string()),
        DataFusionError::Execution(text) => (SqlState::INVALID_PARAMETER_VALUE, text.clone()),
        DataFusionError::Plan(text) | DataFusionError::NotImplemented(text) => {
            (SqlState::FEATURE_NOT_SUPPORTED, text.clone())
        }
        other => (SqlState::INTERNAL_ERROR, other.message().into_owned()),
    };
    if matches!(state, SqlState::FEATURE_NOT_SUPPORTED | SqlState::INTERNAL_ERROR)
        && SUBQUERY_SIGNS.iter().any(|sign| message.contains(sign))
    {
        return Error::unsupported("this form of correlated subquery is not supported").with_hint(
            "Refer to the outer query only by equalities in the subquery's WHERE, or write a join.",
        );
    }
    match SIGNS.iter().find(|(sign, _)| message.contains(sign)) {
        Some((_, SqlState::CARDINALITY_VIOLATION)) => Error::new(
            SqlState::CARDINALITY_VIOLATION,
            "more than one row returned by a subquery used as an expression",
        ),
        Some((_, state)) => Error::new(*state, message),
        None => Error::new(state, message),
    }
}
