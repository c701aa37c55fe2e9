//! What the Python package shares with the crate. It is not part of the stable interface.
#![doc(hidden)]

pub use crate::questions::band_search::{Bracket, Calibrated, Pass, calibrate};
pub use crate::questions::level_sets::{LevelSets, Reach, even_levels};
use crate::{Cholesky, Control, Events, Gaussian, Probabilities, Result, Sampling};

/// These settings, where a curve may have errors up to `far_tolerance` far from its crossing.
pub fn with_far_tolerance(mut sampling: Sampling, far_tolerance: f64) -> Sampling {
    sampling.far_tolerance = far_tolerance;
    sampling
}

/// Estimates that a law of the package made.
pub fn probabilities(
    values: Vec<f64>,
    errors: Vec<f64>,
    samples: usize,
    converged: bool,
) -> Probabilities {
    Probabilities { values, errors, samples, converged }
}

/// The factor of a field that is given by a precision alone. The two share it.
pub fn cholesky_of(field: &Gaussian, control: &Control) -> Result<Cholesky> {
    Cholesky::factorise(field.clone(), control)
}

/// For nested bands on the same nodes, narrowest first, the probability of lying in each.
pub fn coverage(
    field: &Gaussian,
    bands: &[Events],
    confidence: f64,
    sampling: &Sampling,
    control: &Control,
) -> Result<Probabilities> {
    field.coverage(bands, confidence, sampling, control)
}

/// The indices of compressed rows in 32 bits, if all are under `columns`.
pub fn narrowed_indices(columns: usize, indices: impl Iterator<Item = i64>) -> Result<Vec<u32>> {
    crate::SparseMatrix::narrowed(columns, indices)
}

/// [`SparseMatrix::from_rows`](crate::SparseMatrix::from_rows) without another copy, for indices
/// that come from [`narrowed_indices`].
pub fn sparse_matrix(
    columns: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
) -> Result<crate::SparseMatrix> {
    crate::SparseMatrix::from_parts(columns, starts, indices, values)
}
