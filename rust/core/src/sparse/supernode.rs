//! The unit of a supernodal factor.

use std::ops::Range;

/// Adjacent columns that are stored as one dense panel, column by column.
#[derive(Clone, Copy)]
pub(super) struct Supernode {
    pub start: u32,
    pub width: u32,
    /// How many rows lie below its own.
    pub depth: u32,
    pub parent: u32,
    pub rows_at: usize,
    pub values_at: usize,
}

impl Supernode {
    pub fn columns(&self) -> Range<usize> {
        self.start as usize..(self.start + self.width) as usize
    }

    /// The width and height of its panel.
    pub fn shape(&self) -> (usize, usize) {
        (self.width as usize, (self.width + self.depth) as usize)
    }

    pub fn values(&self) -> Range<usize> {
        self.values_at..self.values_at + self.shape().0 * self.shape().1
    }

    pub fn flops(&self) -> f64 {
        let (width, depth) = (f64::from(self.width), f64::from(self.depth));
        // The last terms stand for assembly and overhead.
        width * (depth * (depth + width) + width * width / 3.0) + 30.0 * depth * depth + 5000.0
    }
}

/// The entries of a packed lower triangle.
pub(super) fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}
