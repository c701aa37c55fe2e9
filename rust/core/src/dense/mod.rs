//! Dense linear algebra, on faer's sequential kernels.
//!
//! The sizes of tiles and batches are tuned for speed. The other constants are tolerances, which
//! can move an answer or decide that a matrix is refused.

mod cholesky;
mod covariance;
mod least_squares;
mod pivoting;
mod products;
mod root;
mod spectrum;
mod tile;

pub use cholesky::factor_panel;
pub use covariance::{Accuracy, Covariance, MOST_CORRELATION_ERROR};
pub use least_squares::Gram;
pub use pivoting::Pivoting;
pub use products::{Update, lower_product, mirror, negated_symmetric_product, product};
pub use root::{DenseRoot, LEAST_PIVOT_SHARE};
pub use tile::{TILE, minus_products};

/// The relative error of a number that was rounded to single precision.
pub const SINGLE_ROUNDING: f64 = 0.5 * f32::EPSILON as f64;

/// Whether the numbers were rounded to single precision: all fit in it, and unlike small integers
/// and halves, which are exact, some need its last bits.
pub fn is_single_precision(values: &[f64]) -> bool {
    values.iter().all(|&value| f64::from(value as f32) == value)
        && values.iter().any(|&value| (value as f32).to_bits() & 0x3f != 0)
}
