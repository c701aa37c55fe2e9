//! The running probability that the first k events all hold: which estimator does which part.

use super::crossing::Crossed;
use super::events::Centred;
use super::goal::{Curve, Goal, Problem, falling};
use super::radial::Radial;
use super::sets::NestedSets;
use super::survival::Survival;
use super::tuning::rounds::PILOT;
use super::tuning::{curve, trust};
use super::{Estimate, Estimator, Events, Sampling, blur, check_probability, restricted};
use crate::{Control, Gaussian, Result};

/// Where on a running probability the tolerance applies.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Deciding {
    /// Where it falls below this.
    Level(f64),
    /// At this event.
    Position(usize),
}

impl Deciding {
    /// About the value of this curve there.
    pub(super) fn level(self, curve: &[f64]) -> f64 {
        match self {
            Self::Level(level) => level,
            Self::Position(position) => curve.get(position).copied().unwrap_or(0.0),
        }
    }
}

/// Probabilities with their standard errors.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Probabilities {
    /// The estimates.
    pub values: Vec<f64>,
    /// Their standard errors.
    pub errors: Vec<f64>,
    /// The samples behind the deciding one; 0 if it is exact.
    pub samples: usize,
    /// False if the cap on samples came before the tolerance.
    pub converged: bool,
}

impl Probabilities {
    /// With errors that are no smaller than what draws with this error could do.
    /// That is too much if it exceeds the tolerance at the deciding `level`.
    pub(super) fn blurred(mut self, draw_error: f64, level: f64, sampling: &Sampling) -> Self {
        self.converged &=
            sampling.samples.is_some() || blur(level, draw_error) <= sampling.tolerance;
        for (error, &value) in self.errors.iter_mut().zip(&self.values).filter(|_| draw_error > 0.0)
        {
            *error = error.max(blur(value, draw_error));
        }
        self
    }
}

/// A curve, the samples behind it, and whether it met the tolerance.
pub(super) type Outcome = (Vec<Estimate>, usize, bool);

impl Gaussian {
    /// For each k, the probability that the first k + 1 events all hold. The result ends before
    /// the first value under [`Sampling::stop_below`].
    pub fn running(
        &self,
        events: Events,
        deciding: Deciding,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Probabilities> {
        sampling.check()?;
        let (all, floor) = (Centred::new(self, events, control)?, sampling.stop_below);
        let length = all.least.partition_point(|&least| least >= floor && least > 0.0);
        let is_independent = self.are_independent(&all.nodes[..length]) && !all.are_estimated();
        let budget =
            if is_independent { 0.0 } else { sampling.tolerance.min(trust::LOOSEST) / trust::SURE };
        let doubtful = all.doubtful(length, budget);
        let problem = Problem { field: self, sets: NestedSets::along(all.select(&doubtful)) };

        let mut goal = Goal {
            elsewhere: trust::ELSEWHERE * sampling.tolerance - budget,
            far: sampling.far_tolerance - budget,
            floor,
            ..Goal::at_crossing(0.5, sampling.tolerance - budget)
        };
        match deciding {
            Deciding::Level(level) => {
                goal.confidence = check_probability("level", level).map(|()| level.max(floor))?
            }
            Deciding::Position(position) => {
                goal.position =
                    Some(doubtful.partition_point(|&at| at <= position).saturating_sub(1))
            }
        }
        let is_exact = is_independent || doubtful.len() <= usize::from(!all.are_estimated());
        let mut draw_error = 0.0;
        let (curve, samples, converged) = if is_exact {
            let mut product = 1.0;
            let multiply = |mass: &f64| {
                product *= mass;
                Estimate::exact(product)
            };
            (problem.sets.events.mass.iter().map(multiply).collect(), 0, true)
        } else if self.restricts(doubtful.len(), all.are_estimated(), control)? {
            restricted::curve(self, &problem.sets.events, goal, sampling, control)?
        } else {
            draw_error = self.draw_error(control)?;
            problem.curve(goal, sampling, control)?
        };

        // Put the sure events back. Their failures can take off at most their sum.
        let mut result = Probabilities { values: vec![], errors: vec![], samples, converged };
        let (mut next, mut sure, mut latest) = (0, (0.0, 0.0), Estimate::exact(1.0));
        for at in 0..length {
            if doubtful.get(next) == Some(&at) {
                let Some(&estimate) = curve.get(next) else { break };
                (latest, next) = (estimate, next + 1);
            } else {
                sure = (sure.0 + all.failure[at], sure.1 + all.most_failure(at));
            }
            let value = latest.value * (1.0 - sure.0);
            if value < floor {
                break;
            }
            result.values.push(value);
            result.errors.push(latest.error.hypot(value.min(sure.1)));
        }
        if floor == 0.0 && result.values.len() == length {
            result.values.resize(all.len(), 0.0);
            result.errors.resize(all.len(), 0.0);
        }
        let level = deciding.level(&result.values);
        Ok(result.blurred(draw_error, level, sampling))
    }
}

impl Problem<'_> {
    /// The head, as far as the deciding event, and then the rest to a looser tolerance.
    fn curve(&self, goal: Goal, sampling: &Sampling, control: &Control) -> Result<Outcome> {
        if sampling.estimator == Estimator::Sequential
            || (goal.confidence == 0.0 && goal.position.is_none())
        {
            return outcome(&mut Survival::start(self, &[], goal, *sampling, control)?, control);
        }
        let head_goal = match goal.position {
            Some(position) => Goal { floor: 0.0, ends_at: Some(position + 1), ..goal },
            None => Goal { floor: goal.confidence, ..goal },
        };
        let (mut curve, samples, mut converged) =
            outcome(&mut *self.pilot(head_goal, &sampling.part(0), control)?, control)?;
        for part in 1.. {
            let last = curve.last().map_or(1.0, |last| last.value);
            if curve.len() == self.sets.len() || last < goal.floor {
                break;
            }
            // Plain draws would see too few failures just past a very likely head.
            let confidence = (1.0 - curve::STRETCH * self.sets.union[curve.len()]).max(goal.floor);
            if self.sets.union[curve.len()] < curve::RARE && confidence <= last {
                let tolerance = goal.allowed_elsewhere(confidence);
                let stretch =
                    Goal { confidence, position: None, tolerance, floor: confidence, ..goal };
                let (longer, _, also) = outcome(
                    &mut *self.pilot(stretch, &sampling.part(2 * part), control)?,
                    control,
                )?;
                if longer.len() > curve.len() {
                    let known = curve.len();
                    curve = falling(curve.into_iter().chain(longer.into_iter().skip(known)));
                    converged &= also;
                    continue;
                }
            }
            let mut tail = Survival::start(self, &curve, goal, sampling.part(1), control)?;
            let (whole, _, also) = outcome(&mut tail, control)?;
            return Ok((whole, samples, converged && also));
        }
        Ok((curve, samples, converged))
    }

    /// Crossed failures, unless their pilot shows that mixed draws would need less work.
    pub fn pilot(
        &self,
        goal: Goal,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Box<dyn Curve + '_>> {
        let mixed = || Survival::mixed(self, &[], goal, sampling.part(1), control);
        let crossed = match Radial::beats_crossing(&self.sets) {
            true => None,
            false => Crossed::start(self, goal, sampling.part(0), control)?,
        };
        let Some(crossed) = crossed else { return Ok(Box::new(mixed()?)) };
        let curve = crossed.curve();
        let Estimate { value, error } = curve[goal.deciding(curve).end.min(curve.len()) - 1];
        let is_usable = value > curve::LEAST_CROSSED.max(trust::SURELY * error);
        let is_normal = self.field.tails.is_normal();
        // What mixing gains for Student's t depends on df, so there a pilot has to show it.
        let draws = value * (1.0 - value) / goal.allowed_at_crossing(value).powi(2);
        let foreseen = if is_normal { draws / curve::MIXING_GAIN } else { 0.0 };
        if is_usable
            && crossed.flops_left() < foreseen.max(2.0 * PILOT as f64) * crossed.draw_cost()
        {
            return Ok(Box::new(crossed));
        }
        let crossed = (is_usable && !is_normal).then_some(crossed);
        let mixed = mixed()?;
        Ok(match crossed {
            Some(crossed) if crossed.flops_left() < mixed.flops_left() => Box::new(crossed),
            _ => Box::new(mixed),
        })
    }
}

fn outcome(estimator: &mut dyn Curve, control: &Control) -> Result<Outcome> {
    let converged = estimator.complete(control)?;
    Ok((estimator.curve().to_vec(), estimator.sample_count(), converged))
}
