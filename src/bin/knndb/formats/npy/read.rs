//! The rows of an `.npy` array, in either order, a block at a time.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{BufRead, Read, Seek, SeekFrom};
use std::path::Path;

use knndb::Element;

use super::super::source::{self, Stream};
use super::super::{Place, ReadError, Reader, Reading, Result, Row, Rows};
use super::header::Header;

/// How much of a Fortran-order array is held at once.
const BLOCK_BYTES: usize = 8 << 20;

pub fn open(path: &Path, reading: Reading) -> Result<Reader> {
    let mut stream = source::stream(path)?;
    let header = Header::read(&mut stream)?;
    let element = reading.element(header.scalar.element(), false).map_err(ReadError::file)?;
    let order = if header.fortran_order {
        let file = source::seekable(path)?;
        check_size(&header, &file)?;
        Order::ByColumn(Block { file, bytes: Vec::new(), first: 0, rows: 0 })
    } else {
        // The size of a gzipped array shows only as it is read.
        if let (file, false) = source::file(path)? {
            check_size(&header, &file)?;
        }
        Order::ByRow(stream)
    };
    let note = format!("format: NumPy array of {} x {}, dtype {}", header.rows, header.columns, header.descr);
    let rows = NpyRows { row: vec![0; header.row_bytes()], header, element, order, index: 0 };
    Ok(Reader { element, notes: vec![note], rows: Box::new(rows) })
}

fn check_size(header: &Header, file: &File) -> Result<()> {
    let (found, row_bytes) =
        (file.metadata()?.len().saturating_sub(header.data_offset), header.row_bytes() as u64);
    match found.cmp(&(header.rows * row_bytes)) {
        Ordering::Less if header.fortran_order => Err(cut_short(header)),
        Ordering::Less => Err(cut_short(header).near(Place::Row(found / row_bytes + 1))),
        Ordering::Equal => Ok(()),
        Ordering::Greater => Err(too_long(header)),
    }
}

fn cut_short(header: &Header) -> ReadError {
    ReadError::file(format!("the file is cut short: its header claims {} rows", header.rows))
}

fn too_long(header: &Header) -> ReadError {
    ReadError::file(format!("more data follows the header's {} rows; save one array a file", header.rows))
}

enum Order {
    ByRow(Stream),
    ByColumn(Block),
}

/// Rows `first..first + rows` of a Fortran-order array, column after column.
struct Block {
    file: File,
    bytes: Vec<u8>,
    first: u64,
    rows: usize,
}

impl Block {
    fn copy_row(&mut self, header: &Header, index: u64, row: &mut [u8]) -> Result<()> {
        let size = header.scalar.size();
        if index == self.first + self.rows as u64 {
            self.first = index;
            self.rows = ((BLOCK_BYTES / row.len()) as u64).min(header.rows - index) as usize;
            self.bytes.resize(self.rows * row.len(), 0);
            for (column, run) in (0..).zip(self.bytes.chunks_exact_mut(self.rows * size)) {
                self.file.seek(SeekFrom::Start(
                    header.data_offset + (column * header.rows + index) * size as u64,
                ))?;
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

struct NpyRows {
    header: Header,
    element: Element,
    order: Order,
    row: Vec<u8>,
    index: u64,
}

impl Rows for NpyRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let Self { header, row, .. } = self;
        if self.index == header.rows {
            if let Order::ByRow(stream) = &mut self.order
                && !stream.fill_buf()?.is_empty()
            {
                return Err(too_long(header));
            }
            return Ok(None);
        }
        let place = Place::Row(self.index + 1);
        match &mut self.order {
            Order::ByColumn(block) => block.copy_row(header, self.index, row)?,
            Order::ByRow(stream) => {
                if source::fill(stream, row).map_err(|error| ReadError::from(error).near(place))? < row.len()
                {
                    return Err(cut_short(header).near(place));
                }
            }
        }
        self.index += 1;
        if header.big_endian {
            row.chunks_exact_mut(header.scalar.size()).for_each(<[u8]>::reverse);
        }
        let vector = header.scalar.decode(row, self.element).map_err(|why| ReadError::at(place, why))?;
        Ok(Some(Row { place, key: None, vector, payload: None }))
    }
}
