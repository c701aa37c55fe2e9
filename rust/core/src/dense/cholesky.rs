//! The Cholesky factorisation of a tall panel, by halves.

use std::ops::Range;

use faer::{MatMut, MatRef};

use super::{Update, lower_product};
use crate::simd::{add_scaled, dispatch};
use crate::{Control, Result};

/// Takes a column and its pivot, and gives the positive pivot to use or an error.
type Settle<'a> = dyn FnMut(usize, f64) -> Result<f64> + 'a;

/// Turns the first columns of a symmetric matrix into those of its factor. Entries above the
/// diagonal are left alone.
pub fn factor_panel(
    panel: &mut [f64],
    height: usize,
    settle: &mut Settle,
    control: &Control,
) -> Result<()> {
    factor_columns(panel, height, 0..panel.len() / height.max(1), settle, control)
}

fn factor_columns(
    panel: &mut [f64],
    height: usize,
    columns: Range<usize>,
    settle: &mut Settle,
    control: &Control,
) -> Result<()> {
    if columns.len() <= 8 {
        return one_by_one(panel, height, columns, settle);
    }
    let middle = columns.start + (columns.len() / 2).next_multiple_of(4);
    factor_columns(panel, height, columns.start..middle, settle, control)?;
    let (done, rest) = panel[..columns.end * height].split_at_mut(middle * height);
    let (width, depth) = (columns.end - middle, height - middle);
    let done = MatRef::from_column_major_slice(done, height, middle).get(middle.., columns.start..);
    let rest = MatMut::from_column_major_slice_mut(rest, height, width).subrows_mut(middle, depth);
    lower_product(rest, Update::Subtract, done, done.subrows(0, width).transpose(), control)?;
    factor_columns(panel, height, middle..columns.end, settle, control)
}

dispatch! {
    fn one_by_one<_simd>(
        panel: &'a mut [f64],
        height: usize,
        columns: Range<usize>,
        settle: &'a mut Settle<'a>,
    ) -> Result<()> {
        for column in columns.clone() {
            let (done, own) = panel.split_at_mut(column * height);
            let own = &mut own[column..height];
            for done in done[columns.start * height..].chunks_exact(height) {
                add_scaled(own, -done[column], &done[column..]);
            }
            let root = settle(column, own[0])?.sqrt();
            // Fill that decays into the subnormal range would slow every later product.
            let (scale, negligible) = (root.recip(), 1e-80 * root);
            for value in own.iter_mut() {
                *value = if (*value * scale).abs() < negligible { 0.0 } else { *value * scale };
            }
            own[0] = root;
        }
        Ok(())
    }
}
