//! exp, ln, sine and cosine without branches or calls, so that loops over them vectorise.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use pulp::Simd;

use crate::simd::mul_add;

/// Adding this rounds to an integer, which then sits in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;
/// ln 2 in two parts, the first of which has exact multiples.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0x1f_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// The Taylor coefficients sign^k / (first + step k)!.
const fn taylor<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let (mut terms, mut k) = ([1.0; N], 1);
    while k < N {
        terms[k] = terms[k - 1] * sign;
        let mut factor = first + step * (k - 1);
        while factor < first + step * k {
            factor += 1;
            terms[k] /= factor as f64;
        }
        k += 1;
    }
    terms
}

/// Horner's rule on the even and the odd terms apart: one chain would leave the processor waiting.
#[inline(always)]
pub fn polynomial<S: Simd, const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let (square, mut first, mut second) = (x * x, coefficients[N - 1], coefficients[N - 2]);
    for k in (0..N - 2).rev() {
        (first, second) = (second, mul_add::<S>(first, square, coefficients[k]));
    }
    mul_add::<S>(first, x, second)
}

/// [`exp`] where rounding may have made x far too large. The result stays finite.
#[inline(always)]
pub fn capped_exp<S: Simd>(x: f64) -> f64 {
    /// It leaves room for a sum of thousands of results.
    const LARGEST: f64 = 700.0;
    exp::<S>(if x < LARGEST { x } else { LARGEST })
}

/// For x <= 709. Results below the normal range are 0.
#[inline(always)]
pub fn exp<S: Simd>(x: f64) -> f64 {
    let shifted = mul_add::<S>(x, LOG2_E, ROUNDER);
    let power = shifted - ROUNDER;
    let rest = mul_add::<S>(power, -LN_2_LOW, mul_add::<S>(power, -LN_2_HIGH, x));
    let scale = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = scale * polynomial::<S, 13>(&const { taylor(0, 1, 1.0) }, rest);
    if x < -708.0 { 0.0 } else { value }
}

/// For positive x in the normal range.
#[inline(always)]
pub fn ln<S: Simd>(x: f64) -> f64 {
    // ln m = 2 atanh((m - 1) / (m + 1)), with m between sqrt(1/2) and sqrt(2).
    const ATANH: [f64; 9] =
        [2., 2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13., 2. / 15., 2. / 17.];
    let bits = x.to_bits().wrapping_add(1_f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let power = f64::from_bits(ROUNDER.to_bits() | bits >> 52) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    mul_add::<S>(power, LN_2, ratio * polynomial::<S, 9>(&ATANH, ratio * ratio))
}

/// For |x| <= pi / 4.
#[inline(always)]
pub fn sin_cos<S: Simd>(x: f64) -> (f64, f64) {
    let square = x * x;
    (
        x * polynomial::<S, 7>(&const { taylor(1, 2, -1.0) }, square),
        polynomial::<S, 8>(&const { taylor(0, 2, -1.0) }, square),
    )
}
