//! Types as PostgreSQL has them: the rows of `pg_type`.
//!
//! Beside ours there are `bpchar` and a few pseudo-types, which tools' queries name.

use freshet_types::SqlType;

/// The type of a quoted literal.
pub(super) const UNKNOWN: u32 = 705;

/// The collations: the default, and that of `name`.
pub(super) const DEFAULT_COLLATION: u32 = 100;
pub(super) const C_COLLATION: u32 = 950;

/// The functions that read and write types count from here, and their operator classes from there.
const FIRST_ROUTINE: u32 = 8000;
const FIRST_OPERATOR_CLASS: u32 = 10_000;

/// What follows a type's stem in the names of its input, output, receive and send functions.
pub(super) const DIRECTIONS: [&str; 4] = ["in", "out", "recv", "send"];

/// Of a type that is no array: its id, its array's, its name, its size, the stem of its
/// functions, and three letters for its category, alignment and storage.
type Facts = (u32, u32, &'static str, i16, &'static str, &'static [u8; 3]);

const SCALARS: &[Facts] = &[
    (16, 1000, "bool", 1, "bool", b"Bcp"),
    (17, 1001, "bytea", -1, "bytea", b"Uix"),
    (18, 1002, "char", 1, "char", b"Zcp"),
    (19, 1003, "name", 64, "name", b"Scp"),
    (20, 1016, "int8", 8, "int8", b"Ndp"),
    (21, 1005, "int2", 2, "int2", b"Nsp"),
    (22, 1006, "int2vector", -1, "int2vector", b"Aip"),
    (23, 1007, "int4", 4, "int4", b"Nip"),
    (24, 1008, "regproc", 4, "regproc", b"Nip"),
    (25, 1009, "text", -1, "text", b"Six"),
    (26, 1028, "oid", 4, "oid", b"Nip"),
    (28, 1011, "xid", 4, "xid", b"Uip"),
    (30, 1013, "oidvector", -1, "oidvector", b"Aip"),
    (114, 199, "json", -1, "json_", b"Uix"),
    (194, 0, "pg_node_tree", -1, "pg_node_tree_", b"Zix"),
    (700, 1021, "float4", 4, "float4", b"Nip"),
    (701, 1022, "float8", 8, "float8", b"Ndp"),
    (UNKNOWN, 0, "unknown", -2, "unknown", b"Xcp"),
    (1033, 1034, "aclitem", 12, "aclitem", b"Uip"),
    (1042, 1014, "bpchar", -1, "bpchar", b"Six"),
    (1043, 1015, "varchar", -1, "varchar", b"Six"),
    (1082, 1182, "date", 4, "date_", b"Dip"),
    (1083, 1183, "time", 8, "time_", b"Ddp"),
    (1114, 1115, "timestamp", 8, "timestamp_", b"Ddp"),
    (1184, 1185, "timestamptz", 8, "timestamptz_", b"Ddp"),
    (1186, 1187, "interval", 16, "interval_", b"Tdp"),
    (1700, 1231, "numeric", -1, "numeric_", b"Nim"),
    (2202, 2207, "regprocedure", 4, "regprocedure", b"Nip"),
    (2205, 2210, "regclass", 4, "regclass", b"Nip"),
    (2206, 2211, "regtype", 4, "regtype", b"Nip"),
    (2249, 0, "record", -1, "record_", b"Pdx"),
    (2275, 0, "cstring", -2, "cstring_", b"Pcp"),
    (2278, 0, "void", 4, "void_", b"Pip"),
    (2279, 0, "trigger", 4, "trigger_", b"Pip"),
    (2281, 0, "internal", 8, "internal_", b"Pdp"),
    (2950, 2951, "uuid", 16, "uuid_", b"Ucp"),
    (3802, 3807, "jsonb", -1, "jsonb_", b"Uix"),
    (4089, 4090, "regnamespace", 4, "regnamespace", b"Nip"),
    (4096, 4097, "regrole", 4, "regrole", b"Nip"),
];

/// The other names that SQL has for some of them.
const ALIASES: [(&str, &str); 6] = [
    ("int", "int4"),
    ("float", "float8"),
    ("decimal", "numeric"),
    ("dec", "numeric"),
    ("char", "bpchar"),
    ("char varying", "varchar"),
];

/// A type, or the array of one.
#[derive(Clone, Copy)]
pub(super) struct Type {
    /// Its place in [`SCALARS`].
    at: usize,
    pub is_array: bool,
}

impl Type {
    pub fn all() -> impl Iterator<Item = Self> {
        let scalars = (0..SCALARS.len()).map(|at| Self { at, is_array: false });
        scalars.clone().chain(scalars.filter_map(Self::array))
    }

    pub fn with_oid(oid: u32) -> Option<Self> {
        let at = SCALARS.iter().position(|it| oid != 0 && (it.0 == oid || it.1 == oid))?;
        Some(Self { at, is_array: SCALARS[at].1 == oid })
    }

    /// The type whose `typname` is `name`, or unless that `is_quoted`, that SQL calls so.
    pub fn named(name: &str, is_quoted: bool) -> Option<Self> {
        let alias = ALIASES.iter().find(|(alias, _)| *alias == name && !is_quoted);
        let name = alias.map_or(name, |(_, meant)| meant);
        Self::all().find(|ty| ty.name() == name || (!is_quoted && ty.spelling(None) == name))
    }

    pub fn array(self) -> Option<Self> {
        (SCALARS[self.at].1 != 0).then_some(Self { is_array: true, ..self })
    }

    pub fn oid(self) -> u32 {
        if self.is_array { SCALARS[self.at].1 } else { SCALARS[self.at].0 }
    }

    pub fn name(self) -> String {
        format!("{}{}", if self.is_array { "_" } else { "" }, SCALARS[self.at].2)
    }

    /// The type that a subscript gives, or 0.
    pub fn element(self) -> u32 {
        match SCALARS[self.at] {
            (scalar, ..) if self.is_array => scalar,
            (_, _, "name", ..) => 18,
            (_, _, "int2vector", ..) => 21,
            (_, _, "oidvector", ..) => 26,
            _ => 0,
        }
    }

    pub fn size(self) -> i16 {
        if self.is_array { -1 } else { SCALARS[self.at].3 }
    }

    pub fn is_by_value(self) -> bool {
        (1..=8).contains(&self.size())
    }

    /// Its category, alignment and storage.
    pub fn letters(self) -> [char; 3] {
        match SCALARS[self.at].5.map(char::from) {
            [_, alignment, _] if self.is_array => {
                ['A', if alignment == 'd' { 'd' } else { 'i' }, 'x']
            }
            letters => letters,
        }
    }

    pub fn is_pseudo(self) -> bool {
        matches!(self.letters(), ['P' | 'X', ..])
    }

    pub fn collation(self) -> u32 {
        match SCALARS[self.at].2 {
            "name" => C_COLLATION,
            "text" | "varchar" | "bpchar" | "pg_node_tree" => DEFAULT_COLLATION,
            _ => 0,
        }
    }

    /// The id and name of its function for one of [`DIRECTIONS`]. Drivers choose codecs by these.
    pub fn routine(self, direction: usize) -> (u32, String) {
        let (at, stem) =
            if self.is_array { (0, "array_") } else { (self.at + 1, SCALARS[self.at].4) };
        let oid = FIRST_ROUTINE + (at * DIRECTIONS.len() + direction) as u32;
        (oid, format!("{stem}{}", DIRECTIONS[direction]))
    }

    /// The id and name of the operator class that an index on it has.
    pub fn operator_class(self) -> (u32, String) {
        let (at, name) =
            if self.is_array { (0, "array") } else { (self.at + 1, SCALARS[self.at].2) };
        (FIRST_OPERATOR_CLASS + at as u32, format!("{name}_ops"))
    }

    /// Its name in SQL, with the length or the precision and scale that `modifier` gives.
    pub fn spelling(self, modifier: Option<i32>) -> String {
        let (oid, _, name, ..) = SCALARS[self.at];
        // A modifier counts the four bytes that PostgreSQL stores before a value.
        let given = modifier.and_then(|it| it.checked_sub(4)).filter(|it| *it >= 0);
        let scalar = match (name, given) {
            ("bpchar", Some(length)) => format!("character({length})"),
            ("bpchar", None) => if modifier.is_some() { name } else { "character" }.to_owned(),
            ("varchar", Some(length)) => format!("character varying({length})"),
            ("numeric", Some(both)) => format!("numeric({},{})", both >> 16, both << 21 >> 21),
            _ => SqlType::from_oid(oid).map_or_else(|| name.to_owned(), |ty| ty.to_string()),
        };
        if self.is_array { scalar + "[]" } else { scalar }
    }
}

/// The id and name of every function that reads or writes a type.
pub(super) fn routines() -> impl Iterator<Item = (u32, String)> {
    Type::all().flat_map(|ty| (0..DIRECTIONS.len()).map(move |direction| ty.routine(direction)))
}

/// The name of the function with this id, if it reads or writes a type.
pub(super) fn routine_name(oid: u32) -> Option<String> {
    let offset = oid.checked_sub(FIRST_ROUTINE)? as usize;
    let ty = match offset / DIRECTIONS.len() {
        0 => Type { at: 0, is_array: true },
        after if after <= SCALARS.len() => Type { at: after - 1, is_array: false },
        _ => return None,
    };
    Some(ty.routine(offset % DIRECTIONS.len()).1)
}
