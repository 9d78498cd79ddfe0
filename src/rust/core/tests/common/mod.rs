#![allow(dead_code)] // Each test file uses its own part.

use faer::Mat;
use rand::RngExt;
use rand_distr::StandardNormal;
use retrovoi_core::error::Result;
use retrovoi_core::runtime::{Runtime, Stream};

pub fn run<T: Send>(work: impl FnOnce(&Runtime) -> Result<T> + Send) -> T {
    Runtime::run(2, 1e9, |_| Ok(1.0), || false, work).unwrap()
}

pub fn normals(rows: usize, columns: usize, stream: &mut Stream) -> Mat<f64> {
    Mat::from_fn(rows, columns, |_, _| stream.sample(StandardNormal))
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance * expected.abs(), "{actual:e} is not {expected:e}");
}
