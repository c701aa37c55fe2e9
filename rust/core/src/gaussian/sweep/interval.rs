//! What a sweep hands to its walker.

use crate::simd::{BLOCK, Row, dispatch};

/// For each sample, the limits on an event's innovation z.
pub struct Interval {
    pub lower: Row,
    pub upper: Row,
    /// What the earlier innovations took off both limits.
    pub offset: Row,
}

impl Interval {
    pub const ZERO: Self = Self { lower: Row::ZERO, upper: Row::ZERO, offset: Row::ZERO };
}

/// What takes a block of samples through a sweep.
pub trait Walker {
    /// Draws z for the event at a position, and returns whether to go on. Without `z`, the event
    /// is already decided: it holds where lower < 0 < upper.
    fn step(&mut self, position: usize, interval: &Interval, z: Option<&mut Row>) -> bool;

    /// Every few steps: `state` is all that the samples carry, so they may be rearranged.
    fn pause(&mut self, _state: &mut [Row]) {}

    /// What each sample's limits are multiplied by: the s of Student's t.
    fn scales(&self) -> &Row;
}

dispatch! {
    /// The interval (limits s - sign mean) scale, with its ends in order.
    pub(super) fn standardise<_simd>(limits: (f64, f64), s: &'a Row, mean: &'a Row, sign: f64, scale: f64, interval: &'a mut Interval) {
        let (from, to) = if scale > 0.0 { limits } else { (limits.1, limits.0) };
        for lane in 0..BLOCK {
            let mean = sign * mean[lane];
            interval.lower[lane] = (from * s[lane] - mean) * scale;
            interval.upper[lane] = (to * s[lane] - mean) * scale;
            interval.offset[lane] = mean * scale;
        }
    }
}

dispatch! {
    /// Keeps the part of the interval that is also in (limits s + shift) scale.
    pub(super) fn narrow<_simd>(limits: (f64, f64), s: &'a Row, shift: &'a Row, scale: f64, interval: &'a mut Interval) {
        let (from, to) = if scale > 0.0 { limits } else { (limits.1, limits.0) };
        for lane in 0..BLOCK {
            interval.lower[lane] = interval.lower[lane].max((from * s[lane] + shift[lane]) * scale);
            interval.upper[lane] = interval.upper[lane].min((to * s[lane] + shift[lane]) * scale);
        }
    }
}
