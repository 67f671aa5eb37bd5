//! The buffers of a batch, each read through a small window. Compressed ones are unpacked to a temporary file.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::rc::Rc;

use polars_arrow_format::ipc::{CompressionType, RecordBatchRef};

use super::messages::{Message, Messages, damaged, present, size};
use crate::formats::base::{ReadError, Result};
use crate::formats::source::Section;

/// The windows of a batch share this much, and none has more than the second.
const WINDOWS_BYTES: usize = 32 << 20;
const MAX_WINDOW_BYTES: usize = 256 << 10;

pub struct Buffer {
    file: Rc<File>,
    offset: u64,
    pub bytes: u64,
    window_bytes: u64,
    /// Where in the buffer the window starts, and its bytes.
    window: RefCell<(u64, Vec<u8>)>,
}

impl Buffer {
    /// Hands `length` bytes from `start` to `take`.
    pub fn read<T>(&self, start: u64, length: u64, take: impl FnOnce(&[u8]) -> T) -> Result<T> {
        if start.checked_add(length).is_none_or(|end| end > self.bytes) {
            return Err(damaged("a value lies past the end of its column"));
        }
        let (from, window) = &mut *self.window.borrow_mut();
        if start < *from || start + length > *from + window.len() as u64 {
            let wanted = length.max(self.window_bytes).min(self.bytes - start);
            *window = vec![0; wanted as usize];
            *from = start;
            Section::new(&self.file, self.offset + start, wanted).read_exact(window)?;
        }
        let taken = take(&window[(start - *from) as usize..][..length as usize]);
        if length > self.window_bytes {
            *window = Vec::new();
        }
        Ok(taken)
    }
}

/// Where a buffer lies in the file.
struct Stored {
    offset: u64,
    bytes: u64,
    /// Its codec and its size once unpacked, if it is compressed.
    packed: Option<(CompressionType, u64)>,
}

fn stored(messages: &Messages, message: &Message, batch: RecordBatchRef) -> Result<Vec<Stored>> {
    let codec = batch.compression()?.map(|compression| compression.codec()).transpose()?;
    let mut all = Vec::new();
    for buffer in present(batch.buffers())? {
        let (start, bytes) = (size(buffer.offset())?, size(buffer.length())?);
        if start + bytes > message.body_bytes {
            return Err(damaged("a column lies past the end of its batch"));
        }
        let offset = message.body_offset + start;
        all.push(match (codec, bytes.checked_sub(8)) {
            (Some(codec), Some(bytes)) => {
                let prefix = messages.bytes(offset, 8)?;
                // A size of -1 marks a buffer that compression would not have shrunk.
                let unpacked = u64::try_from(i64::from_le_bytes(std::array::from_fn(|at| prefix[at]))).ok();
                Stored { offset: offset + 8, bytes, packed: unpacked.map(|unpacked| (codec, unpacked)) }
            }
            _ => Stored { offset, bytes, packed: None },
        });
    }
    Ok(all)
}

/// How many bytes the batch claims to have once unpacked.
pub fn unpacked_bytes(messages: &Messages, message: &Message, batch: RecordBatchRef) -> Result<u64> {
    let sizes = stored(messages, message, batch)?
        .into_iter()
        .map(|buffer| buffer.packed.map_or(buffer.bytes, |(_, bytes)| bytes));
    Ok(sizes.fold(0, u64::saturating_add))
}

pub fn buffers(messages: &Messages, message: &Message, batch: RecordBatchRef) -> Result<Vec<Buffer>> {
    let stored = stored(messages, message, batch)?;
    let window_bytes = (WINDOWS_BYTES / stored.len().max(1)).min(MAX_WINDOW_BYTES) as u64;
    let buffer = |file: &Rc<File>, offset, bytes| Buffer {
        file: file.clone(),
        offset,
        bytes,
        window_bytes,
        window: RefCell::default(),
    };
    if stored.iter().all(|buffer| buffer.packed.is_none()) {
        return Ok(stored.iter().map(|stored| buffer(&messages.file, stored.offset, stored.bytes)).collect());
    }
    let scratch = Rc::new(tempfile::tempfile()?);
    let (mut out, mut end, mut buffers) =
        (BufWriter::with_capacity(MAX_WINDOW_BYTES, &*scratch), 0, Vec::new());
    for Stored { offset, bytes, packed } in stored {
        let Some((codec, unpacked)) = packed else {
            buffers.push(buffer(&messages.file, offset, bytes));
            continue;
        };
        if unpacked > 0 {
            unpack(Section::new(&messages.file, offset, bytes), codec, unpacked, &mut out)?;
        }
        buffers.push(buffer(&scratch, end, unpacked));
        end += unpacked;
    }
    out.flush()?;
    Ok(buffers)
}

fn unpack(input: Section, codec: CompressionType, bytes: u64, out: &mut impl Write) -> Result<()> {
    let decoder: Box<dyn Read> = match codec {
        CompressionType::Lz4Frame => Box::new(lz4_flex::frame::FrameDecoder::new(input)),
        CompressionType::Zstd => Box::new(zstd::Decoder::new(input)?),
    };
    match io::copy(&mut decoder.take(bytes + 1), out) {
        Ok(copied) if copied == bytes => Ok(()),
        Err(error) if error.raw_os_error().is_some() => Err(ReadError::Io(error)),
        _ => Err(damaged("a compressed column does not unpack to its size")),
    }
}
