//! Checks a Parquet file's claims before the decoder acts on them.
//!
//! The decoder recurses as deep as the schema nests and allocates what headers ask for. Neither failure can be
//! caught, so the footer and the page headers, which are in Thrift's compact encoding, are walked here first.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use knndb::Schema;
use parquet::file::metadata::ParquetMetaData;

use crate::formats::base::limits::{MAX_METADATA_BYTES, MAX_NESTING, MAX_ROWS, check_unpacked};
use crate::formats::base::{ReadError, Result};

const MAX_PAGE_BYTES: i64 = 128 << 20;

// Paths of Thrift field numbers.
const SCHEMA_NAME: &[i64] = &[2, 4];
const SCHEMA_CHILDREN: &[i64] = &[2, 5];
const PAGE_UNPACKED_BYTES: &[i64] = &[2];
const PAGE_STORED_BYTES: &[i64] = &[3];
const PAGE_VALUES: [&[i64]; 2] = [&[5, 1], &[8, 1]];
const DICTIONARY_VALUES: &[i64] = &[7, 1];

fn malformed(what: &str) -> ReadError {
    ReadError::file(format!("the Parquet file is cut or damaged: {what}"))
}

pub fn check_footer(mut file: &File) -> Result<()> {
    let size = file.metadata()?.len();
    let mut tail = [0; 8];
    file.seek(SeekFrom::Start(size.saturating_sub(8)))?;
    if size < 12 || file.read_exact(&mut tail).is_err() || !tail.ends_with(b"PAR1") {
        return Err(malformed("it does not end in PAR1"));
    }
    let length = u64::from(u32::from_le_bytes([tail[0], tail[1], tail[2], tail[3]]));
    if length > MAX_METADATA_BYTES.min(size - 8) {
        return Err(malformed(&format!(
            "its footer claims {length} bytes (the limit is {MAX_METADATA_BYTES})"
        )));
    }
    file.seek(SeekFrom::Start(size - 8 - length))?;

    // The schema is a tree in preorder; `open` holds how many children each open group still awaits.
    let (mut open, mut deepest, mut widest) = (Vec::<i64>::new(), 0, 0);
    walk(&mut BufReader::new(file.take(length)), &mut |path, value| match path {
        SCHEMA_NAME => {
            while open.pop_if(|awaited| *awaited == 0).is_some() {}
            if let Some(awaited) = open.last_mut() {
                *awaited -= 1;
            }
        }
        SCHEMA_CHILDREN if value > 0 && deepest <= MAX_NESTING => {
            open.push(value);
            (deepest, widest) = (deepest.max(open.len()), widest.max(value as u64));
        }
        _ => {}
    })?;
    if deepest > MAX_NESTING {
        return Err(ReadError::file(format!("the columns nest deeper than the limit of {MAX_NESTING}")));
    }
    if widest > length { Err(malformed("it claims more columns than it describes")) } else { Ok(()) }
}

pub fn check_pages(file: &File, metadata: &ParquetMetaData) -> Result<()> {
    let size = file.metadata()?.len();
    let rows = metadata.file_metadata().num_rows();
    if rows as u64 > MAX_ROWS {
        return Err(ReadError::file(format!("the footer claims {rows} rows; the limit is {MAX_ROWS}")));
    }
    let (mut input, mut unpacked) = (BufReader::new(file), 0_u64);
    for group in metadata.row_groups() {
        for chunk in group.columns().iter().filter(|_| group.num_rows() != 0) {
            let (mut offset, length) = chunk.byte_range();
            let end = offset.checked_add(length).filter(|&end| end <= size);
            let end = end.ok_or_else(|| malformed("a column lies past its end"))?;
            let mut values = 0_i64;
            while offset < end {
                input.seek(SeekFrom::Start(offset))?;
                let page = check_page(&mut input)?;
                offset = input.stream_position()? + page.stored_bytes;
                values = values.saturating_add(page.values);
                // A run of equal values takes no room in its page, so each counts for a byte.
                unpacked += page.unpacked_bytes.max(page.values as u64);
                check_unpacked(unpacked, size)?;
            }
            let most = group.num_rows().saturating_mul(Schema::MAX_SET_MEMBERS as i64);
            if !(group.num_rows()..=most).contains(&values) {
                return Err(malformed(&format!(
                    "a column has {values} values for {} rows",
                    group.num_rows()
                )));
            }
        }
    }
    Ok(())
}

struct PageSize {
    stored_bytes: u64,
    unpacked_bytes: u64,
    values: i64,
}

fn check_page(input: &mut impl Read) -> Result<PageSize> {
    let (mut unpacked, mut stored, mut values, mut entries) = (0, 0, 0, 0);
    walk(input, &mut |path, value| match path {
        PAGE_UNPACKED_BYTES => unpacked = value,
        PAGE_STORED_BYTES => stored = value,
        DICTIONARY_VALUES => entries = value,
        _ if PAGE_VALUES.contains(&path) => values = value,
        _ => {}
    })?;
    if unpacked.min(stored).min(values) < 0 || values > i32::MAX.into() || !(0..=unpacked).contains(&entries)
    {
        return Err(malformed("a page's sizes do not add up"));
    }
    if unpacked.max(stored) > MAX_PAGE_BYTES {
        let limit = MAX_PAGE_BYTES >> 20;
        return Err(ReadError::file(format!(
            "a page passes the limit of {limit} MiB; write smaller row groups"
        )));
    }
    Ok(PageSize { stored_bytes: stored as u64, unpacked_bytes: unpacked as u64, values })
}

/// Is told each integer, and each string's length, with the field numbers that lead to it.
type Visit<'a> = &'a mut dyn FnMut(&[i64], i64);

const STRUCT: u8 = 12;

fn walk(input: &mut impl Read, visit: Visit) -> Result<()> {
    walk_value(input, STRUCT, &mut Vec::new(), 0, visit).map_err(|error| match error.raw_os_error() {
        Some(_) => error.into(),
        None => malformed("its metadata cannot be read"),
    })
}

fn walk_value(
    input: &mut impl Read,
    kind: u8,
    path: &mut Vec<i64>,
    depth: u8,
    visit: Visit,
) -> io::Result<()> {
    match kind {
        _ if depth > 32 => return Err(io::ErrorKind::InvalidData.into()),
        // A boolean in a list, or a byte.
        1..=3 => skip(input, 1)?,
        4..=6 => visit(path, signed(input)?),
        7 => skip(input, 8)?,
        8 => {
            let length = varint(input)?;
            skip(input, length)?;
            visit(path, length as i64);
        }
        // A list or a set. Each element takes at least a byte, so a false count runs into the end.
        9 | 10 => {
            let head = byte(input)?;
            let count = if head >> 4 == 15 { varint(input)? } else { u64::from(head >> 4) };
            for _ in 0..count {
                walk_value(input, head & 15, path, depth + 1, visit)?;
            }
        }
        STRUCT => {
            let mut field = 0_i64;
            while let head @ 1.. = byte(input)? {
                field = if head >> 4 == 0 { signed(input)? } else { field.wrapping_add((head >> 4).into()) };
                // A boolean field's value is its type.
                if head & 15 > 2 {
                    path.push(field);
                    walk_value(input, head & 15, path, depth + 1, visit)?;
                    path.pop();
                }
            }
        }
        _ => return Err(io::ErrorKind::InvalidData.into()),
    }
    Ok(())
}

fn byte(input: &mut impl Read) -> io::Result<u8> {
    let mut byte = [0];
    input.read_exact(&mut byte)?;
    Ok(byte[0])
}

fn skip(input: &mut impl Read, count: u64) -> io::Result<()> {
    let skipped = io::copy(&mut input.take(count), &mut io::sink())?;
    if skipped == count { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

fn varint(input: &mut impl Read) -> io::Result<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = byte(input)?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(io::ErrorKind::InvalidData.into())
}

fn signed(input: &mut impl Read) -> io::Result<i64> {
    varint(input).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
}
