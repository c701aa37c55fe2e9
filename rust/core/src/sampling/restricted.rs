//! Questions that are put to the dense Gaussian of their doubtful nodes.

use super::events::Centred;
use super::goal::{Goal, falling};
use super::running::Outcome;
use super::tuning::{curve, route, trust};
use super::{Deciding, Estimate, Events, Sampling};
use crate::{Control, Gaussian, Result};

/// The Gaussian of some events' nodes, less their means, and its nodes in their order.
pub struct Restricted {
    pub field: Gaussian,
    nodes: Vec<usize>,
    /// No worker holds this field.
    pub control: Control,
}

impl Restricted {
    pub fn new(field: &Gaussian, nodes: &[usize], control: &Control) -> Result<Self> {
        let field = field.restricted(nodes, control)?;
        Ok(Self { field, nodes: (0..nodes.len()).collect(), control: control.locally() })
    }

    /// As many of these events as it has nodes, which are the first.
    pub fn events<'a>(&'a self, events: &'a Centred) -> Events<'a> {
        let length = self.nodes.len();
        Events {
            nodes: &self.nodes,
            lower: &events.lower[..length],
            upper: &events.upper[..length],
        }
    }
}

/// The running probability. It takes ever more of the events, until the curve ends among them.
pub fn curve(
    field: &Gaussian,
    events: &Centred,
    goal: Goal,
    sampling: &Sampling,
    control: &Control,
) -> Result<Outcome> {
    let faded = curve::FADED * goal.allowed_elsewhere(0.0).min(trust::LOOSEST);
    let possible = events.least.partition_point(|&least| least > faded) + 1;
    let reaching = |sum: f64| possible.min(events.union.partition_point(|&own| own < sum) + 1);
    let likely = reaching(-route::FIRST_STAGE * goal.floor.max(faded).ln());
    let mut length = likely.max(route::FEW).max(goal.position.map_or(0, |at| at + 1));
    let deciding = goal.position.map_or(Deciding::Level(goal.confidence), Deciding::Position);
    let sampling = Sampling { tolerance: goal.tolerance, far_tolerance: goal.far, ..*sampling };
    loop {
        length = length.min(events.len());
        let dense = Restricted::new(field, &events.nodes[..length], control)?;
        let found =
            dense.field.running(dense.events(events), deciding, &sampling, &dense.control)?;
        let estimates = found.values.iter().zip(&found.errors);
        let mut curve: Vec<Estimate> =
            estimates.map(|(&value, &error)| Estimate { value, error }).collect();
        if curve.len() < length || length == events.len() {
            return Ok((curve, found.samples, found.converged));
        }
        let last = curve[length - 1];
        if last.value < faded {
            // The rest lies between this and 0. Independence leaves a log to interpolate.
            let mut value = last.value;
            curve.extend(events.mass[length..].iter().map(|mass| {
                value *= mass;
                Estimate { value, error: last.error.hypot(last.value - value) }
            }));
            return Ok((falling(curve.into_iter()), found.samples, found.converged));
        }
        length = reaching(route::STAGE_GROWTH * events.union[length - 1]).max(length + route::FEW);
    }
}
