//! Files that are not read, each named for what it is, with the way to convert it.

const PICKLE: &str = "a Python pickle, which only Python can open safely; load it there, and write it with \
                      numpy.save or DataFrame.to_parquet";
const TORCH: &str =
    "a PyTorch file; load it with torch.load, and write it with safetensors.torch.save_file or numpy.save";
const WORKBOOK: &str = "a spreadsheet workbook; save the sheet as CSV";

/// What a file is, by the first bytes of its contents and its extension.
pub fn by_start(start: &[u8], extension: &str) -> Option<&'static str> {
    let starts = |magic: &[u8]| start.starts_with(magic);
    let text = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
    let opens =
        |tag: &str| text.get(..tag.len()).is_some_and(|text| text.eq_ignore_ascii_case(tag.as_bytes()));
    Some(match start {
        _ if is_lfs_pointer(start) => LFS_POINTER,
        [0x80, 2, 0x8a, 0x0a, 0x6c, 0xfc, ..] => TORCH,
        [0x80, 2..=5, ..] | [b']' | b'}', b'q', 0, ..] => PICKLE,
        _ if [&b"(lp0\n"[..], b"(dp0\n", b"cnumpy.", b"ccopy_reg\n"].into_iter().any(starts) => PICKLE,
        _ if matches!(extension, "pkl" | "pickle" | "joblib")
            && !start.first().is_some_and(u8::is_ascii_digit) =>
        {
            PICKLE
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an Excel workbook or another Office file; save the sheet as CSV",
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            "compressed with xz; unpack it, or pipe `xz -dc` to standard input"
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] => {
            "compressed with bzip2; unpack it, or pipe `bzip2 -dc` to standard input"
        }
        [0x04, 0x22, 0x4d, 0x18, ..] => "compressed with lz4; unpack it, or pipe `lz4 -dc` to standard input",
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => "a 7z or RAR archive; unpack it",
        _ if start.get(257..262) == Some(b"ustar") && start.contains(&0) => {
            "a tar archive; unpack it, and name the files to read"
        }
        _ if starts(b"SQLite format 3\0") => "an SQLite database; export the table as CSV or JSON Lines",
        _ if start.get(8..12) == Some(b"DUCK") && start.contains(&0) => {
            "a DuckDB database; copy the table to Parquet"
        }
        _ if starts(b"MATLAB ") && start.contains(&0) => {
            "a MATLAB file; write the matrix as CSV with writematrix"
        }
        [b'X', b'\n', 0, 0, 0, 2 | 3, ..] | [b'R', b'D', b'X', b'2' | b'3', b'\n', ..] => {
            "an R data file; write it with write.csv or arrow::write_parquet"
        }
        [0xba, 0x16, 0x4f, 0x2f, ..] => {
            "a fastText model; use its .vec file, or write one with `fasttext print-word-vectors`"
        }
        [b'F', b'E', b'A', b'1', 0, ..] => "Feather of version 1; write it again with a current pyarrow",
        [b'O', b'b', b'j', 1, ..] => "an Avro file; convert it to Parquet or JSON Lines",
        [b'O', b'R', b'C', ..] if extension == "orc" => "an ORC file; convert it to Parquet",
        [b'G', b'G', b'U', b'F', _, 0, ..] => "a GGUF model; save the tensor with safetensors or numpy.save",
        [b'I', b'x' | b'w' | b'H' | b'B', _, _, _, _, 0, 0, ..] => {
            "a FAISS index; write index.reconstruct_n(0, index.ntotal) with numpy.save"
        }
        [b'P', b'A', b'R', b'E', ..0x20, ..] => "encrypted Parquet; write it again without encryption",
        _ if starts(b"%PDF-") => "a PDF document, which holds no vectors",
        _ if starts(b"%%MatrixMarket") => {
            "a Matrix Market file; read it with scipy.io.mmread, and write it with scipy.sparse.save_npz"
        }
        _ if opens("<!doctype html") || opens("<html") => {
            "a web page; a download may have given that in place of the file"
        }
        _ if opens("<?xml ") => "XML; convert it to CSV or JSON",
        _ => return None,
    })
}

pub const LFS_POINTER: &str =
    "a Git LFS pointer, and not the file that it stands for; fetch that with `git lfs pull`";

pub fn is_lfs_pointer(start: &[u8]) -> bool {
    start.starts_with(b"version https://git-lfs")
}

/// What a zip archive is, by the names of its members.
pub fn by_members<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'static str> {
    names.find_map(|name| match name.rsplit('/').next()? {
        "data.pkl" => Some(TORCH),
        "workbook.xml" | "workbook.bin" | "Document.iwa" => Some(WORKBOOK),
        "content.xml" => Some("an OpenDocument spreadsheet or text; save the sheet as CSV"),
        _ => None,
    })
}
