//! The framing of a file or a stream: where each message's metadata and body lie.

use std::fs::File;
use std::io::Read;
use std::rc::Rc;

use polars_arrow_format::ipc::planus::{self, ReadAsRoot};
use polars_arrow_format::ipc::{FooterRef, MessageHeaderRef, MessageRef, SchemaRef};

use crate::formats::base::limits::MAX_METADATA_BYTES;
use crate::formats::base::{ReadError, Result};
use crate::formats::source::Section;

const FILE_MAGIC: &[u8] = b"ARROW1";
const CONTINUATION: u32 = u32::MAX;

pub fn damaged(why: impl std::fmt::Display) -> ReadError {
    ReadError::file(format!("the Arrow file is cut or damaged: {why}"))
}

impl From<planus::Error> for ReadError {
    fn from(_: planus::Error) -> Self {
        damaged("its metadata cannot be read")
    }
}

/// For a part of the metadata that must be there.
pub fn present<T>(part: planus::Result<Option<T>>) -> Result<T> {
    part?.ok_or_else(|| damaged("its metadata lack a part"))
}

pub fn size(number: i64) -> Result<u64> {
    u64::try_from(number).map_err(|_| damaged("a size is negative"))
}

pub struct Message {
    metadata: Vec<u8>,
    pub body_offset: u64,
    pub body_bytes: u64,
}

impl Message {
    pub fn header(&self) -> Result<MessageHeaderRef<'_>> {
        present(MessageRef::read_as_root(&self.metadata)?.header())
    }
}

#[derive(Clone)]
pub struct Messages {
    pub file: Rc<File>,
    pub file_bytes: u64,
    /// The footer of a file, or the first message of a stream.
    head: Rc<Vec<u8>>,
    next: Next,
}

#[derive(Clone)]
enum Next {
    /// In a file: the offsets that its footer lists, last first.
    Listed(Vec<u64>),
    Following(u64),
}

impl Messages {
    pub fn open(file: File) -> Result<Self> {
        let file_bytes = file.metadata()?.len();
        let mut messages =
            Self { file: Rc::new(file), file_bytes, head: Rc::default(), next: Next::Following(0) };
        if !messages.bytes(0, 8)?.starts_with(FILE_MAGIC) {
            messages.head =
                Rc::new(messages.next_message()?.ok_or_else(|| damaged("it has no schema"))?.metadata);
            return Ok(messages);
        }
        let tail = file_bytes.saturating_sub(10);
        if messages.bytes(tail + 4, 6)? != FILE_MAGIC {
            return Err(damaged("it does not end in ARROW1"));
        }
        let length = messages.word(tail)?.into();
        let head = messages.bytes(tail.saturating_sub(length), length)?;
        let footer = FooterRef::read_as_root(&head)?;
        let blocks = [footer.dictionaries()?, footer.record_batches()?].into_iter().flatten().flatten();
        let mut offsets = blocks.map(|block| size(block.offset())).collect::<Result<Vec<_>>>()?;
        offsets.reverse();
        Ok(Self { head: Rc::new(head), next: Next::Listed(offsets), ..messages })
    }

    pub fn schema(&self) -> Result<SchemaRef<'_>> {
        match self.next {
            Next::Listed(_) => present(FooterRef::read_as_root(&self.head)?.schema()),
            Next::Following(_) => match present(MessageRef::read_as_root(&self.head)?.header())? {
                MessageHeaderRef::Schema(schema) => Ok(schema),
                _ => Err(damaged("it does not start with a schema")),
            },
        }
    }

    pub fn next_message(&mut self) -> Result<Option<Message>> {
        let offset = match &mut self.next {
            Next::Listed(offsets) => offsets.pop(),
            Next::Following(offset) => Some(*offset).filter(|&offset| offset < self.file_bytes),
        };
        let Some(mut offset) = offset else { return Ok(None) };
        if self.word(offset)? == CONTINUATION {
            offset += 4;
        }
        let length = u64::from(self.word(offset)?);
        if length == 0 && matches!(self.next, Next::Following(_)) {
            let is_last = offset + 4 == self.file_bytes;
            return if is_last { Ok(None) } else { Err(damaged("more follows the end of its stream")) };
        }
        let (metadata, body_offset) = (self.bytes(offset + 4, length)?, offset + 4 + length);
        let body_bytes = size(MessageRef::read_as_root(&metadata)?.body_length()?)?;
        if body_bytes > self.file_bytes - body_offset {
            return Err(damaged("a batch lies past its end"));
        }
        if let Next::Following(next) = &mut self.next {
            *next = body_offset + body_bytes;
        }
        Ok(Some(Message { metadata, body_offset, body_bytes }))
    }

    fn word(&self, offset: u64) -> Result<u32> {
        let bytes = self.bytes(offset, 4)?;
        Ok(u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
    }

    pub fn bytes(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        if length > MAX_METADATA_BYTES {
            return Err(damaged(format!(
                "its metadata claim {length} bytes (the limit is {MAX_METADATA_BYTES})"
            )));
        }
        let mut bytes = Vec::new();
        Section::new(&self.file, offset, length).read_to_end(&mut bytes)?;
        if bytes.len() as u64 == length { Ok(bytes) } else { Err(damaged("it ends too soon")) }
    }
}
