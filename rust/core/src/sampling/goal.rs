//! What the estimators of a curve share. A curve is the probability of each of some nested sets.

use super::Estimate;
use super::sets::NestedSets;
use super::tuning::trust;
use crate::{Control, Gaussian, Result};

pub struct Problem<'a> {
    pub field: &'a Gaussian,
    pub sets: NestedSets,
}

/// An estimator after its pilot.
pub trait Curve {
    fn curve(&self) -> &[Estimate];
    /// The samples behind it.
    fn sample_count(&self) -> usize;
    /// The flops so far, and those that the tolerance still needs.
    fn flops_spent(&self) -> f64;
    fn flops_left(&self) -> f64;
    /// Samples to the end, and says whether the tolerance was met.
    fn complete(&mut self, control: &Control) -> Result<bool>;
}

/// What an estimator is to deliver.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The tolerance applies at `position` if there is one, and else where the curve crosses this.
    pub confidence: f64,
    pub position: Option<usize>,
    pub tolerance: f64,
    /// The deciding error must also be at most this share of its value.
    pub relative: f64,
    /// The error that is allowed at the other sets. Where a share of their probability of failing
    /// is more, that is allowed instead, up to `far`.
    pub elsewhere: f64,
    pub far: f64,
    /// The curve may end below this, or after so many sets.
    pub floor: f64,
    pub ends_at: Option<usize>,
}

impl Goal {
    /// The whole curve, with this tolerance where it crosses `confidence` and none elsewhere.
    pub fn at_crossing(confidence: f64, tolerance: f64) -> Self {
        Self {
            confidence,
            position: None,
            tolerance,
            relative: f64::INFINITY,
            elsewhere: f64::INFINITY,
            far: 0.0,
            floor: 0.0,
            ends_at: None,
        }
    }

    pub fn allowed_at_crossing(&self, value: f64) -> f64 {
        self.tolerance.min(self.relative * value).max(f64::MIN_POSITIVE)
    }

    pub fn allowed_elsewhere(&self, value: f64) -> f64 {
        self.elsewhere.max(self.far.min(trust::FAR_SHARE * (1.0 - value)))
    }

    /// The sets at which the tolerance applies.
    pub fn deciding(&self, curve: &[Estimate]) -> std::ops::Range<usize> {
        let crossing = curve.partition_point(|estimate| estimate.value >= self.confidence);
        self.position.map_or(crossing.saturating_sub(1)..crossing + 1, |at| at..at + 1)
    }

    /// The factor by which the variance of the curve must fall.
    pub fn shortfall(&self, curve: &[Estimate]) -> f64 {
        let deciding = self.deciding(curve);
        let excess = |(at, estimate): (usize, &Estimate)| match deciding.contains(&at) {
            true => estimate.error / self.allowed_at_crossing(estimate.value),
            false => estimate.error / self.allowed_elsewhere(estimate.value),
        };
        curve.iter().enumerate().map(excess).fold(0.0, f64::max).powi(2)
    }
}

/// The estimates, each held to at most the one before.
pub fn falling(estimates: impl Iterator<Item = Estimate>) -> Vec<Estimate> {
    let mut least = 1_f64;
    let hold = |estimate: Estimate| {
        least = least.min(estimate.value);
        Estimate { value: least, ..estimate }
    };
    estimates.map(hold).collect()
}
