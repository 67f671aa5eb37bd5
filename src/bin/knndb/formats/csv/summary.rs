//! The row of totals that ends a spreadsheet, and is no item.

use knndb::Key;

use crate::formats::base::{Row, excerpt};

const LABELS: [&str; 6] = ["total", "totals", "grand total", "sum", "average", "mean"];

pub fn is_label(key: &str) -> bool {
    LABELS.iter().any(|label| key.eq_ignore_ascii_case(label))
}

pub fn refusal(label: &str) -> String {
    format!("the row {} sums up the others, and is no item; delete it", excerpt(label))
}

/// Among keys that are words, "total" may be one. It is a summary only if its numbers bear that out.
#[derive(Default)]
pub struct Sums {
    sums: Vec<f64>,
    rows: u64,
}

impl Sums {
    pub fn add(&mut self, row: &Row) -> Result<(), String> {
        let (Some(Key::Text(key)), Some(numbers)) = (&row.key, row.vector.to_f32()) else { return Ok(()) };
        self.sums.resize(numbers.len(), 0.0);
        let near = |divisor: f64| {
            let close = |(sum, &number): (&f64, &f32)| {
                (sum / divisor - f64::from(number)).abs() <= 1e-4 * (sum / divisor).abs()
            };
            self.sums.iter().zip(numbers.iter()).all(close)
        };
        if self.rows > 1 && !numbers.is_empty() && is_label(key) && (near(1.0) || near(self.rows as f64)) {
            return Err(refusal(key));
        }
        for (sum, &number) in self.sums.iter_mut().zip(numbers.iter()) {
            *sum += f64::from(number);
        }
        self.rows += 1;
        Ok(())
    }
}
