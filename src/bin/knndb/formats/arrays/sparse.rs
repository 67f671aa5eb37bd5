//! Rows that list their columns: SciPy's CSR matrices, and the sets of the public benchmarks.

use knndb::{Element, Key, Schema};

use super::bundle::{self, Bundle};
use super::items::Items;
use crate::formats::base::limits::check_claimed_rows;
use crate::formats::base::{Hints, KeyList, Place, ReadError, Reader, Result, Row, Rows, Scalar, Values};

/// Whether these are the arrays of `scipy.sparse.save_npz`.
pub fn is_scipy(bundle: &impl Bundle) -> bool {
    ["format", "shape", "data"].iter().all(|name| bundle.position(name).is_some())
        && bundle.arrays().iter().any(|array| array.name == "format" && array.shape.is_empty())
}

pub fn open_scipy(bundle: &impl Bundle, hints: &Hints) -> Result<Reader> {
    let mut used = Vec::new();
    let mut items = |name: &str| {
        let at = bundle
            .position(name)
            .ok_or_else(|| ReadError::file(format!("the sparse matrix lacks its {name}")))?;
        used.push(at);
        Items::new(&bundle.arrays()[at], bundle.stream(at)?)
    };
    if items("format")?.next_key()? != Some(Key::from("csr")) {
        return Err(ReadError::file("the sparse matrix is not stored by rows; save matrix.tocsr() instead"));
    }
    let mut shape = items("shape")?;
    let (rows, columns) = (shape.next_count()?, shape.next_count()?);
    check_claimed_rows(rows)?;
    let element = hints.reading.element(Element::F32, true).map_err(ReadError::file)?;
    if element != Element::Set && columns > Schema::MAX_DIMENSIONS as u64 {
        return Err(ReadError::file(format!(
            "the sparse matrix has {columns} columns, and the limit is {}; --metric jaccard reads each row \
             as a set",
            Schema::MAX_DIMENSIONS
        )));
    }
    let mut ends = items("indptr")?;
    if ends.next_count()? != 0 {
        return Err(ReadError::file("the sparse matrix's first row does not start at 0"));
    }
    let (lengths, values) = (Lengths::Ends { ends, last: 0 }, Some(items("data")?));
    let sparse = SparseRows { lengths, indices: items("indices")?, values, rows, columns, element, count: 0 };
    used.extend(bundle.position("_is_array"));
    let note = format!("format: SciPy sparse matrix of {rows} x {columns}");
    bundle::add_keys(bundle, Reader::new(element, vec![note], sparse), rows, &used, hints)
}

/// The array `members` holds sets end to end, and `sizes` how many members each has.
#[cfg(feature = "hdf5")]
pub fn open_sets(bundle: &impl Bundle, members: usize, sizes: usize, hints: &Hints) -> Result<Reader> {
    let arrays = bundle.arrays();
    let items = |at: usize| Items::new(&arrays[at], bundle.stream(at)?);
    let element = hints.reading.element(Element::Set, true).map_err(ReadError::file)?;
    if element != Element::Set {
        return Err(ReadError::file(format!(
            "{} holds sets, which need --metric jaccard",
            arrays[members].describe()
        )));
    }
    let (lengths, rows) = (Lengths::Sizes(items(sizes)?), arrays[sizes].list_length().unwrap_or(0));
    check_claimed_rows(rows)?;
    let sets = SparseRows {
        lengths,
        indices: items(members)?,
        values: None,
        rows,
        columns: u64::MAX,
        element,
        count: 0,
    };
    let notes = vec!["format: HDF5".into(), format!("array: {}, as {rows} sets", arrays[members].describe())];
    bundle::add_keys(bundle, Reader::new(element, notes, sets), rows, &[members, sizes], hints)
}

enum Lengths {
    Ends {
        ends: Items,
        last: u64,
    },
    #[cfg(feature = "hdf5")]
    Sizes(Items),
}

impl Lengths {
    fn next_length(&mut self) -> Result<u64> {
        match self {
            Self::Ends { ends, last } => {
                let end = ends.next_count()?;
                let length = end.checked_sub(std::mem::replace(last, end));
                length.ok_or_else(|| ReadError::file("the row ends before it starts"))
            }
            #[cfg(feature = "hdf5")]
            Self::Sizes(sizes) => sizes.next_count(),
        }
    }

    fn items(&mut self) -> &mut Items {
        match self {
            Self::Ends { ends, .. } => ends,
            #[cfg(feature = "hdf5")]
            Self::Sizes(sizes) => sizes,
        }
    }
}

struct SparseRows {
    lengths: Lengths,
    indices: Items,
    /// Without these, each is 1.
    values: Option<Items>,
    rows: u64,
    columns: u64,
    element: Element,
    count: u64,
}

impl SparseRows {
    fn next_entry(&mut self) -> Result<(u64, f64)> {
        let column = self.indices.next_count()?;
        if column >= self.columns {
            return Err(ReadError::file(format!("expected a column below {}, found {column}", self.columns)));
        }
        let Some(values) = &mut self.values else { return Ok((column, 1.0)) };
        Ok((
            column,
            values.next_number()?.ok_or_else(|| ReadError::file("the sparse matrix has too few values"))?,
        ))
    }

    fn read(&mut self, place: Place) -> Result<Row> {
        let length = self.lengths.next_length()?;
        if length > Schema::MAX_SET_MEMBERS as u64 {
            return Err(ReadError::file(format!(
                "the row has more entries than the limit of {}",
                Schema::MAX_SET_MEMBERS
            )));
        }
        let mut values = Values::new(self.element);
        let mut dense = vec![0.0; if self.element == Element::Set { 0 } else { self.columns as usize }];
        for _ in 0..length {
            let (column, value) = self.next_entry()?;
            if self.element != Element::Set {
                // SciPy adds up the entries that name one column.
                dense[column as usize] += value;
            } else if value != 0.0 {
                values.push(column as f64).map_err(ReadError::file)?;
            }
        }
        if self.element == Element::Bits {
            let flags = Vec::from_iter(dense.iter().map(|&value| u8::from(value != 0.0)));
            return Ok(Row::new(
                place,
                None,
                Scalar::Bool.decode(&flags, self.element).map_err(ReadError::file)?,
            ));
        }
        for value in dense {
            values.push(value).map_err(ReadError::file)?;
        }
        Ok(Row::new(place, None, values.finish()))
    }
}

impl Rows for SparseRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        if self.count == self.rows {
            for items in [self.lengths.items(), &mut self.indices].into_iter().chain(&mut self.values) {
                if items.next_number()?.is_some() {
                    return Err(ReadError::file(format!("more entries follow the {} rows", self.rows)));
                }
            }
            return Ok(None);
        }
        self.count += 1;
        let place = Place::Row(self.count);
        self.read(place).map(Some).map_err(|error| error.near(place))
    }
}
