//! Sparse symmetric matrices: orderings, the supernodal Cholesky factor, and what it can solve.
//!
//! Constants that count rows, columns, entries or flops are tuned for speed. The others are
//! tolerances, which can move an answer or decide that a matrix is refused.

mod backward;
mod checked;
mod elimination;
mod factor;
mod forward;
#[cfg(feature = "binding")]
mod gram;
mod inverse;
mod matrix;
mod ordering;
mod schedule;
mod single;
mod solves;
mod supernode;
mod symbolic;
mod symmetry;
mod triangle;

pub use backward::{Innovate, SolvePlan};
pub use checked::{BoostAllowance, SINGULAR_EIGENVALUE};
pub use elimination::Elimination;
pub use factor::Factor;
pub use forward::Whitened;
#[cfg(feature = "binding")]
pub use gram::SparseGram;
pub use matrix::SparseMatrix;
pub use ordering::{fill_reducing, with_last};
pub use single::{NEGLIGIBLE_SDS, SingleFactor, Slots, SolveCallbacks};
pub use symbolic::Symbolic;
pub use triangle::{Chain, TriangularFactor};

/// No index.
const NONE: u32 = u32::MAX;

/// The place of each index in a permutation.
fn inverse_of(order: &[u32]) -> Vec<u32> {
    let mut inverse = vec![0; order.len()];
    for (place, &index) in order.iter().enumerate() {
        inverse[index as usize] = place as u32;
    }
    inverse
}
