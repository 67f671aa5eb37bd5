//! The rows of a matrix, in either order, a block at a time.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{BufRead, Read, Seek, SeekFrom};

use knndb::{Element, Schema};

use super::array::{Array, Dtype};
use crate::formats::base::limits::check_claimed_rows;
use crate::formats::base::{Place, ReadError, Reading, Result, Row, Rows, Scalar, excerpt};
use crate::formats::source::{self, Stream};

/// How much of a Fortran-order array is held at once.
const BLOCK_BYTES: usize = 8 << 20;

/// An array that is known to be rows of numbers.
pub struct Matrix {
    pub rows: u64,
    pub columns: usize,
    pub element: Element,
    scalar: Scalar,
    big_endian: bool,
    by_column: bool,
}

impl Matrix {
    pub fn of(array: &Array, reading: Reading) -> Result<Self> {
        let (scalar, big_endian) = match &array.dtype {
            Dtype::Number { scalar, big_endian } => (*scalar, *big_endian),
            Dtype::Unread(why) => return Err(ReadError::file(why)),
            _ => {
                let found = excerpt(&array.type_name);
                return Err(ReadError::file(format!(
                    "expected numbers, found text of dtype {found}; keys go after --keys"
                )));
            }
        };
        let (rows, columns) = match array.shape[..] {
            [columns] => (1, columns),
            [rows, columns] => (rows, columns),
            _ => {
                let found = array.sizes();
                return Err(ReadError::file(format!(
                    "expected shape (rows, dimensions), found {found}; reshape the array"
                )));
            }
        };
        check_claimed_rows(rows)?;
        if !(1..=Schema::MAX_DIMENSIONS as u64).contains(&columns) {
            let limit = Schema::MAX_DIMENSIONS;
            return Err(ReadError::file(format!("expected 1 to {limit} numbers a row, found {columns}")));
        }
        let element = reading.element(scalar.element(), false).map_err(ReadError::file)?;
        Ok(Self { rows, columns: columns as usize, element, scalar, big_endian, by_column: array.by_column })
    }

    fn row_bytes(&self) -> usize {
        self.columns * self.scalar.size()
    }

    /// `found` is how many bytes the file has for the numbers.
    pub fn check_size(&self, found: u64) -> Result<()> {
        let row_bytes = self.row_bytes() as u64;
        match found.cmp(&(self.rows * row_bytes)) {
            Ordering::Less if self.by_column => Err(self.cut_short()),
            Ordering::Less => Err(self.cut_short().near(Place::Row(found / row_bytes + 1))),
            Ordering::Equal => Ok(()),
            Ordering::Greater => Err(self.too_long()),
        }
    }

    fn cut_short(&self) -> ReadError {
        ReadError::file(format!("the file is cut short: its header claims {} rows", self.rows))
    }

    fn too_long(&self) -> ReadError {
        ReadError::file(format!("more data follows the header's {} rows; save one array a file", self.rows))
    }

    /// The stream holds the numbers and nothing more. In Fortran's order they are copied to a temporary file.
    pub fn rows_of_stream(self, input: Stream) -> Result<DenseRows> {
        if self.by_column {
            let length = self.rows * self.row_bytes() as u64;
            return self.rows_of_file(source::spill(input.take(length + 1))?, 0);
        }
        Ok(DenseRows { row: vec![0; self.row_bytes()], matrix: self, order: Order::ByRow(input), index: 0 })
    }

    /// For Fortran's order. The numbers run from `offset` to the end of the file.
    pub fn rows_of_file(self, file: File, offset: u64) -> Result<DenseRows> {
        self.check_size(file.metadata()?.len().saturating_sub(offset))?;
        let order = Order::ByColumn(Block { file, offset, bytes: Vec::new(), first: 0, rows: 0 });
        Ok(DenseRows { row: vec![0; self.row_bytes()], matrix: self, order, index: 0 })
    }
}

enum Order {
    ByRow(Stream),
    ByColumn(Block),
}

/// Rows `first..first + rows` of a Fortran-order array, column after column.
struct Block {
    file: File,
    offset: u64,
    bytes: Vec<u8>,
    first: u64,
    rows: usize,
}

impl Block {
    fn copy_row(&mut self, matrix: &Matrix, index: u64, row: &mut [u8]) -> Result<()> {
        let size = matrix.scalar.size();
        if index == self.first + self.rows as u64 {
            self.first = index;
            self.rows = ((BLOCK_BYTES / row.len()) as u64).min(matrix.rows - index) as usize;
            self.bytes.resize(self.rows * row.len(), 0);
            for (column, run) in (0..).zip(self.bytes.chunks_exact_mut(self.rows * size)) {
                self.file
                    .seek(SeekFrom::Start(self.offset + (column * matrix.rows + index) * size as u64))?;
                self.file.read_exact(run)?;
            }
        }
        let offset = (index - self.first) as usize * size;
        for (number, run) in row.chunks_exact_mut(size).zip(self.bytes.chunks_exact(self.rows * size)) {
            number.copy_from_slice(&run[offset..offset + size]);
        }
        Ok(())
    }
}

pub struct DenseRows {
    matrix: Matrix,
    order: Order,
    row: Vec<u8>,
    index: u64,
}

impl Rows for DenseRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let Self { matrix, row, .. } = self;
        if self.index == matrix.rows {
            if let Order::ByRow(stream) = &mut self.order
                && !stream.fill_buf()?.is_empty()
            {
                return Err(matrix.too_long());
            }
            return Ok(None);
        }
        let place = Place::Row(self.index + 1);
        match &mut self.order {
            Order::ByColumn(block) => block.copy_row(matrix, self.index, row)?,
            Order::ByRow(stream) => {
                if source::fill(stream, row).map_err(|error| ReadError::from(error).near(place))? < row.len()
                {
                    return Err(matrix.cut_short().near(place));
                }
            }
        }
        self.index += 1;
        if matrix.big_endian {
            for number in row.chunks_exact_mut(matrix.scalar.size()) {
                number.reverse();
            }
        }
        let vector = matrix.scalar.decode(row, matrix.element).map_err(|why| ReadError::at(place, why))?;
        Ok(Some(Row::new(place, None, vector)))
    }
}
