//! Square roots B of a covariance, so that x = mean + B z for independent standard normal z.
//!
//! A new kind of root is one file here, and a kind of `Given` that makes it.

mod dense;
mod noise;
mod sparse;

use faer::Mat;
pub use noise::{Noise, Scratch};
pub use sparse::{SparseRoot, by_column};

use crate::dense::DenseRoot;
use crate::sampling::tuning::cost;
use crate::simd::{BLOCK, Row, Singles, dispatch};
use crate::sparse::{Factor, SparseMatrix};
use crate::{Control, Result};

/// A variance under this share of its value before the constraints is 0.
const PINNED: f64 = 1e-22;

/// The `rows` of each method are linear combinations of x.
pub trait Root: Send + Sync {
    /// The number of components of z.
    fn rank(&self) -> usize;

    fn covariance_times(&self, vector: &[f64]) -> Vec<f64>;

    fn variances(&self, rows: &SparseMatrix, control: &Control) -> Result<Vec<f64>>;

    /// The rows times B.
    fn dense_root(&self, rows: &SparseMatrix, control: &Control) -> Result<DenseRoot>;

    /// The flops of one column of the covariance among so many rows.
    fn column_cost(&self, rows: usize) -> f64;

    fn drawer(&self, rows: &SparseMatrix, control: &Control) -> Result<Box<dyn Drawer + '_>>;

    /// The factor of the precision, if that alone describes x.
    fn factor(&self) -> Option<&Factor> {
        None
    }
}

/// Makes blocks of draws of some nodes, less their means.
pub trait Drawer: Send + Sync {
    fn len(&self) -> usize;

    /// The flops of one draw.
    fn cost(&self) -> f64;

    /// Shows `visit` each position's values, in any order. It may skip nodes of variance 0.
    fn block(
        &self,
        scratch: &mut Scratch,
        noise: Noise,
        control: &Control,
        visit: &mut dyn FnMut(usize, &Row),
    ) -> Result<()>;

    /// The same in single precision, and in units of the positions' `sds`, which are not 0 and are
    /// the same in every call. So covariances come as correlations. It may skip those that are 0.
    fn standardised(
        &self,
        scratch: &mut Scratch,
        noise: Noise,
        sds: &[f64],
        control: &Control,
        visit: &mut dyn FnMut(usize, &Singles),
    ) -> Result<()> {
        rounded(self, scratch, noise, sds, control, visit)
    }

    /// The lower triangle of the nodes' covariance.
    fn covariance(&self, control: &Control) -> Result<Mat<f64>>;

    /// Whether that leaves rounding errors at nodes that are constant.
    fn blurs_constants(&self) -> bool {
        false
    }

    /// Columns of the covariance are cheapest in blocks that are close in this.
    fn locality(&self, _position: usize) -> u32 {
        0
    }

    /// The flops of so many draws of so many nodes by way of their dense covariance.
    fn dense_cost(&self, nodes: usize, samples: f64) -> f64 {
        let n = nodes as f64;
        let columns = nodes.next_multiple_of(BLOCK) as f64 * self.cost();
        let factor = n * n * (n / 2.0 + cost::DENSE_ENTRY);
        columns + factor + samples * n * (n + cost::NORMAL + cost::VISIT)
    }
}

/// [`Drawer::standardised`] by way of double precision.
fn rounded<D: Drawer + ?Sized>(
    drawer: &D,
    scratch: &mut Scratch,
    noise: Noise,
    sds: &[f64],
    control: &Control,
    visit: &mut dyn FnMut(usize, &Singles),
) -> Result<()> {
    let (scales, mut values) = (noise.scales(sds), [0.0; BLOCK]);
    drawer.block(scratch, noise, control, &mut |at, row| {
        round(row, &scales, sds[at].recip(), &mut values);
        visit(at, &values);
    })
}

dispatch! {
    fn round<_simd>(row: &'a Row, scales: &'a Row, scale: f64, values: &'a mut Singles) {
        for lane in 0..BLOCK {
            let value = row[lane] * scales[lane] * scale;
            // Subnormal numbers would be slow.
            values[lane] = if value.abs() > 1e-15 { value } else { 0.0 } as f32;
        }
    }
}
