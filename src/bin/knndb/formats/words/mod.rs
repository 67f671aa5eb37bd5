//! Rows that are numbers, or a word and then numbers, as GloVe, word2vec and `numpy.savetxt` write them.

pub mod binary;
mod preamble;
pub mod text;
