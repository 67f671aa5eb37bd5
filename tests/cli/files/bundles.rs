//! `.npz` and safetensors. HDF5 and Arrow, which only their own libraries write, are tried by
//! `tests/interop.py`.

use serde_json::json;

use crate::harness::{floats, imported, npy, refused, survives_damage, zip};

fn matrix(numbers: [f32; 4]) -> Vec<u8> {
    npy("<f4", false, "2, 2", &floats(&numbers))
}

fn integers(numbers: &[i32]) -> Vec<u8> {
    let data = Vec::from_iter(numbers.iter().flat_map(|number| number.to_le_bytes()));
    npy("<i4", false, &format!("{},", numbers.len()), &data)
}

#[test]
fn the_only_matrix_is_taken_with_its_ids() {
    let vectors = npy("<f4", true, "2, 2", &floats(&[1.0, 3.0, 2.0, 4.0]));
    let with = |name, other: &[u8]| zip(&[(name, other), ("x.npy", &vectors)]);
    let items =
        |keys: [serde_json::Value; 2]| json!([[keys[0], [1.0, 2.0], null], [keys[1], [3.0, 4.0], null]]);
    assert_eq!(imported("a.npz", with("y.npy", &integers(&[7, 9])), ""), items([json!(0), json!(1)]));
    assert_eq!(imported("a.npz", with("ids.npy", &integers(&[7, 9])), ""), items([json!(7), json!(9)]));
    let words = npy("<U2", false, "2,", &['a', '\0', 'é', 'b'].map(|c| u32::from(c).to_le_bytes()).concat());
    assert_eq!(
        imported("a.npz", with("words.npy", &words), "--key-column words"),
        items([json!("a"), json!("éb")])
    );
    refused("a.npz", with("ids.npy", &integers(&[7])), "", &["expected 2 keys"]);
}

#[test]
fn only_the_user_chooses_among_matrices() {
    let file = zip(&[("users.npy", &matrix([0.0; 4])), ("movies.npy", &matrix([1.0, 2.0, 3.0, 4.0]))]);
    refused("a.npz", &file, "", &["\"users\" (2 x 2)", "\"movies\"", "--array"]);
    refused("a.npz", &file, "--array films", &["no array \"films\""]);
    assert_eq!(imported("a.npz", file, "--array movies")[1], json!([1, [3.0, 4.0], null]));
}

#[test]
fn a_changed_number_fails_the_checksum() {
    let mut file = zip(&[("a.npy", &matrix([1.0, 2.0, 3.0, 4.0]))]);
    survives_damage("a.npz", &file, 5);
    let at = file.windows(4).position(|bytes| bytes == 4_f32.to_le_bytes()).unwrap();
    file[at] ^= 1;
    refused("a.npz", file, "", &["checksum"]);
}

#[test]
fn a_sparse_matrix_gives_sets_or_whole_rows() {
    let file = |format: &[u8], columns: &[i32]| {
        zip(&[
            ("indices.npy", &integers(columns)),
            ("indptr.npy", &integers(&[0, 2, 4])),
            ("format.npy", &npy("|S3", false, "", format)),
            ("shape.npy", &integers(&[2, 3])),
            ("data.npy", &integers(&[5, 6, 7, 0])),
        ])
    };
    let rows = file(b"csr", &[0, 2, 1, 2]);
    assert_eq!(imported("a.npz", &rows, "--metric jaccard"), json!([[0, [0, 2], null], [1, [1], null]]));
    assert_eq!(imported("a.npz", rows, ""), json!([[0, [5.0, 0.0, 6.0], null], [1, [0.0, 7.0, 0.0], null]]));
    refused("a.npz", file(b"csc", &[0, 2, 1, 2]), "", &["tocsr"]);
    refused("a.npz", file(b"csr", &[0, 2, 1, 3]), "", &["row 2", "below 3"]);
}

#[test]
fn safetensors_are_read_in_each_float_type() {
    let table = json!({
        "__metadata__": {"format": "pt"},
        "half": {"dtype": "F16", "shape": [1, 2], "data_offsets": [0, 4]},
        "brain": {"dtype": "BF16", "shape": [1, 2], "data_offsets": [4, 8]},
        "single": {"dtype": "F32", "shape": [1, 2], "data_offsets": [8, 16]},
    })
    .to_string();
    let halves = [0x3800_u16, 0xc000, 0x3f00, 0xc000].map(u16::to_le_bytes).concat();
    let file =
        [&(table.len() as u64).to_le_bytes()[..], table.as_bytes(), &halves, &floats(&[0.5, -2.0])].concat();
    for name in ["half", "brain", "single"] {
        assert_eq!(imported("model", &file, &format!("--array {name}")), json!([[0, [0.5, -2.0], null]]));
    }
    refused("a.safetensors", &file, "", &["--array"]);
    refused("a.safetensors", &file[..file.len() - 1], "--array half", &["cut or damaged"]);
    refused("a.safetensors", u64::MAX.to_le_bytes(), "--format safetensors", &["limit"]);
}
