//! A model explained field by field.

use crate::row::{Body, Node, RowModel};
use crate::value::Splitter;

/// How one field is coded, and how well that worked on the sample.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldReport {
    /// The field's name. A member of a JSON or serialized value is `field.member`; the fields that have no
    /// column of their own share `(other names)` and `(other values)`.
    pub name: Vec<u8>,
    /// Its models in the order in which they are tried, such as `categorical(16) + markov`.
    pub model: String,
    /// The fields that predict it.
    pub parents: Vec<Vec<u8>>,
    /// Its average cost over all rows, with or without the field. Includes its members.
    pub bits_per_row: f64,
    /// The share of its values that its main model had to pass on to a fallback.
    pub escape_rate: f64,
}

/// `None` for a part that is not reported.
type Name = Option<Vec<u8>>;
/// Names the member that follows some glue, given its column's number.
type Naming = fn(&Splitter, u16, &[u8]) -> Name;

pub(crate) fn describe(rows: &RowModel) -> Vec<FieldReport> {
    describe_with(rows, |splitter, _, glue| {
        splitter.member_name(glue).map(Vec::from)
    })
}

/// A learned mark is any text that recurs, so the word that passes for a name may be a value.
pub(crate) fn describe_without_values(rows: &RowModel) -> Vec<FieldReport> {
    describe_with(rows, |splitter, column, glue| {
        let name = splitter.member_name(glue)?;
        Some(match splitter {
            Splitter::JsonObject | Splitter::JsonTuples(_) => name.into(),
            _ => format!("(part {})", u32::from(column) + 1).into(),
        })
    })
}

fn describe_with(rows: &RowModel, naming: Naming) -> Vec<FieldReport> {
    let mut reports = Vec::new();
    add_rows(
        rows,
        &|_, name| Some(name.into()),
        naming,
        1.0,
        &mut reports,
    );
    for (node, name) in rows.others.iter().zip(["(other names)", "(other values)"]) {
        if node.score.bits_per_row > 0.0 {
            reports.push(report(node, name.into(), Vec::new(), 1.0));
        }
    }
    reports
}

fn report(node: &Node, name: Vec<u8>, parents: Vec<Vec<u8>>, share: f64) -> FieldReport {
    let difference = if node.links.base.is_some() {
        "difference: "
    } else {
        ""
    };
    FieldReport {
        name,
        model: format!("{difference}{}", node.column.describe()),
        parents,
        bits_per_row: share * f64::from(node.score.bits_per_row),
        escape_rate: node.score.escape_rate.into(),
    }
}

/// `share` is how many of these rows there are for each row of the sample.
fn add_rows(
    rows: &RowModel,
    label: &dyn Fn(u16, &[u8]) -> Name,
    naming: Naming,
    share: f64,
    reports: &mut Vec<FieldReport>,
) {
    let name_of = |column: u16| label(column, rows.layout.names.get(column.into()));
    for column in rows.layout.columns_as_written() {
        let (node, Some(name)) = (&rows.nodes[usize::from(column)], name_of(column)) else {
            continue;
        };
        let mut parents: Vec<_> = node.links.columns().filter_map(name_of).collect();
        parents.sort();
        parents.dedup();
        reports.push(report(node, name.clone(), parents, share));
        add_members(node, &name, naming, share, reports);
    }
}

/// Adds the named parts of the values of the field `name`.
fn add_members(
    node: &Node,
    name: &[u8],
    naming: Naming,
    share: f64,
    reports: &mut Vec<FieldReport>,
) {
    let share = share * f64::from(node.score.record_share);
    let mut body = node.column.bodies.first();
    while let Some(Body::Counted(counted)) = body {
        body = Some(&counted.payload);
    }
    match body {
        Some(Body::Record(splitter, members)) => {
            let dot: &[u8] = if name.is_empty() { b"" } else { b"." };
            let label =
                |column, glue: &[u8]| Some([name, dot, &naming(splitter, column, glue)?].concat());
            add_rows(members, &label, naming, share, reports);
        }
        Some(Body::Mixture(mixture)) => {
            for kind in &mixture.kinds {
                add_members(kind, name, naming, share, reports);
            }
        }
        _ => {}
    }
}
