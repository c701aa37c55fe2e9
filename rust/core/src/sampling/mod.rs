//! The probability that nodes lie within their limits, by four estimators.
//!
//! - `crossing` draws given that some node fails. It is the best down to a probability near 1/2.
//! - `mixing` makes many plain draws of each solve, for middling probabilities and, with `radial`,
//!   for Student's t.
//! - `survival` and `weighted` hold the sequential importance sampler, for small ones.
//! - `annealing` takes over an integral on which the sequential sampler's weights collapse.
//!
//! The sequential sampler also gives the members of a batch, in `smooth`, and `truncated` draws.
//!
//! Work comes in rounds whose sizes depend on earlier results alone. Each block of a round has its
//! own random stream, and blocks are added up in order, so threads change no bit.

mod annealing;
mod bands;
mod crossing;
mod events;
mod goal;
mod integral;
mod lattice;
mod lattice_vector;
mod likely;
mod mixing;
pub(crate) mod narrow;
mod particles;
mod radial;
mod restricted;
mod rounds;
mod running;
mod sets;
#[cfg(feature = "binding")]
mod shares;
pub(crate) mod smooth;
mod survival;
mod tallies;
mod tilting;
mod truncated;
pub(crate) mod tuning;
mod unseen;
mod weighted;

pub use events::Events;
pub use integral::Integral;
pub use running::{Deciding, Probabilities};

/// The work that a worker can be sent.
#[cfg(feature = "binding")]
pub(crate) mod jobs {
    pub use super::crossing::Solving;
    pub use super::particles::Weighing;
    pub use super::shares::Accounting;
    pub use super::tallies::{MixedSums, SequentialSums};
}

use crate::error::{Result, invalid};

/// How to estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// Whichever a count of flops and a short pilot show to be the cheapest.
    #[default]
    Auto,
    /// The sequential importance sampler alone.
    Sequential,
    /// Sampling the failures, or plain draws where that has no gain. An integral that is too
    /// small for either still goes to the sequential sampler.
    Failures,
}

/// Gives a probability to about its third decimal.
const DEFAULT_TOLERANCE: f64 = 1e-3;
/// By default, a probability of failing is known to one part in this many.
const PARTS_OF_ALPHA: f64 = 100.0;

/// How long to sample, and with what. The same settings give the same bits on any number of threads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sampling {
    pub(crate) tolerance: f64,
    /// Whether the user chose the tolerance.
    pub(crate) is_tolerance_set: bool,
    /// Far from the deciding event, a curve may have errors up to this; see `Goal`.
    pub(crate) far_tolerance: f64,
    relative_tolerance: Option<f64>,
    pub(crate) samples: Option<usize>,
    pub(crate) stop_below: f64,
    seed: u64,
    estimator: Estimator,
}

impl Default for Sampling {
    fn default() -> Self {
        Self {
            tolerance: DEFAULT_TOLERANCE,
            is_tolerance_set: false,
            far_tolerance: 0.0,
            relative_tolerance: None,
            samples: None,
            stop_below: 0.0,
            seed: 0,
            estimator: Estimator::Auto,
        }
    }
}

impl Sampling {
    /// Seed 0 and a tolerance of 0.001, or of alpha / 100 if a call has an alpha and that is less.
    /// Far from the deciding probability p, the error may then be (1 - p) / 20, up to 0.005.
    pub fn new() -> Self {
        Self::default()
    }

    /// Samples until the standard error of the deciding probability is at most this, and that of
    /// the others at most five times this.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, is_tolerance_set: true, ..self }
    }

    /// For an integral, also samples until the standard error of its log is at most this.
    pub fn relative_tolerance(self, tolerance: f64) -> Self {
        Self { relative_tolerance: Some(tolerance), ..self }
    }

    /// Takes this many samples instead, rounded up to a multiple of 64.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples: Some(samples), ..self }
    }

    /// Ends the work where the probability falls below this. An integral ends only on a bound.
    pub fn stop_below(self, probability: f64) -> Self {
        Self { stop_below: probability, ..self }
    }

    /// Sets the seed of the random numbers.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the estimator.
    pub fn estimator(self, estimator: Estimator) -> Self {
        Self { estimator, ..self }
    }

    /// These settings, for a statement that may fail with probability `alpha`.
    pub(crate) fn for_alpha(&self, alpha: f64) -> Result<Self> {
        if !(alpha > 0.0 && alpha <= 1.0) {
            return invalid("alpha", format!("must be in (0, 1], not {alpha}"));
        }
        self.check()?;
        Ok(match self.is_tolerance_set {
            true => *self,
            false => Self {
                tolerance: DEFAULT_TOLERANCE.min(alpha / PARTS_OF_ALPHA),
                far_tolerance: tuning::trust::ELSEWHERE * DEFAULT_TOLERANCE,
                ..*self
            },
        })
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (argument, value) in
            [("tolerance", Some(self.tolerance)), ("relative_tolerance", self.relative_tolerance)]
        {
            if let Some(value) = value.filter(|value| value.is_nan() || *value <= 0.0) {
                return invalid(argument, format!("must be positive, not {value}"));
            }
        }
        if self.samples == Some(0) {
            return invalid("samples", "must be at least 1");
        }
        check_probability("stop_below", self.stop_below)
    }

    /// The standard error that the tolerances allow the log of a probability.
    fn allowed_log_error(&self, log_p: f64) -> f64 {
        (self.tolerance / log_p.exp()).min(self.relative_tolerance.unwrap_or(f64::INFINITY))
    }

    /// These settings, with random numbers of their own for one part of the work.
    pub(crate) fn part(&self, index: u64) -> Self {
        self.seed(crate::normal::Stream::split(self.seed, index))
    }
}

fn check_probability(argument: &'static str, value: f64) -> Result<()> {
    if (0.0..=1.0).contains(&value) {
        Ok(())
    } else {
        invalid(argument, format!("must be in [0, 1], not {value}"))
    }
}

/// The most by which a share `draw_error` in the sds of the draws moves a probability.
fn blur(p: f64, draw_error: f64) -> f64 {
    if p > 0.0 { tuning::trust::SENSITIVITY * draw_error * p * -p.ln() } else { 0.0 }
}

/// A Monte Carlo number and its standard error.
#[derive(Clone, Copy, Debug)]
struct Estimate {
    value: f64,
    error: f64,
}

impl Estimate {
    fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// Held to what is known for certain.
    fn within(self, lowest: f64, highest: f64) -> Self {
        let lowest = lowest.min(highest);
        Self {
            value: self.value.max(lowest).min(highest),
            error: self.error.min(0.5 * (highest - lowest)),
        }
    }

    fn is_surely_below(&self, level: f64) -> bool {
        self.value + tuning::trust::SURELY * self.error < level
    }
}
