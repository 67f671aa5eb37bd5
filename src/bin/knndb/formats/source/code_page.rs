//! The encoding of text that has no byte-order mark and is not UTF-8.

use std::io::{BufRead, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1250, WINDOWS_1252};

use super::lines::{cut_character, evident_encoding};
use super::packing;
use crate::formats::base::{ReadError, Result, excerpt};

/// How much of a compressed file is searched for text that is not ASCII. Of a plain one, all is.
const PACKED_SEARCH_BYTES: u64 = 64 << 20;
/// How many words that are not ASCII are gathered, and how many bytes of each.
const SAMPLE_WORDS: usize = 2000;
const WORD_BYTES: usize = 400;
/// With fewer bytes than this outside ASCII, the detector often takes one code page for another.
const SURE_BYTES: usize = 24;

/// `None` if the text is UTF-8, perhaps damaged, or shows its encoding itself.
pub fn guess(path: &Path) -> Result<Option<&'static Encoding>> {
    let words = foreign_words(path)?;
    let is_utf8 = |word: &&Vec<u8>| std::str::from_utf8(word).is_ok();
    // A Latin letter of UTF-8 that was cut in half would otherwise read as "Ã".
    let is_cut = |word: &&Vec<u8>| cut_character(word).is_some() && word.ends_with(b"\xc3");
    if 2 * words.iter().filter(|word| is_utf8(word) || is_cut(word)).count() >= words.len() {
        return Ok(None);
    }
    let text = [&b" "[..], &words.join(&b' '), b" "].concat();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&text, true);
    let likeliest = detector.guess(None, Utf8Detection::Deny);

    let read = |encoding: &'static Encoding, word| encoding.decode_without_bom_handling(word).0;
    let odd = words.iter().find(|word| !is_western(&read(WINDOWS_1252, word)));
    let Some(telling) = words.iter().find(|word| read(likeliest, word) != read(WINDOWS_1252, word)) else {
        return match odd.filter(|_| words.iter().any(|word| has_misplaced_mark(word))) {
            None => Ok(Some(likeliest)),
            Some(odd) => Err(ReadError::file(format!(
                "the text is not UTF-8, and would read {} in windows-1252; name its encoding with \
                 --encoding, such as macintosh, or save it as UTF-8",
                excerpt(&read(WINDOWS_1252, odd))
            ))),
        };
    };
    let evidence = text.iter().filter(|byte| !byte.is_ascii()).count();
    match odd {
        _ if evidence >= SURE_BYTES => Ok(Some(likeliest)),
        Some(_) if 3 * evidence >= SURE_BYTES => Ok(Some(likeliest)),
        // The detector's second thoughts on a few Western words, but for the Central European code page, are
        // noise.
        None if likeliest != WINDOWS_1250 && likeliest.is_single_byte() => Ok(Some(WINDOWS_1252)),
        _ => Err(ReadError::file(format!(
            "the text is not UTF-8, and could read {} in {} or {} in windows-1252; name its encoding with \
             --encoding",
            excerpt(&read(likeliest, telling)),
            likeliest.name(),
            excerpt(&read(WINDOWS_1252, telling)),
        ))),
    }
}

/// Whether a word has only the accents and signs of Western Europe, and not three of them in a row.
fn is_western(word: &str) -> bool {
    const USUAL: &str = "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœß€£©®™°µ²§«»¡–—…‘’“”„•·×\u{a0}";
    let letters = Vec::from_iter(word.chars().flat_map(char::to_lowercase));
    letters.iter().all(|&c| c.is_ascii() || USUAL.contains(c))
        && !letters.windows(3).any(|run| run.iter().all(|c| !c.is_ascii()))
        && !has_misplaced_mark(&WINDOWS_1252.encode(word).0)
}

/// DOS and the old Macintosh keep their small letters where Windows has capitals and marks, which do not
/// stand inside a word.
fn has_misplaced_mark(word: &[u8]) -> bool {
    let after_letter =
        |pair: &[u8]| pair[0].is_ascii_lowercase() && matches!(pair[1], 0x81..=0x83 | 0x87..=0x90 | 0x9f);
    let inside = |run: &[u8]| {
        run[0].is_ascii_alphabetic() && matches!(run[1], 0x84 | 0x94) && run[2].is_ascii_lowercase()
    };
    word.windows(2).any(after_letter) || word.windows(3).any(inside)
}

/// The first runs of letters that hold a byte outside ASCII.
fn foreign_words(path: &Path) -> Result<Vec<Vec<u8>>> {
    let reach = if packing::plain_size(path)?.is_some() { u64::MAX } else { PACKED_SEARCH_BYTES };
    let mut input = packing::stream(path)?.take(reach);
    let (mut words, mut word) = (Vec::new(), Vec::new());
    if evident_encoding(input.fill_buf()?).is_some() {
        return Ok(words);
    }
    // Whatever stops this search stops the reader too, which can name the line.
    while let Ok(block @ [_, ..]) = input.fill_buf() {
        if words.len() >= SAMPLE_WORDS || memchr::memchr(0, block).is_some() {
            return Ok(words);
        }
        let length = block.len();
        if block.is_ascii() && word.is_ascii() {
            word.clear();
            input.consume(length);
            continue;
        }
        for &byte in block {
            // The second byte of an East Asian character may be any from '@' up.
            let ends_word = byte < b'@';
            let is_full = word.len() >= WORD_BYTES && (byte >= 0xc0 || word.len() >= 2 * WORD_BYTES);
            if (ends_word || is_full) && !word.is_empty() {
                if !word.is_ascii() {
                    words.push(word.clone());
                }
                word.clear();
            }
            if !ends_word {
                word.push(byte);
            }
        }
        input.consume(length);
    }
    if !word.is_ascii() {
        words.push(word);
    }
    Ok(words)
}
