//! The columns of a batch: which buffers each has, and the cell that it holds for a row.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;
use std::vec;

use polars_arrow_format::ipc::RecordBatchRef;

use super::buffer::Buffer;
use super::messages::{damaged, present, size};
use super::schema::{Extent, Field, Meaning, Type};
use super::values;
use crate::formats::base::limits::MAX_LINE_BYTES;
use crate::formats::base::{ReadError, Result, Scalar};
use crate::formats::columns::cell::Cell;

/// Each dictionary's values, in the parts that they came in.
pub type Dictionaries = HashMap<i64, Vec<Rc<Array>>>;

pub struct Array {
    field: Rc<Field>,
    length: u64,
    /// A bit for each value, which is 0 for a null. `None` if there are no nulls.
    validity: Option<Buffer>,
    buffers: Vec<Buffer>,
    children: Vec<Array>,
    /// If there is one, the first buffer holds positions in it, of this type.
    dictionary: Option<(Scalar, Vec<Rc<Array>>)>,
}

/// Hands out a batch's nodes and buffers, which are listed in the order of its columns.
pub struct Parts<'a> {
    /// Each array's length, and whether it has nulls.
    nodes: vec::IntoIter<(i64, bool)>,
    buffers: vec::IntoIter<Buffer>,
    variadic_counts: vec::IntoIter<i64>,
    dictionaries: &'a Dictionaries,
}

impl<'a> Parts<'a> {
    pub fn new(batch: RecordBatchRef, buffers: Vec<Buffer>, dictionaries: &'a Dictionaries) -> Result<Self> {
        let nodes = Vec::from_iter(
            present(batch.nodes())?.iter().map(|node| (node.length(), node.null_count() != 0)),
        );
        let variadic_counts =
            Vec::from_iter(batch.variadic_buffer_counts()?.into_iter().flatten()).into_iter();
        Ok(Self { nodes: nodes.into_iter(), buffers: buffers.into_iter(), variadic_counts, dictionaries })
    }

    /// A column as its schema describes it.
    pub fn column(&mut self, field: &Rc<Field>) -> Result<Array> {
        self.array(field, field.dictionary)
    }

    /// The values of a column's dictionary.
    pub fn dictionary(&mut self, field: &Rc<Field>) -> Result<Array> {
        self.array(field, None)
    }

    fn array(&mut self, field: &Rc<Field>, dictionary: Option<(i64, Scalar)>) -> Result<Array> {
        let too_few = || damaged("a batch has fewer parts than its schema");
        let (length, has_nulls) = self.nodes.next().ok_or_else(too_few)?;
        let count = match field.kind {
            _ if dictionary.is_some() => 2,
            Type::Null => 0,
            Type::Struct | Type::List(Extent::Fixed(_)) => 1,
            Type::Bool | Type::Fixed { .. } | Type::List(_) | Type::Map => 2,
            Type::Binary { .. } => 3,
            Type::BinaryView { .. } => 2 + size(self.variadic_counts.next().ok_or_else(too_few)?)?,
        };
        if count > self.buffers.len() as u64 {
            return Err(too_few());
        }
        let mut buffers = self.buffers.by_ref().take(count as usize);
        let (validity, buffers) = (buffers.next().filter(|_| has_nulls), buffers.collect());
        let mut children = Vec::new();
        if dictionary.is_none() {
            for child in &field.children {
                children.push(self.column(child)?);
            }
        }
        let dictionary =
            dictionary.map(|(id, scalar)| (scalar, self.dictionaries.get(&id).cloned().unwrap_or_default()));
        Ok(Array { field: field.clone(), length: size(length)?, validity, buffers, children, dictionary })
    }
}

/// How many more bytes a row may take in memory. Nulls and dictionaries let a few bytes stand for many.
pub struct Allowance(u64);

impl Allowance {
    pub fn of_row() -> Self {
        Self(2 * MAX_LINE_BYTES as u64)
    }

    fn spend(&mut self, bytes: u64) -> Result<()> {
        let limit = (2 * MAX_LINE_BYTES) >> 20;
        self.0 = self
            .0
            .checked_sub(bytes)
            .ok_or_else(|| ReadError::file(format!("the row passes the limit of {limit} MiB")))?;
        Ok(())
    }
}

impl Array {
    pub fn cell(&self, index: u64, allowance: &mut Allowance) -> Result<Cell> {
        if index >= self.length {
            return Err(damaged("a value lies past the end of its column"));
        }
        allowance.spend(size_of::<Cell>() as u64)?;
        if let Some(validity) = &self.validity
            && !bit(validity, index)?
        {
            return Ok(Cell::Null);
        }
        if let Some((scalar, parts)) = &self.dictionary {
            let mut position = self.position(*scalar, index)?;
            for part in parts {
                if position < part.length {
                    return part.cell(position, allowance);
                }
                position -= part.length;
            }
            return Err(damaged("a value is not in its dictionary"));
        }
        match self.field.kind {
            Type::Null => Ok(Cell::Null),
            Type::Bool => Ok(Cell::Bool(bit(&self.buffers[0], index)?)),
            Type::Fixed { bytes, meaning } => {
                let bytes = bytes as u64;
                allowance.spend(bytes)?;
                self.buffers[0]
                    .read(index.saturating_mul(bytes), bytes, |bytes| values::fixed(bytes, meaning))
            }
            Type::Binary { offsets, is_text } => {
                let range = self.range(Extent::Offsets(offsets), index)?;
                binary(&self.buffers[1], range.start, range.end - range.start, is_text, allowance)
            }
            Type::BinaryView { is_text } => self.view(index, is_text, allowance),
            Type::List(extent) => self.children[0].list(self.range(extent, index)?, allowance),
            Type::Map => {
                let [keys, values] = &self.children[0].children[..] else {
                    return Err(damaged("a map has no pairs"));
                };
                let mut entries = Vec::new();
                for at in self.range(Extent::Offsets(Scalar::I32), index)? {
                    entries.push((keys.cell(at, allowance)?, values.cell(at, allowance)?));
                }
                Ok(Cell::map(entries))
            }
            Type::Struct => {
                let mut fields = Vec::new();
                for child in &self.children {
                    allowance.spend(child.field.name.len() as u64)?;
                    fields.push((child.field.name.clone(), child.cell(index, allowance)?));
                }
                Ok(Cell::Object(fields))
            }
        }
    }

    /// An offset, or a position in a dictionary, from the first buffer.
    fn position(&self, scalar: Scalar, index: u64) -> Result<u64> {
        let bytes = scalar.size() as u64;
        let position =
            self.buffers[0].read(index.saturating_mul(bytes), bytes, |bytes| scalar.integer(bytes))?;
        position
            .and_then(|position| position.try_into().ok())
            .ok_or_else(|| damaged("a position is negative"))
    }

    fn range(&self, extent: Extent, index: u64) -> Result<Range<u64>> {
        let range = match extent {
            Extent::Offsets(scalar) => self.position(scalar, index)?..self.position(scalar, index + 1)?,
            Extent::Fixed(length) => index.saturating_mul(length)..(index + 1).saturating_mul(length),
        };
        if range.start > range.end { Err(damaged("a value ends before it starts")) } else { Ok(range) }
    }

    /// A view is a length, and then the value itself if it is short, or else where it lies.
    fn view(&self, index: u64, is_text: bool, allowance: &mut Allowance) -> Result<Cell> {
        let start = index.saturating_mul(16);
        let words = |bytes: &[u8]| std::array::from_fn(|at| u32::from_le_bytes(bytes.as_chunks().0[at]));
        let [length, _, buffer, offset]: [u32; 4] = self.buffers[0].read(start, 16, words)?;
        if length <= 12 {
            return binary(&self.buffers[0], start + 4, length.into(), is_text, allowance);
        }
        let buffer = self.buffers[1..].get(buffer as usize).ok_or_else(|| damaged("a view has no buffer"))?;
        binary(buffer, offset.into(), length.into(), is_text, allowance)
    }

    fn list(&self, range: Range<u64>, allowance: &mut Allowance) -> Result<Cell> {
        if let Type::Fixed { bytes, meaning: Meaning::Number(scalar @ (Scalar::F32 | Scalar::F64)) } =
            self.field.kind
            && self.validity.is_none()
            && self.dictionary.is_none()
            && range.end <= self.length
        {
            let [start, length] =
                [range.start, range.end - range.start].map(|count| count.saturating_mul(bytes as u64));
            allowance.spend(length)?;
            return self.buffers[0].read(start, length, |bytes| values::floats(bytes, scalar));
        }
        range.map(|at| self.cell(at, allowance)).collect::<Result<_>>().map(Cell::List)
    }
}

fn bit(buffer: &Buffer, index: u64) -> Result<bool> {
    buffer.read(index / 8, 1, |byte| byte[0] >> (index % 8) & 1 == 1)
}

fn binary(
    buffer: &Buffer,
    start: u64,
    length: u64,
    is_text: bool,
    allowance: &mut Allowance,
) -> Result<Cell> {
    allowance.spend(length)?;
    let bytes = buffer.read(start, length, <[u8]>::to_vec)?;
    if !is_text {
        return Ok(Cell::Bytes(bytes));
    }
    String::from_utf8(bytes).map(Cell::Text).map_err(|_| damaged("a text is not UTF-8"))
}
