//! Users' functions and aggregates as PostgreSQL would describe them.

use datafusion::logical_expr::ident;
use freshet_types::SqlType;

use super::reference::quoted;
use super::{Viewpoint, oid};
use crate::catalog::{Function, PUBLIC_SCHEMA};
use crate::parse::FunctionBody;
use crate::postgres::{Operand, builtin_name, functions};

impl Viewpoint {
    pub(super) fn function(&self, oid: u32) -> Option<&Function> {
        self.catalog.functions().map(AsRef::as_ref).find(|it| oid::of_function(&it.name) == oid)
    }

    /// The type of a call. That of an aggregate is its final function's, if it has one.
    pub(super) fn result_type(&self, function: &Function) -> SqlType {
        let state = function.returns.clone();
        let FunctionBody::Fold { finish: Some(finish), .. } = &function.body else { return state };
        if let Some(finish) = self.catalog.function(finish) {
            return finish.returns.clone();
        }
        let argument = Operand::Typed(ident("state"), state.clone());
        let call = functions::call(&builtin_name(finish), vec![argument]);
        call.and_then(Operand::settle).map_or(state, |(_, ty)| ty)
    }
}

/// Its parameters as its definition lists them.
pub(super) fn parameter_list(function: &Function) -> String {
    let parameter = |(name, ty): &(Option<String>, SqlType)| match name {
        Some(name) => format!("{} {ty}", quoted(name)),
        None => ty.to_string(),
    };
    function.parameters.iter().map(parameter).collect::<Vec<_>>().join(", ")
}

/// The `RETURN` that computes it, unless it is an aggregate.
pub(super) fn body(function: &Function) -> Option<String> {
    let FunctionBody::Return(value) = &function.body else { return None };
    Some(format!("RETURN {value}"))
}

/// The statement that would make it, unless it is an aggregate.
pub(super) fn definition(function: &Function) -> Option<String> {
    let (name, parameters) = (quoted(&function.name), parameter_list(function));
    let strict = if function.is_strict { " STRICT\n" } else { "" };
    Some(format!(
        "CREATE OR REPLACE FUNCTION {PUBLIC_SCHEMA}.{name}({parameters})\n RETURNS {}\n LANGUAGE \
         sql\n{strict}{}\n",
        function.returns,
        body(function)?
    ))
}
