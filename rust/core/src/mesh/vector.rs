//! Points in space. A planar mesh lies at z = 0.

pub(super) type Point = [f64; 3];

pub(super) fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub(super) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(super) fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub(super) fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

/// The point a share `t` of the way from `a` to `b`, which is exact at both ends.
pub(super) fn between(a: Point, b: Point, t: f64) -> Point {
    if t >= 1.0 { b } else { std::array::from_fn(|axis| a[axis] + t * (b[axis] - a[axis])) }
}

/// The normal of a triangle, twice as long as its area.
pub(super) fn normal([a, b, c]: [Point; 3]) -> Point {
    cross(minus(b, a), minus(c, a))
}

pub(super) fn area(corners: [Point; 3]) -> f64 {
    length(normal(corners)) / 2.0
}

pub(super) fn lift<const D: usize>(point: [f64; D]) -> Point {
    std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0))
}

/// A box with sides along the axes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub const EMPTY: Self = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };

    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        points
            .into_iter()
            .fold(Self::EMPTY, |all, point| all.join(Self { low: point, high: point }))
    }

    pub fn join(self, other: Self) -> Self {
        Self {
            low: std::array::from_fn(|axis| self.low[axis].min(other.low[axis])),
            high: std::array::from_fn(|axis| self.high[axis].max(other.high[axis])),
        }
    }

    pub fn meets(&self, other: &Self) -> bool {
        (0..3).all(|axis| self.low[axis] <= other.high[axis] && other.low[axis] <= self.high[axis])
    }

    pub fn distance(&self, point: Point) -> f64 {
        length(std::array::from_fn(|axis| {
            (self.low[axis] - point[axis]).max(point[axis] - self.high[axis]).max(0.0)
        }))
    }

    pub fn extent(&self, axis: usize) -> f64 {
        self.high[axis] - self.low[axis]
    }

    /// The largest absolute coordinate along an axis.
    pub fn magnitude(&self, axis: usize) -> f64 {
        self.low[axis].abs().max(self.high[axis].abs())
    }
}
