//! SQL text that knows how it could be simpler.
//!
//! The generator marks what a piece may be replaced with, and which lists may lose an item. A
//! simpler text need not be valid, since PostgreSQL weeds those out, but if it is valid it must
//! still have only one right answer: what makes an order total is therefore never marked.

use std::fmt;
use std::rc::Rc;

/// A statement, or a piece of one.
#[derive(Clone)]
pub struct Sql(Rc<Node>);

#[derive(Clone)]
struct Node {
    form: Form,
    parts: Vec<Sql>,
    stand_ins: Vec<Sql>,
    is_query: bool,
}

#[derive(Clone)]
enum Form {
    /// Text with a `?` for each part.
    Template(String),
    /// Parts with this between them, of which all but one may go.
    List(&'static str),
}

/// `template` with its question marks replaced by `parts`.
pub fn fill(template: impl Into<String>, parts: impl IntoIterator<Item = Sql>) -> Sql {
    Sql::new(Form::Template(template.into()), parts)
}

/// Text that stays as it is.
pub fn text(text: impl Into<String>) -> Sql {
    fill(text, [])
}

/// A list that may lose items.
pub fn list(separator: &'static str, items: impl IntoIterator<Item = Sql>) -> Sql {
    Sql::new(Form::List(separator), items)
}

/// A clause that may be left out, if there is one.
pub fn clause(template: &str, part: Option<Sql>) -> Sql {
    part.map_or(text(""), |part| fill(template, [part]).or(text("")))
}

impl Sql {
    fn new(form: Form, parts: impl IntoIterator<Item = Sql>) -> Sql {
        let parts = parts.into_iter().collect();
        Sql(Rc::new(Node { form, parts, stand_ins: Vec::new(), is_query: false }))
    }

    fn edited(mut self, edit: impl FnOnce(&mut Node)) -> Sql {
        edit(Rc::make_mut(&mut self.0));
        self
    }

    /// Lets `simpler` stand in for this.
    pub fn or(self, simpler: Sql) -> Sql {
        self.edited(|node| node.stand_ins.push(simpler))
    }

    /// Lets any of its parts stand in for this.
    pub fn or_a_part(self) -> Sql {
        self.edited(|node| node.stand_ins.extend(node.parts.clone()))
    }

    /// Marks this as a query, which may stand in for the whole query that it is in.
    pub fn into_query(self) -> Sql {
        self.edited(|node| node.is_query = true)
    }

    /// The queries inside this one.
    pub fn subqueries(&self) -> Vec<Sql> {
        let within =
            |part: &Sql| part.0.is_query.then(|| part.clone()).into_iter().chain(part.subqueries());
        self.0.parts.iter().flat_map(within).collect()
    }

    /// Every text that is one step simpler, the largest steps first.
    pub fn simplifications(&self) -> Vec<Sql> {
        let Node { form, parts, stand_ins, .. } = &*self.0;
        let mut found = stand_ins.clone();
        if matches!(form, Form::List(_)) && parts.len() > 1 {
            let without = |at| self.clone().edited(|node| drop(node.parts.remove(at)));
            found.extend((0..parts.len()).map(without));
        }
        for (at, part) in parts.iter().enumerate() {
            let with = |simpler| self.clone().edited(|node| node.parts[at] = simpler);
            found.extend(part.simplifications().into_iter().map(with));
        }
        found
    }
}

impl fmt::Display for Sql {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let parts = &self.0.parts;
        match &self.0.form {
            Form::Template(template) => {
                for (at, piece) in template.split('?').enumerate() {
                    f.write_str(piece)?;
                    parts.get(at).map_or(Ok(()), |part| part.fmt(f))?;
                }
                Ok(())
            }
            Form::List(separator) => {
                f.write_str(&parts.iter().map(Sql::to_string).collect::<Vec<_>>().join(separator))
            }
        }
    }
}
