//! The matrix product at the heart of every sweep: a few columns times a block of samples.
//!
//! It reads the factor and the samples where they lie, with no packing or gathering, so that it
//! is as fast for a supernode of three columns as for one of three hundred.

use pulp::Simd;

use crate::simd::{BLOCK, Row, dispatch};

/// The sums that one pass makes: as many as fit in registers.
pub const TILE: usize = 6;

dispatch! {
    /// `sums[j]` = minus the sum over i of `weights[j * stride + i] * rows[slots[i]]`.
    #[inline(never)]
    pub fn minus_products<simd>(
        weights: &'a [f64],
        stride: usize,
        slots: &'a [u32],
        rows: &'a [Row],
        sums: &'a mut [Row],
    ) {
        if slots.is_empty() {
            return sums.fill(Row::ZERO);
        }
        macro_rules! tile {
            ($sums:literal, $wide:literal, $narrow:literal) => {
                if const { S::REGISTER_COUNT >= 32 } {
                    tile::<S, $sums, $wide>(simd, weights, stride, slots, rows, sums)
                } else {
                    tile::<S, $sums, $narrow>(simd, weights, stride, slots, rows, sums)
                }
            };
        }
        match sums.len() {
            1 => tile!(1, 8, 8),
            2 => tile!(2, 8, 4),
            3 => tile!(3, 8, 4),
            4 => tile!(4, 4, 2),
            5 => tile!(5, 4, 2),
            _ => tile!(6, 4, 2),
        }
    }
}

/// `SUMS` sums, `VECTORS` registers of samples at a time.
#[inline(always)]
fn tile<S: Simd, const SUMS: usize, const VECTORS: usize>(
    simd: S,
    weights: &[f64],
    stride: usize,
    slots: &[u32],
    rows: &[Row],
    sums: &mut [Row],
) {
    let mut columns = [&weights[..slots.len()]; SUMS];
    for (index, column) in columns.iter_mut().enumerate() {
        *column = &weights[index * stride..][..slots.len()];
    }
    let samples = VECTORS * S::F64_LANES;
    for part in 0..BLOCK / samples {
        let mut totals = [[simd.splat_f64s(0.0); VECTORS]; SUMS];
        for (at, &slot) in slots.iter().enumerate() {
            let values = S::as_simd_f64s(&rows[slot as usize][part * samples..][..samples]).0;
            for sum in 0..SUMS {
                let weight = simd.splat_f64s(columns[sum][at]);
                for vector in 0..VECTORS {
                    totals[sum][vector] =
                        simd.mul_add_e_f64s(weight, values[vector], totals[sum][vector]);
                }
            }
        }
        for sum in 0..SUMS {
            let target = S::as_mut_simd_f64s(&mut sums[sum][part * samples..][..samples]).0;
            for vector in 0..VECTORS {
                target[vector] = simd.neg_f64s(totals[sum][vector]);
            }
        }
    }
}
