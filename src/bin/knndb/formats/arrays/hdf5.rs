//! HDF5, as h5py and the public benchmarks write it. A dataset is read a window of rows at a time.

use std::collections::HashSet;
use std::io::{self, BufRead, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::error::{Error, Result as Decoded};
use hdf5_reader::group::Group;
use hdf5_reader::{
    ByteOrder, Dataset, Datatype, FileStorage, H5Type, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem,
    StringSize, VarLenKind,
};

use super::array::{Array, Dtype};
use super::bundle::{self, Bundle};
use super::sparse;
use crate::formats::base::limits::{MAX_ARRAYS, MAX_METADATA_BYTES, MAX_NESTING, check_unpacked};
use crate::formats::base::{Hints, ReadError, Reader, Result, Scalar, guarded};
use crate::formats::source::{self, Stream};

const FORMAT: &str = "HDF5";
/// A window has about this many bytes, or one row of chunks if that has more but is within the next limit.
const WINDOW_BYTES: u64 = 8 << 20;
const MAX_CHUNK_BYTES: u64 = 128 << 20;

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let file = source::seekable(path)?;
    let mut datasets =
        Datasets { file_bytes: file.metadata()?.len(), datasets: Vec::new(), arrays: Vec::new() };
    guarded(FORMAT, || {
        let options = OpenOptions::default()
            .with_chunk_cache_bytes(WINDOW_BYTES as usize)
            .with_max_chunk_bytes(MAX_CHUNK_BYTES as usize)
            .with_max_object_header_bytes(MAX_METADATA_BYTES as usize);
        let storage = Arc::new(FileStorage::from_file(file).map_err(undecodable)?);
        let root = Hdf5File::from_storage_with_options(storage, options).and_then(|file| file.root_group());
        datasets.add(&root.map_err(undecodable)?, "", &mut HashSet::new())
    })?;
    if let Some(name) = &hints.array
        && let (Some(members), Some(sizes)) =
            (datasets.position(name), datasets.position(&format!("size_{name}")))
        && datasets.arrays[members].shape.len() == 1
    {
        return sparse::open_sets(&datasets, members, sizes, hints);
    }
    // The benchmarks' sets are lists, which would leave their true answers as the only matrices.
    if hints.array.is_none() && datasets.position("train").is_some() && datasets.position("test").is_some() {
        return Err(ReadError::file("the file has items and queries; give --array train or --array test"));
    }
    bundle::open(&datasets, FORMAT, hints)
}

fn undecodable(error: Error) -> ReadError {
    let cause: String = error.to_string().chars().take(200).collect();
    let advice = if cause.contains("filter") { "; save it with gzip or with no compression" } else { "" };
    ReadError::file(format!("cannot decode the HDF5 file ({cause}){advice}"))
}

struct Datasets {
    file_bytes: u64,
    datasets: Vec<Arc<Dataset>>,
    /// One for each dataset.
    arrays: Vec<Array>,
}

impl Datasets {
    /// Adds what is in `group` and below it. Links may lead in a circle, so each group is entered once.
    fn add(&mut self, group: &Group, prefix: &str, entered: &mut HashSet<u64>) -> Result<()> {
        if !entered.insert(group.address()) {
            return Ok(());
        }
        if prefix.matches('/').count() > MAX_NESTING {
            return Err(ReadError::file(format!("the groups nest deeper than the limit of {MAX_NESTING}")));
        }
        let (groups, datasets) = group.members().map_err(undecodable)?;
        if entered.len() + self.datasets.len() + datasets.len() > MAX_ARRAYS {
            return Err(ReadError::file(format!(
                "the file has more datasets than the limit of {MAX_ARRAYS}"
            )));
        }
        for dataset in datasets {
            let (dtype, type_name) = dtype(dataset.dtype());
            let name = format!("{prefix}{}", dataset.name());
            self.arrays.push(Array {
                name,
                shape: dataset.shape().to_vec(),
                dtype,
                type_name,
                by_column: false,
            });
            self.datasets.push(Arc::new(dataset));
        }
        for group in groups {
            self.add(&group, &format!("{prefix}{}/", group.name()), entered)?;
        }
        Ok(())
    }
}

fn dtype(stored: &Datatype) -> (Dtype, String) {
    let unread =
        || (Dtype::Unread("the dataset holds neither plain numbers nor text".into()), "other".into());
    let (letter, size, byte_order) = match stored {
        Datatype::FixedPoint { size, signed, byte_order } => {
            (if *signed { 'i' } else { 'u' }, *size, *byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => ('f', *size, *byte_order),
        Datatype::Enum { base, members }
            if matches!(**base, Datatype::FixedPoint { size: 1, .. }) && members.len() == 2 =>
        {
            return (Dtype::little(Scalar::Bool), "bool".into());
        }
        Datatype::String { size: StringSize::Fixed(_) | StringSize::Variable, .. }
        | Datatype::VarLen { kind: VarLenKind::String, .. } => return (Dtype::Counted, "text".into()),
        _ => return unread(),
    };
    let code = format!("{letter}{size}");
    let big_endian = byte_order == ByteOrder::BigEndian;
    Scalar::coded(&code).map_or_else(unread, |scalar| (Dtype::Number { scalar, big_endian }, code))
}

impl Bundle for Datasets {
    fn arrays(&self) -> &[Array] {
        &self.arrays
    }

    fn stream(&self, at: usize) -> Result<Stream> {
        let dataset = self.datasets[at].clone();
        let Some((&rows, rest)) = dataset.shape().split_first() else {
            return Err(ReadError::file(format!("expected an array, found {}", self.arrays[at].describe())));
        };
        let item_bytes = dataset.raw_element_size().map_err(undecodable)? as u64;
        let row_bytes = rest.iter().fold(item_bytes, |bytes, &size| bytes.saturating_mul(size)).max(1);
        // What was never written reads as zeros, and takes no room in the file.
        check_unpacked(rows.saturating_mul(row_bytes), self.file_bytes)?;
        let wanted = (WINDOW_BYTES / row_bytes).max(1);
        let chunk_rows =
            dataset.chunks().and_then(|sizes| sizes.first().copied()).map_or(1, u64::from).max(1);
        let window = wanted.next_multiple_of(chunk_rows).min(MAX_CHUNK_BYTES / row_bytes).max(1);
        let is_text = matches!(self.arrays[at].dtype, Dtype::Counted);
        let window = if is_text { window.min(4096) } else { window };
        Ok(Box::new(Windows { dataset, is_text, rows, window, next: 0, bytes: Cursor::default() }))
    }
}

/// An item's bytes as the file holds them.
#[derive(Clone)]
struct Raw<T>(T);

impl<T: Clone + Send + for<'a> TryFrom<&'a [u8]>> H5Type for Raw<T> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: size_of::<T>() as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> Decoded<Self> {
        T::try_from(bytes).map(Self).map_err(|_| Error::InvalidData("an item has the wrong size".into()))
    }

    fn decode_vec(bytes: &[u8], _: &Datatype, count: usize) -> Option<Decoded<Vec<Self>>> {
        let mut items = Vec::with_capacity(count);
        for item in bytes.chunks_exact(bytes.len().checked_div(count).filter(|&size| size > 0)?) {
            items.push(Self(T::try_from(item).ok()?));
        }
        Some(Ok(items))
    }

    fn element_size(dtype: &Datatype) -> usize {
        hdf5_reader::dtype_element_size(dtype).unwrap_or(0)
    }
}

struct Windows {
    dataset: Arc<Dataset>,
    is_text: bool,
    rows: u64,
    window: u64,
    next: u64,
    bytes: Cursor<Vec<u8>>,
}

impl Windows {
    fn numbers<const N: usize>(&self, selection: &SliceInfo) -> Decoded<Vec<u8>> {
        let window = self.dataset.read_slice::<Raw<[u8; N]>>(selection)?;
        let numbers =
            window.as_slice().ok_or_else(|| Error::InvalidData("its rows are not in order".into()))?;
        Ok(Vec::from_iter(numbers.iter().map(|number| number.0)).into_flattened())
    }

    fn texts(&self, selection: &SliceInfo) -> Decoded<Vec<u8>> {
        let mut bytes = Vec::new();
        for Raw(stored) in self.dataset.read_slice::<Raw<Vec<u8>>>(selection)? {
            let text = match self.dataset.dtype() {
                Datatype::String { size: StringSize::Fixed(_), .. } => stored,
                _ => self.dataset.resolve_vlen_reference_bytes(&stored, 1)?,
            };
            if (bytes.len() + text.len()) as u64 > MAX_CHUNK_BYTES {
                return Err(Error::InvalidData("its texts are too long for keys".into()));
            }
            bytes.extend((text.len() as u32).to_le_bytes());
            bytes.extend(text);
        }
        Ok(bytes)
    }

    fn read_window(&self, end: u64) -> Decoded<Vec<u8>> {
        let mut selection = SliceInfo::all(self.dataset.ndim());
        selection.selections[0] = SliceInfoElem::Slice { start: self.next, end, step: 1 };
        match self.dataset.raw_element_size()? {
            _ if self.is_text => self.texts(&selection),
            1 => self.numbers::<1>(&selection),
            2 => self.numbers::<2>(&selection),
            4 => self.numbers::<4>(&selection),
            _ => self.numbers::<8>(&selection),
        }
    }
}

impl BufRead for Windows {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.bytes.fill_buf()?.is_empty() && self.next < self.rows {
            let end = self.rows.min(self.next + self.window);
            self.bytes = Cursor::default();
            let window = guarded(FORMAT, || self.read_window(end).map_err(undecodable));
            self.bytes = Cursor::new(window.map_err(|error| io::Error::other(error.to_string()))?);
            self.next = end;
        }
        self.bytes.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.bytes.consume(count);
    }
}

impl Read for Windows {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.bytes.read(buffer)
    }
}
