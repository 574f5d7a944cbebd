//! Scalar functions: finding the one that a call means.
//!
//! A name is looked for in three places: among the constructs that take any type, in the tables of
//! [`Overload`]s, which have PostgreSQL's signatures, and last in DataFusion's library. To add a
//! function, add a line to the table of its subject.

mod arrays;
mod buckets;
mod bytes;
mod digits;
mod format;
mod math;
mod names;
mod number_template;
mod polymorphic;
mod rounding;
mod sleep;
mod split;
mod strings;

use arrow::array::ArrayRef;
use freshet_types::{Error, Result, SqlState, SqlType, nearest};

pub(crate) use self::names::quote_ident;
pub(super) use self::number_template::ordinal_suffix;
use super::builtin::apply;
use super::datetime::{SessionZone, apply_in_zone};
use super::operators::no_operator;
use super::types::{base, is_string};
use super::{Coercion, Operand, datetime, json, library, pattern};

/// A function for one list of parameter types. Among those of one name that fit a call equally
/// well, the first listed wins.
pub(super) struct Overload {
    name: &'static str,
    parameters: &'static [SqlType],
    /// How many of the last parameters a call may leave out.
    optional: usize,
    /// The parameter that takes an array of its listed type, which a constant cannot spell.
    array_at: Option<usize>,
    body: Body,
}

enum Body {
    Kernel(SqlType, fn(&[ArrayRef]) -> Result<ArrayRef>),
    Zoned(SqlType, fn(&[ArrayRef], &SessionZone) -> Result<ArrayRef>),
    Rewrite(fn(Vec<Operand>) -> Result<Operand>),
    Library,
}

/// A function computed by a kernel of our own.
pub(super) const fn kernel(
    name: &'static str,
    parameters: &'static [SqlType],
    result: SqlType,
    kernel: fn(&[ArrayRef]) -> Result<ArrayRef>,
) -> Overload {
    Overload::new(name, parameters, Body::Kernel(result, kernel))
}

/// A function whose kernel needs the time zone.
pub(super) const fn zoned(
    name: &'static str,
    parameters: &'static [SqlType],
    result: SqlType,
    kernel: fn(&[ArrayRef], &SessionZone) -> Result<ArrayRef>,
) -> Overload {
    Overload::new(name, parameters, Body::Zoned(result, kernel))
}

/// A function that builds its own expression. Numeric arguments keep their precision and scale.
pub(super) const fn rewrite(
    name: &'static str,
    parameters: &'static [SqlType],
    rewrite: fn(Vec<Operand>) -> Result<Operand>,
) -> Overload {
    Overload::new(name, parameters, Body::Rewrite(rewrite))
}

/// A function that DataFusion has under the same name, and computes as PostgreSQL does.
const fn borrowed(name: &'static str, parameters: &'static [SqlType]) -> Overload {
    Overload::new(name, parameters, Body::Library)
}

fn overloads() -> impl Iterator<Item = &'static Overload> {
    // Text comes before bytes, and times before numbers, for a literal that could be either.
    let general = [math::FUNCTIONS, pattern::FUNCTIONS, strings::FUNCTIONS, bytes::FUNCTIONS];
    let numbers = [buckets::FUNCTIONS, digits::FUNCTIONS, rounding::FUNCTIONS];
    let others = [names::FUNCTIONS, sleep::FUNCTIONS, split::FUNCTIONS];
    general
        .into_iter()
        .chain(datetime::FUNCTIONS)
        .chain(json::FUNCTIONS)
        .chain(numbers)
        .chain(others)
        .flatten()
}

/// `name(arguments)`.
pub(crate) fn call(name: &str, arguments: Vec<Operand>) -> Result<Operand> {
    if let Some(result) = polymorphic::call(name, &arguments) {
        return result;
    }
    let mut named = overloads().filter(|overload| overload.name == name).peekable();
    if named.peek().is_none() {
        return library::call(name, arguments);
    }
    let fitting = named.filter_map(|overload| Some((overload.distance(&arguments)?, overload)));
    match fitting.min_by_key(|(distance, _)| *distance) {
        Some((_, overload)) => overload.call(arguments),
        None => Err(no_function(name, &arguments)),
    }
}

/// An operator that stands for the function `name`.
pub(super) fn operator(name: &str, left: Operand, symbol: &str, right: Operand) -> Result<Operand> {
    let missing = no_operator(&left, symbol, &right);
    call(name, vec![left, right])
        .map_err(|error| if error.state() == missing.state() { missing } else { error })
}

impl Overload {
    const fn new(name: &'static str, parameters: &'static [SqlType], body: Body) -> Self {
        Self { name, parameters, optional: 0, array_at: None, body }
    }

    /// Lets a call leave out the last `count` parameters.
    pub(super) const fn optional(mut self, count: usize) -> Self {
        self.optional = count;
        self
    }

    /// Makes the parameter at `index` an array.
    pub(super) const fn with_array_at(mut self, index: usize) -> Self {
        self.array_at = Some(index);
        self
    }

    fn parameters(&self) -> impl Iterator<Item = SqlType> {
        self.parameters.iter().cloned().enumerate().map(|(index, ty)| match self.array_at {
            Some(at) if at == index => SqlType::Array(ty.into()),
            _ => ty,
        })
    }

    /// How many of the arguments would need converting, if all can be.
    fn distance(&self, arguments: &[Operand]) -> Option<usize> {
        let pairs = || arguments.iter().zip(self.parameters());
        let most = self.parameters.len();
        let fits = (most - self.optional..=most).contains(&arguments.len())
            && pairs()
                .all(|(argument, parameter)| argument.converts_to(&parameter, Coercion::Implicit));
        let differs = |ty: &SqlType, parameter: &SqlType| base(ty) != *parameter && !is_string(ty);
        fits.then(|| {
            pairs()
                .filter(|(argument, parameter)| {
                    argument.ty().is_some_and(|ty| differs(ty, parameter))
                })
                .count()
        })
    }

    fn call(&'static self, arguments: Vec<Operand>) -> Result<Operand> {
        let convert = |(argument, parameter): (Operand, SqlType)| match parameter {
            SqlType::Numeric(_) => Ok(super::arithmetic::to_numeric(argument)?.0),
            _ => argument.coerce(&parameter),
        };
        let arguments: Vec<_> =
            arguments.into_iter().zip(self.parameters()).map(convert).collect::<Result<_>>()?;
        match &self.body {
            Body::Kernel(result, kernel) => apply(self.name, arguments, result.clone(), *kernel),
            Body::Zoned(result, kernel) => {
                apply_in_zone(self.name, arguments, result.clone(), *kernel)
            }
            Body::Rewrite(rewrite) => rewrite(arguments),
            Body::Library => library::call(self.name, arguments),
        }
    }
}

/// The error for a call that nothing fits.
pub(crate) fn no_function(name: &str, arguments: &[Operand]) -> Error {
    let types: Vec<_> = arguments.iter().map(Operand::type_name).collect();
    Error::new(
        SqlState::UNDEFINED_FUNCTION,
        format!("function {name}({}) does not exist", types.join(", ")),
    )
    .with_hint("No function has this name and these argument types. A cast may help.")
}

/// Whether `name` is that of a built-in function of any kind.
pub(crate) fn exists(name: &str) -> bool {
    overloads().map(|overload| overload.name).chain(library::names()).any(|known| known == name)
        || (0..=2)
            .any(|count| polymorphic::call(name, &vec![Operand::Literal(None); count]).is_some())
        || super::aggregates::is_aggregate(name)
        || super::series::returns_set(name)
        || super::system::exists(name)
}

/// The function whose name `name` may be a slip for, unless it is the name of one.
pub(crate) fn suggestion(name: &str) -> Option<&'static str> {
    let mut names: Vec<_> =
        overloads().map(|overload| overload.name).chain(library::names()).collect();
    names.sort_unstable();
    if names.contains(&name) { None } else { nearest(name, names) }
}
