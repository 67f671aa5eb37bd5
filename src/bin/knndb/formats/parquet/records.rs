//! A file's records, a row group after another.
//!
//! A vector column that holds lists of floats, the usual shape of embeddings, is read straight from its
//! pages. That is ten times as fast as assembling it into records, as is done for every other column.

use std::fs::File;
use std::rc::Rc;
use std::sync::Arc;

use parquet::basic::Type as Physical;
use parquet::bloom_filter::Sbbf;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReader;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::record::reader::{ReaderIter, RowIter, TreeBuilder};
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::cells::cell;
use super::levels::RowLength;
use crate::formats::columns::cell::Cell;

/// Rows decoded at once from each column.
const BATCH_ROWS: usize = 64;

pub struct Decoder {
    file: Rc<SerializedFileReader<File>>,
    /// The columns that are assembled, and their types in the file's own schema.
    assembled: Arc<SchemaDescriptor>,
    declared: Vec<TypePtr>,
    /// The positions of the column that is read apart: at the top level, and among the leaves.
    apart: Option<(usize, usize)>,
    next_group: usize,
    group: Option<(ReaderIter, Option<ColumnReader>)>,
}

impl Decoder {
    /// `lists` is the position of the top-level column that holds the vectors as lists, if one does.
    pub fn new(file: Rc<SerializedFileReader<File>>, declared: &Type, lists: Option<usize>) -> Result<Self> {
        let schema = file.metadata().file_metadata().schema_descr();
        let holds_floats = |&leaf: &usize| {
            Some(schema.get_column_root_idx(leaf)) == lists
                && matches!(schema.column(leaf).physical_type(), Physical::FLOAT | Physical::DOUBLE)
        };
        let apart = lists.zip((0..schema.num_columns()).find(holds_floats));
        let (mut fields, mut declared) =
            (schema.root_schema().get_fields().to_vec(), declared.get_fields().to_vec());
        if let Some((at, _)) = apart {
            fields.remove(at);
            declared.remove(at);
        }
        let root = Type::group_type_builder(schema.name()).with_fields(fields).build()?;
        let assembled = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        Ok(Self { file, assembled, declared, apart, next_group: 0, group: None })
    }

    pub fn next_record(&mut self) -> Result<Option<Vec<Cell>>> {
        loop {
            if let Some((rows, column)) = &mut self.group
                && let Some(row) = rows.next()
            {
                let row = row?;
                let fields = row.get_column_iter().zip(&self.declared);
                let mut cells =
                    Vec::from_iter(fields.map(|((_, field), declared)| cell(field, Some(declared))));
                if let (Some(column), Some((at, _))) = (column, self.apart) {
                    cells.insert(at, read_list(column)?);
                }
                return Ok(Some(cells));
            }
            if self.next_group == self.file.num_row_groups() {
                return Ok(None);
            }
            let group = Group(self.file.get_row_group(self.next_group)?);
            self.next_group += 1;
            if group.metadata().num_rows() > 0 {
                let rows =
                    TreeBuilder::new().with_batch_size(BATCH_ROWS).as_iter(self.assembled.clone(), &group)?;
                self.group =
                    Some((rows, self.apart.map(|(_, leaf)| group.get_column_reader(leaf)).transpose()?));
            }
        }
    }
}

/// A list that is null or empty, or holds a null, is given as a null.
fn read_list(column: &mut ColumnReader) -> Result<Cell> {
    let (definitions, repetitions) = (Some(&mut Vec::new()), Some(&mut Vec::new()));
    let ((records, values, levels), list) = match column {
        ColumnReader::FloatColumnReader(column) => {
            let mut numbers = Vec::new();
            (column.read_records(1, definitions, repetitions, &mut numbers)?, Cell::Singles(numbers))
        }
        ColumnReader::DoubleColumnReader(column) => {
            let mut numbers = Vec::new();
            (column.read_records(1, definitions, repetitions, &mut numbers)?, Cell::Doubles(numbers))
        }
        _ => ((0, 0, 0), Cell::Null),
    };
    if records == 0 {
        return Err(ParquetError::EOF("the column of vectors ends before the others".into()));
    }
    // A null takes a level, and no value.
    Ok(if values == levels { list } else { Cell::Null })
}

/// A row group whose columns give [`FullPages`].
struct Group<'a>(Box<dyn RowGroupReader + 'a>);

impl RowGroupReader for Group<'_> {
    fn metadata(&self) -> &RowGroupMetaData {
        self.0.metadata()
    }

    fn num_columns(&self) -> usize {
        self.0.num_columns()
    }

    fn get_column_page_reader(&self, column: usize) -> Result<Box<dyn PageReader>> {
        let row_length = RowLength::new(self.metadata().column(column).column_descr().max_rep_level());
        Ok(Box::new(FullPages { pages: self.0.get_column_page_reader(column)?, row_length }))
    }

    fn get_column_bloom_filter(&self, column: usize) -> Option<&Sbbf> {
        self.0.get_column_bloom_filter(column)
    }

    fn get_row_iter(&self, projection: Option<Type>) -> Result<RowIter<'_>> {
        RowIter::from_row_group(projection, self)
    }
}

/// A column's pages, without those that hold no values. pyarrow sometimes writes one in the middle of a
/// column, and the decoder would take it for the end.
struct FullPages {
    pages: Box<dyn PageReader>,
    row_length: RowLength,
}

impl PageReader for FullPages {
    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        loop {
            match self.pages.peek_next_page()? {
                Some(PageMetadata { num_levels: Some(0), is_dict: false, .. }) => {
                    self.pages.skip_next_page()?
                }
                page => return Ok(page),
            }
        }
    }

    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.peek_next_page()?;
        let page = self.pages.get_next_page()?;
        if let Some(page) = &page {
            self.row_length.check(page)?;
        }
        Ok(page)
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.peek_next_page()?;
        self.pages.skip_next_page()
    }
}

impl Iterator for FullPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
