//! The families of types, and the one type that several values are brought to.

use freshet_types::{Error, Result, SqlType, SystemType};

use super::numeric;

/// A type without its length, precision or scale.
pub(crate) fn base(ty: &SqlType) -> SqlType {
    match ty {
        SqlType::Numeric(_) => SqlType::Numeric(None),
        SqlType::Varchar(_) => SqlType::Varchar(None),
        SqlType::Array(element) => SqlType::Array(Box::new(base(element))),
        other => other.clone(),
    }
}

/// The type of arrays of `element`.
pub(crate) fn array_of(element: SqlType) -> Result<SqlType> {
    match element {
        SqlType::Array(_) => Err(Error::unsupported("multidimensional arrays are not supported")),
        SqlType::System(ty) if ty.array_oid().is_none() => {
            Err(Error::unsupported(format!("arrays of {element} are not supported")))
        }
        element => Ok(SqlType::Array(Box::new(element))),
    }
}

pub(crate) fn is_integer(ty: &SqlType) -> bool {
    matches!(ty, SqlType::SmallInt | SqlType::Integer | SqlType::BigInt)
}

pub(crate) fn is_float(ty: &SqlType) -> bool {
    matches!(ty, SqlType::Real | SqlType::Double)
}

pub(crate) fn is_number(ty: &SqlType) -> bool {
    is_integer(ty) || is_float(ty) || matches!(ty, SqlType::Numeric(_))
}

pub(crate) fn is_string(ty: &SqlType) -> bool {
    use SystemType::{Char, Name};
    matches!(ty, SqlType::Text | SqlType::Varchar(_) | SqlType::System(Name | Char))
}

/// Whether it is `oid`, or a type that prints one as a name.
pub(crate) fn is_object_id(ty: &SqlType) -> bool {
    matches!(ty, SqlType::System(ty) if *ty == SystemType::Oid || ty.is_reference())
}

/// Types that convert into each other unasked, upwards only: the ladder and the rung on it.
pub(super) fn rank(ty: &SqlType) -> Option<(char, u8)> {
    Some(match ty {
        SqlType::SmallInt => ('N', 0),
        SqlType::Integer => ('N', 1),
        SqlType::BigInt => ('N', 2),
        SqlType::Numeric(_) => ('N', 3),
        SqlType::Real => ('N', 4),
        SqlType::Double => ('N', 5),
        SqlType::Date => ('D', 0),
        SqlType::Timestamp => ('D', 1),
        SqlType::TimestampTz => ('D', 2),
        SqlType::Time => ('T', 0),
        SqlType::Interval => ('T', 1),
        SqlType::Text | SqlType::Varchar(_) => ('S', 0),
        _ => return None,
    })
}

/// The type that holds the values of both, if they are of a kind.
pub(crate) fn common(left: &SqlType, right: &SqlType) -> Option<SqlType> {
    match (left, right) {
        _ if left == right => Some(left.clone()),
        (SqlType::Array(left), SqlType::Array(right)) => array_of(common(left, right)?).ok(),
        (SqlType::Varchar(_), SqlType::Varchar(_)) => Some(SqlType::Varchar(None)),
        _ if is_string(left) && is_string(right) => Some(SqlType::Text),
        _ if is_object_id(left) || is_object_id(right) => [left, right]
            .iter()
            .all(|ty| is_object_id(ty) || is_integer(ty))
            .then_some(SqlType::OID),
        _ => {
            let (of_left, of_right) = (rank(left)?, rank(right)?);
            let higher = if of_left >= of_right { left } else { right };
            (of_left.0 == of_right.0).then(|| match higher {
                SqlType::Numeric(_) => numeric::common_type(left, right),
                _ => higher.clone(),
            })
        }
    }
}
