//! What an archive holds and how it is coded.

use std::io::Read;

use crate::format::VERSION;
use crate::scan::{Scan, Segment};
use crate::segment::PageDecoder;
use crate::text::{Dialect, HeaderRow, LINE_END_FIELD, Syntax, member_name};
use crate::{Error, Totals};

/// The header row is sought among this many records.
const RECORDS_READ: usize = 1000;

/// A description of an archive. Its texts are for people, and may change between releases.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The version of the format.
    pub version: u8,
    /// Its rows and sizes.
    pub totals: Totals,
    /// The file's separator and line ends.
    pub dialect: String,
    /// The file's character encoding.
    pub encoding: String,
    /// The most rows in a block.
    pub block_rows: usize,
    /// The number of segments.
    pub segments: u64,
    /// The number of models.
    pub models: u64,
    /// Their size together.
    pub model_bytes: u64,
    /// The columns of the first model.
    pub columns: Vec<ColumnInfo>,
}

/// How one column is coded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ColumnInfo {
    /// Its name in the header or the JSON object, or else its number, as in `#3`.
    pub name: String,
    /// Its models.
    pub model: String,
    /// The other columns that predict it.
    pub parents: Vec<String>,
    /// Its average cost on the rows that the model was trained on.
    pub bits_per_row: f64,
}

/// Reads a whole archive and checks the checksums of all its frames.
pub fn inspect(input: impl Read) -> Result<Info, Error> {
    let scan = Scan::open(input)?;
    let (dialect, encoding) = (scan.header.dialect, scan.header.encoding);
    let (mut segments, mut models, mut model_bytes) = (0, 0, 0);
    let (mut block_rows, mut columns) = (0, Vec::new());
    let end = scan.run(|segment| {
        if segments == 0 {
            columns = describe(&segment, dialect).ok_or_else(|| segment.pages_head.malformed())?;
        }
        segments += 1;
        models += u64::from(segment.new_model_bytes.is_some());
        model_bytes += segment.new_model_bytes.unwrap_or(0) as u64;
        block_rows = block_rows.max(segment.directory.block_records);
        Ok(())
    })?;
    Ok(Info {
        version: VERSION,
        totals: end.totals,
        dialect: dialect.describe(),
        encoding: encoding.describe(),
        block_rows,
        segments,
        models,
        model_bytes,
        columns,
    })
}

fn describe(segment: &Segment, dialect: Dialect) -> Option<Vec<ColumnInfo>> {
    let (mut decoder, mut start) = (PageDecoder::new(dialect), Vec::new());
    let (model, directory) = (segment.model, &segment.directory);
    for page in &directory.pages {
        let page = (page, segment.pages.get(page.bytes.clone())?);
        decoder.decode_page(model, directory, page, &(0..RECORDS_READ), &mut start)?;
    }
    let header = HeaderRow::find(&start, dialect).filter(HeaderRow::has_names);
    let names = header.map(|header| header.cells).unwrap_or_default();
    let label = |field: &[u8]| {
        let text = String::from_utf8_lossy(field);
        let name = match (dialect.syntax, text.parse::<usize>()) {
            _ if field == LINE_END_FIELD => return "(line end)".into(),
            _ if field.is_empty() => return "(other text)".into(),
            (Syntax::JsonLines, _) => member_name(field).unwrap_or(field),
            (Syntax::Delimited { .. }, Ok(number)) => match names.get(number.wrapping_sub(1)) {
                Some(name) if !name.is_empty() => name,
                _ => return format!("#{number}"),
            },
            (Syntax::Delimited { .. }, Err(_)) => field,
        };
        String::from_utf8_lossy(name).into_owned()
    };
    let columns = model.describe().into_iter().map(|field| ColumnInfo {
        name: label(&field.name),
        model: field.model,
        parents: field.parents.iter().map(|name| label(name)).collect(),
        bits_per_row: field.bits_per_row,
    });
    Some(columns.collect())
}
