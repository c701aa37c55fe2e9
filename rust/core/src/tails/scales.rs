//! Exact draws of s = sqrt(chi2(df) / df).

use crate::normal::Stream;
use crate::simd::{BLOCK, Row};

/// The least s. One of 0 would make NaN of an infinite limit.
pub(super) const LEAST_SCALE: f64 = 1e-300;

/// From gamma variates, by the method of Marsaglia and Tsang (2000).
pub(super) fn draw(df: f64, stream: &mut Stream) -> Row {
    let shape = 0.5 * df;
    let is_raised = shape < 1.0;
    let centre = shape + f64::from(is_raised) - 1.0 / 3.0;
    let spread = (9.0 * centre).sqrt().recip();
    let (mut scales, mut uniforms, mut filled) = (Row::ZERO, Row::ZERO, 0);
    while filled < BLOCK {
        let mut normals = Row::ZERO;
        stream.add_normals(&mut normals);
        stream.uniforms(&mut uniforms);
        for (&z, &uniform) in normals.iter().zip(uniforms.iter()) {
            let cube = (1.0 + spread * z).powi(3);
            let is_kept = cube > 0.0
                && (uniform < 1.0 - 0.0331 * z.powi(4)
                    || uniform.ln() < 0.5 * z * z + centre * (1.0 - cube + cube.ln()));
            scales[filled] = (centre * cube / shape).sqrt();
            filled += usize::from(is_kept);
            if filled == BLOCK {
                break;
            }
        }
    }
    if is_raised {
        stream.uniforms(&mut uniforms);
        for (scale, uniform) in scales.iter_mut().zip(uniforms.iter()) {
            *scale = (*scale * uniform.powf(df.recip())).max(LEAST_SCALE);
        }
    }
    scales
}
