//! Whole-number coordinates, on which the side of a line that a point lies on is exact.

use crate::mesh::vector::Bounds;

/// A point of a grid. Points are ordered by x, then y.
pub(super) type Pixel = [i64; 2];

/// The spacing is a power of two on each axis, so that pixels convert back without rounding.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub spacing: [f64; 2],
}

impl Grid {
    /// 61 bits: it holds every coordinate exactly, except those very close to zero.
    pub fn fine(bounds: &Bounds) -> Self {
        Self { spacing: [0, 1].map(|axis| fraction(bounds.magnitude(axis), 60)) }
    }

    /// At most 40 bits across, so that the crossing of two segments fits in 128, and no finer
    /// than floating point, so that it converts back.
    pub fn coarse(bounds: &Bounds) -> Self {
        let spacing =
            |axis| fraction(bounds.extent(axis), 39).max(fraction(bounds.magnitude(axis), 52));
        Self { spacing: [0, 1].map(spacing) }
    }

    pub fn pixel(&self, point: &[f64]) -> Pixel {
        [0, 1].map(|axis| (point[axis] / self.spacing[axis]).round() as i64)
    }

    pub fn point(&self, pixel: Pixel) -> [f64; 2] {
        [0, 1].map(|axis| pixel[axis] as f64 * self.spacing[axis])
    }
}

/// The greatest power of two up to `size`, divided by 2^`bits`.
fn fraction(size: f64, bits: u32) -> f64 {
    f64::from_bits(size.max(1e-250).to_bits() >> 52 << 52) / (1u64 << bits) as f64
}

/// Twice the signed area of a triangle: positive if `c` is to the left of the line from `a` to `b`.
pub(super) fn turn([a, b]: [Pixel; 2], c: Pixel) -> i128 {
    i128::from(b[0] - a[0]) * i128::from(c[1] - a[1])
        - i128::from(b[1] - a[1]) * i128::from(c[0] - a[0])
}

/// Whether two segments cross at a point inside both.
pub(super) fn cross(first: [Pixel; 2], second: [Pixel; 2]) -> bool {
    let straddles = |line, [a, b]: [Pixel; 2]| turn(line, a).signum() * turn(line, b).signum() < 0;
    straddles(first, second) && straddles(second, first)
}
