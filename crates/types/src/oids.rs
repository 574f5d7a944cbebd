//! How PostgreSQL's protocol and catalog describe a type: its object id, modifier and size.

use crate::{SqlType, SystemType};

/// Each type with its PostgreSQL object id and that of its array.
const OIDS: [(SqlType, u32, u32); 18] = [
    (SqlType::Boolean, 16, 1000),
    (SqlType::SmallInt, 21, 1005),
    (SqlType::Integer, 23, 1007),
    (SqlType::BigInt, 20, 1016),
    (SqlType::Real, 700, 1021),
    (SqlType::Double, 701, 1022),
    (SqlType::Numeric(None), 1700, 1231),
    (SqlType::Text, 25, 1009),
    (SqlType::Varchar(None), 1043, 1015),
    (SqlType::Bytea, 17, 1001),
    (SqlType::Date, 1082, 1182),
    (SqlType::Time, 1083, 1183),
    (SqlType::Timestamp, 1114, 1115),
    (SqlType::TimestampTz, 1184, 1185),
    (SqlType::Interval, 1186, 1187),
    (SqlType::Uuid, 2950, 2951),
    (SqlType::Json, 114, 199),
    (SqlType::Jsonb, 3802, 3807),
];

/// `character`, which some drivers use for strings and we read as `text`.
const CHARACTER_OIDS: (SqlType, u32, u32) = (SqlType::Text, 1042, 1014);

impl SqlType {
    /// PostgreSQL's object id for the type.
    #[doc(hidden)]
    pub fn oid(&self) -> u32 {
        match (self, self.scalar()) {
            (Self::System(ty), _) => return ty.oid(),
            (_, Self::System(ty)) => return ty.array_oid().unwrap_or(0),
            _ => {}
        }
        let kind = std::mem::discriminant(self.scalar());
        let entry = OIDS.into_iter().find(|(ty, ..)| std::mem::discriminant(ty) == kind);
        entry.map_or(0, |(_, oid, array)| if matches!(self, Self::Array(_)) { array } else { oid })
    }

    /// The type with this PostgreSQL object id, if we have it.
    #[doc(hidden)]
    pub fn from_oid(oid: u32) -> Option<Self> {
        let plain = OIDS.into_iter().chain([CHARACTER_OIDS]);
        let plain = plain.map(|(ty, scalar, array)| (ty, scalar, Some(array)));
        let system = SystemType::all().map(|ty| (Self::System(ty), ty.oid(), ty.array_oid()));
        plain.chain(system).find_map(|(ty, scalar, array)| {
            if Some(oid) == array {
                Some(Self::Array(Box::new(ty)))
            } else {
                (oid == scalar).then_some(ty)
            }
        })
    }

    /// PostgreSQL's type modifier: the declared length, or precision and scale, or else -1.
    #[doc(hidden)]
    pub fn typmod(&self) -> i32 {
        // Modifiers count the four bytes that PostgreSQL stores before a value of variable length.
        const HEADER: i32 = 4;
        match *self.scalar() {
            Self::Varchar(Some(length)) => HEADER.saturating_add_unsigned(length),
            Self::Numeric(Some((precision, scale))) => {
                HEADER + ((i32::from(precision) << 16) | (i32::from(scale) & 0x7ff))
            }
            _ => -1,
        }
    }

    /// The size of the binary form in bytes, or -1 if it varies.
    #[doc(hidden)]
    pub fn size(&self) -> i16 {
        match self {
            Self::Boolean => 1,
            Self::SmallInt => 2,
            Self::Integer | Self::Real | Self::Date => 4,
            Self::BigInt | Self::Double | Self::Time | Self::Timestamp | Self::TimestampTz => 8,
            Self::Interval | Self::Uuid => 16,
            Self::System(ty) => ty.size(),
            _ => -1,
        }
    }
}
