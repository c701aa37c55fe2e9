//! Matrix products in tiles that threads share and a cancel can come between.
//!
//! The tiles depend on the sizes alone, so the number of threads changes no bit.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use crate::{Control, Result};

const TILE_SIDE: usize = 384;
const SYMMETRIC_STRIP_ROWS: usize = 192;
/// The most terms of each sum that go in one call, so that its strips stay in the first cache.
const MOST_TERMS: usize = 256;

/// What to do to the target with the product.
#[derive(Clone, Copy)]
pub enum Update {
    Replace,
    Negate,
    Subtract,
}

pub fn product(
    target: MatMut<f64>,
    update: Update,
    left: MatRef<f64>,
    right: MatRef<f64>,
    control: &Control,
) -> Result<()> {
    in_tiles(target, false, update, left, right, control)
}

/// Writes only on and below the diagonal, of a target that is at least as tall as it is wide.
pub fn lower_product(
    target: MatMut<f64>,
    update: Update,
    left: MatRef<f64>,
    right: MatRef<f64>,
    control: &Control,
) -> Result<()> {
    in_tiles(target, true, update, left, right, control)
}

/// Minus the product with a symmetric matrix, of which the lower triangle is given. Entries above
/// the diagonal may be overwritten.
pub fn negated_symmetric_product(
    target: MatMut<f64>,
    mut lower: MatMut<f64>,
    right: MatRef<f64>,
    control: &Control,
) -> Result<()> {
    let size = lower.nrows();
    let (mut strips, mut rest) = (Vec::new(), target);
    for start in (0..size).step_by(SYMMETRIC_STRIP_ROWS) {
        let end = size.min(start + SYMMETRIC_STRIP_ROWS);
        mirror(lower.as_mut().get_mut(start..end, start..end));
        let strip;
        (strip, rest) = rest.split_at_row_mut(end - start);
        strips.push((start..end, strip));
    }
    let lower = lower.as_ref();
    let work = |_: &mut (), (rows, mut strip): (Range<usize>, MatMut<f64>)| {
        let (before, after) = right.split_at_row(rows.end);
        let (beside, below) = (lower.get(rows.clone(), ..rows.end), lower.get(rows.end.., rows));
        multiply_by_parts(strip.as_mut(), Accum::Replace, beside, before, -1.0);
        multiply_by_parts(strip, Accum::Add, below.transpose(), after, -1.0);
        Ok(())
    };
    let flops = 2.0 * (size as f64).powi(2) * right.ncols() as f64;
    control.for_work(flops).map(strips, || (), work).map(drop)
}

/// Copies the lower triangle of a square to the upper.
pub fn mirror(mut square: MatMut<f64>) {
    for column in 1..square.ncols() {
        let (left, right) = square.as_mut().split_at_col_mut(column);
        right.get_mut(..column, 0).copy_from(left.as_ref().row(column).transpose());
    }
}

fn multiply_by_parts(
    mut target: MatMut<f64>,
    accum: Accum,
    left: MatRef<f64>,
    right: MatRef<f64>,
    sign: f64,
) {
    let (terms, parts) = (left.ncols(), left.ncols().div_ceil(MOST_TERMS).max(1));
    for part in 0..parts {
        let own = part * terms / parts..(part + 1) * terms / parts;
        let (left, right) = (left.get(.., own.clone()), right.get(own, ..));
        let accum = if part == 0 { accum } else { Accum::Add };
        faer::linalg::matmul::matmul(target.as_mut(), accum, left, right, sign, Par::Seq);
    }
}

fn in_tiles(
    target: MatMut<f64>,
    lower: bool,
    update: Update,
    left: MatRef<f64>,
    right: MatRef<f64>,
    control: &Control,
) -> Result<()> {
    let (accum, sign) = match update {
        Update::Replace => (Accum::Replace, 1.0),
        Update::Negate => (Accum::Replace, -1.0),
        Update::Subtract => (Accum::Add, -1.0),
    };
    let multiply = |(mut row, column, mut tile): (usize, usize, MatMut<f64>)| {
        let (width, full) = (tile.ncols(), BlockStructure::Rectangular);
        let right = right.subcols(column, width);
        if lower && row == column {
            let shape = BlockStructure::TriangularLower;
            let square;
            (square, tile) = tile.split_at_row_mut(width);
            triangular::matmul(
                square,
                shape,
                accum,
                left.subrows(row, width),
                full,
                right,
                full,
                sign,
                Par::Seq,
            );
            row += width;
        }
        let left = left.subrows(row, tile.nrows());
        multiply_by_parts(tile, accum, left, right, sign);
    };
    if target.nrows() as f64 * target.ncols() as f64 * left.ncols() as f64 <= 2e7 {
        multiply((0, 0, target));
        return Ok(());
    }
    let (mut tiles, mut rest, mut column) = (Vec::new(), target, 0);
    while rest.ncols() > 0 {
        let width = TILE_SIDE.min(rest.ncols());
        let mut strip;
        (strip, rest) = rest.split_at_col_mut(width);
        let mut row = if lower { column } else { 0 };
        strip = strip.split_at_row_mut(row).1;
        while strip.nrows() > 0 {
            let height = TILE_SIDE.min(strip.nrows());
            let tile;
            (tile, strip) = strip.split_at_row_mut(height);
            tiles.push((row, column, tile));
            row += height;
        }
        column += width;
    }
    let work = |_: &mut (), tile| {
        multiply(tile);
        Ok(())
    };
    control.map(tiles, || (), work).map(drop)
}
