//! safetensors: the length of a JSON table of tensors, that table, and their data.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use safetensors::tensor::{Dtype as Stored, Metadata};

use super::array::{Array, Dtype};
use super::bundle::{self, Bundle};
use crate::formats::base::limits::MAX_METADATA_BYTES;
use crate::formats::base::{Hints, ReadError, Reader, Result, Scalar};
use crate::formats::source::{self, Section, Stream};

pub fn starts_like(start: &[u8]) -> bool {
    matches!(start, [_, _, _, _, 0, 0, 0, 0, b'{', b'"' | b'}' | b' ' | b'\n', ..])
}

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let damaged = |why: String| ReadError::file(format!("the safetensors file is cut or damaged: {why}"));
    let file = Rc::new(source::seekable(path)?);
    let (size, mut length) = (file.metadata()?.len(), [0; 8]);
    source::fill(&mut &*file, &mut length)?;
    let length = u64::from_le_bytes(length);
    if size < 8 || length > MAX_METADATA_BYTES.min(size - 8) {
        return Err(damaged(format!("its header claims {length} bytes (the limit is {MAX_METADATA_BYTES})")));
    }
    let mut header = Vec::new();
    Section::new(&file, 8, length).read_to_end(&mut header)?;
    let table: Metadata = serde_json::from_slice(&header)
        .map_err(|error| damaged(error.to_string().chars().take(200).collect()))?;
    let start = 8 + length;
    if table.data_len() as u64 != size - start {
        return Err(damaged(format!(
            "expected {} bytes of tensors, found {}",
            table.data_len(),
            size - start
        )));
    }

    let mut tensors = Vec::from_iter(table.tensors());
    tensors.sort_by(|(one, _), (other, _)| one.cmp(other));
    let (mut arrays, mut ranges) = (Vec::new(), Vec::new());
    for (name, tensor) in tensors {
        let (shape, (from, to)) =
            (tensor.shape.iter().map(|&size| size as u64).collect(), tensor.data_offsets);
        arrays.push(Array {
            name,
            shape,
            dtype: dtype(tensor.dtype),
            type_name: tensor.dtype.to_string(),
            by_column: false,
        });
        ranges.push((start + from as u64, (to - from) as u64));
    }
    bundle::open(&Tensors { file, arrays, ranges }, "safetensors", hints)
}

fn dtype(stored: Stored) -> Dtype {
    Dtype::little(match stored {
        Stored::BOOL => Scalar::Bool,
        Stored::U8 => Scalar::U8,
        Stored::I8 => Scalar::I8,
        Stored::U16 => Scalar::U16,
        Stored::I16 => Scalar::I16,
        Stored::U32 => Scalar::U32,
        Stored::I32 => Scalar::I32,
        Stored::U64 => Scalar::U64,
        Stored::I64 => Scalar::I64,
        Stored::F16 => Scalar::F16,
        Stored::BF16 => Scalar::BF16,
        Stored::F32 => Scalar::F32,
        Stored::F64 => Scalar::F64,
        other => {
            return Dtype::Unread(format!("tensors of {other} are not read; save it as float32 or float16"));
        }
    })
}

struct Tensors {
    file: Rc<File>,
    arrays: Vec<Array>,
    /// The offset and length of each.
    ranges: Vec<(u64, u64)>,
}

impl Bundle for Tensors {
    fn arrays(&self) -> &[Array] {
        &self.arrays
    }

    fn stream(&self, at: usize) -> Result<Stream> {
        let (offset, length) = self.ranges[at];
        Ok(Section::new(&self.file, offset, length).stream())
    }
}
