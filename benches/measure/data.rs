//! The data sets that `datasets.py` makes.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use knndb::{Element, Metric, Schema, Vector};

use crate::Outcome;

pub struct DataSet {
    pub name: String,
    pub schema: Schema,
    pub base: Vec<Vector<'static>>,
    pub queries: Vec<Vector<'static>>,
    folder: PathBuf,
}

impl DataSet {
    pub fn load(folder: &Path) -> Outcome<Self> {
        Self::load_rows(folder, true)
    }

    pub fn load_queries(folder: &Path) -> Outcome<Self> {
        Self::load_rows(folder, false)
    }

    fn load_rows(folder: &Path, with_base: bool) -> Outcome<Self> {
        let metric: Metric = std::fs::read_to_string(folder.join("metric"))?.trim().parse()?;
        let is_sets = metric == Metric::Jaccard;
        let rows = |name: &str| match is_sets {
            true => sets(&folder.join(format!("{name}.txt"))),
            false => Ok(matrix::<f32>(&folder.join(format!("{name}.npy")))?
                .into_iter()
                .map(Vector::from)
                .collect()),
        };
        let (base, queries) = (if with_base { rows("base")? } else { Vec::new() }, rows("queries")?);
        let schema = match is_sets {
            true => Schema::new(0, metric).element(Element::Set),
            false => Schema::new(queries[0].as_bytes().len() / 4, metric),
        };
        let name = folder.file_name().ok_or("the set's folder has no name")?.to_string_lossy().into();
        Ok(Self { name, schema, base, queries, folder: folder.into() })
    }

    /// The bytes of the rows of a dense set.
    pub fn stream_base(&self) -> Outcome<impl Read + use<>> {
        let (mut file, mut start) =
            (BufReader::new(std::fs::File::open(self.folder.join("base.npy"))?), [0; 10]);
        file.read_exact(&mut start)?;
        file.seek_relative(u16::from_le_bytes([start[8], start[9]]).into())?;
        Ok(file)
    }

    /// For each query, the distances to its 100 nearest rows.
    pub fn truth(&self) -> Outcome<Vec<Vec<f32>>> {
        matrix(&self.folder.join("truth_distances.npy"))
    }

    /// A sample of rows, each with the distances to its 100 nearest other rows.
    pub fn graph_truth(&self) -> Outcome<Vec<(u64, Vec<f32>)>> {
        let rows = matrix::<u64>(&self.folder.join("graph_rows.npy"))?.concat();
        Ok(rows.into_iter().zip(matrix(&self.folder.join("graph_distances.npy"))?).collect())
    }
}

/// Reads a `.npy` file as NumPy saves an array of `T` by default.
fn matrix<T: bytemuck::Pod>(path: &Path) -> Outcome<Vec<Vec<T>>> {
    let bytes = std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let (header, values) = bytes[10..].split_at(usize::from(u16::from_le_bytes([bytes[8], bytes[9]])));
    let shape = std::str::from_utf8(header)?.split(['(', ')']).nth(1).ok_or("no shape")?;
    let rows: usize = shape.split(',').next().ok_or("no shape")?.parse()?;
    let row = |bytes: &[u8]| bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect();
    Ok(values.chunks_exact(values.len() / rows).map(row).collect())
}

fn sets(path: &Path) -> Outcome<Vec<Vector<'static>>> {
    let set = |line: &str| Ok(line.split(' ').map(str::parse).collect::<Result<Vec<u32>, _>>()?.into());
    std::fs::read_to_string(path)?.lines().map(set).collect()
}
