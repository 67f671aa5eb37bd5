//! What a file says of an array.

use crate::formats::base::{Scalar, excerpt};

#[derive(Clone)]
pub enum Dtype {
    Number {
        scalar: Scalar,
        big_endian: bool,
    },
    /// NumPy's text: this many 32-bit characters, padded with zeros.
    Wide {
        characters: usize,
        big_endian: bool,
    },
    /// This many bytes of UTF-8, padded with zeros.
    Narrow {
        bytes: usize,
    },
    /// UTF-8 after its length in four little-endian bytes.
    #[cfg(feature = "hdf5")]
    Counted,
    /// With why it is not read, and what to do.
    Unread(String),
}

impl Dtype {
    pub fn little(scalar: Scalar) -> Self {
        Self::Number { scalar, big_endian: false }
    }
}

#[derive(Clone)]
pub struct Array {
    pub name: String,
    pub shape: Vec<u64>,
    pub dtype: Dtype,
    /// The file's own word for the type.
    pub type_name: String,
    /// Fortran's order.
    pub by_column: bool,
}

impl Array {
    pub fn is_matrix(&self) -> bool {
        self.shape.len() == 2 && matches!(self.dtype, Dtype::Number { .. })
    }

    /// How many items it has, if it is a list or a single column.
    pub fn list_length(&self) -> Option<u64> {
        match self.shape[..] {
            [length] | [length, 1] => Some(length),
            _ => None,
        }
    }

    /// Such as `4 x 3`.
    pub fn sizes(&self) -> String {
        match self.shape[..] {
            [] => "one value".into(),
            _ => Vec::from_iter(self.shape.iter().map(u64::to_string)).join(" x "),
        }
    }

    pub fn describe(&self) -> String {
        format!("{} ({})", excerpt(&self.name), self.sizes())
    }
}
