//! Dense linear algebra, on faer's sequential kernels.

mod cholesky;
mod pivoting;
mod products;
mod root;
mod tile;

pub use cholesky::factor_panel;
pub use pivoting::Pivoting;
pub use products::{Update, lower_product, product};
pub use root::Root;
pub use tile::{TILE, minus_products};

use crate::error::{Result, invalid};

/// The mean of an entry and its mirror image, if they differ by no more than single-precision
/// rounding would explain. `scales` are the square roots of the diagonal.
#[inline]
pub fn check_symmetry(
    argument: &'static str,
    (row, column): (usize, usize),
    (entry, mirror): (f64, f64),
    scales: &[f64],
) -> Result<f64> {
    if (entry - mirror).abs() > 1e-6 * (scales[row] * scales[column]).max(entry.abs()) {
        let problem = format!(
            "is not symmetric: it has {entry} at ({row}, {column}) but {mirror} at ({column}, {row})"
        );
        return invalid(argument, problem);
    }
    Ok(0.5 * entry + 0.5 * mirror)
}
