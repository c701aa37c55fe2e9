//! Excursion functions, for users of the crate. The Python package builds its own on
//! [`Gaussian::running`], so that they serve every kind of field.

use super::{Deciding, Events, Sampling};
use crate::error::invalid;
use crate::{Control, Gaussian, Result};

/// The side of the level on which a node is to lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    /// Above it.
    Above,
    /// Below it.
    Below,
    /// Whichever is likelier for the node. What the set leaves out is the contour's credible region.
    Either,
}

/// An excursion function and its set, node by node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Excursion {
    /// The probability that this node and all likelier ones are on their side. NaN below
    /// [`Sampling::stop_below`].
    pub function: Vec<f64>,
    /// Its standard error.
    pub errors: Vec<f64>,
    /// Where the function is at least 1 - alpha.
    pub set: Vec<bool>,
    /// Whether the node's side is above the level.
    pub above: Vec<bool>,
    /// False if the cap on samples came before the tolerance.
    pub converged: bool,
}

impl Gaussian {
    /// Where the field is on one side of `level` everywhere at once, with probability 1 - `alpha`.
    ///
    /// With [`Sampling::stop_below`] at 1 - `alpha`, it computes just the set, soonest.
    pub fn excursion(
        &self,
        level: f64,
        side: Side,
        alpha: f64,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Excursion> {
        if level.is_nan() {
            return invalid("level", "is NaN");
        }
        if !(alpha > 0.0 && alpha <= 1.0) {
            return invalid("alpha", format!("must be in (0, 1], not {alpha}"));
        }
        if sampling.stop_below > 1.0 - alpha + 1e-12 {
            return invalid(
                "stop_below",
                format!("must be at most 1 - alpha, not {}", sampling.stop_below),
            );
        }
        let (mean, variances) = (self.mean(control)?, self.variances(control)?);
        let above: Vec<bool> = mean
            .iter()
            .map(|&mean| side == Side::Above || (side == Side::Either && mean > level))
            .collect();
        let margin = |node: usize| {
            let gap = if above[node] { mean[node] - level } else { level - mean[node] };
            // A constant on the level gives NaN here, and goes last.
            (gap / variances[node].sqrt()).max(f64::NEG_INFINITY)
        };
        let mut order: Vec<usize> = (0..self.size()).collect();
        order.sort_by(|&a, &b| margin(b).total_cmp(&margin(a)));
        let limits = |&node: &usize| {
            if above[node] { (level, f64::INFINITY) } else { (f64::NEG_INFINITY, level) }
        };
        let (lower, upper): (Vec<f64>, Vec<f64>) = order.iter().map(limits).unzip();
        let running = self.running(
            Events::new(&order, &lower, &upper)?,
            Deciding::Level(1.0 - alpha),
            sampling,
            control,
        )?;

        let (mut function, mut errors) = (vec![f64::NAN; order.len()], vec![f64::NAN; order.len()]);
        for ((node, value), error) in order.into_iter().zip(running.values).zip(running.errors) {
            (function[node], errors[node]) = (value, error);
        }
        let set = function.iter().map(|&value| value >= 1.0 - alpha).collect();
        Ok(Excursion { function, errors, set, above, converged: running.converged })
    }
}
