//! An integral of the iterative solver, which has draws and columns but no sweep.

use super::goal::{Goal, Problem};
use super::tuning::integral::MOST_GROWTH;
use super::tuning::rounds::MOST_FLOPS;
use super::tuning::trust::{BOUND_ERRORS, MEASURABLE};
use super::{Estimate, Integral, Sampling, blur};
use crate::error::invalid;
use crate::{Control, Gaussian, Result};

impl Gaussian {
    /// Without a factor there is no sequential sampler, and so no way to a tiny probability.
    pub(super) fn by_draws_alone(
        &self,
        problem: &Problem,
        goal: Goal,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Integral> {
        let is_measured = |Estimate { value, error }| value > MEASURABLE * error;
        let mut drawn =
            problem.pilot(Goal { relative: f64::INFINITY, ..goal }, &sampling.part(0), control)?;
        let bound =
            |Estimate { value, error }| (value + BOUND_ERRORS * error).min(problem.sets.least[0]);
        if bound(drawn.curve()[0]) < sampling.stop_below {
            return Ok(Integral {
                samples: drawn.sample_count(),
                ..Integral::bound(bound(drawn.curve()[0]).ln())
            });
        }
        let mut found = Integral::drawn(&mut *drawn, control)?;
        let estimate = Estimate { value: found.p, error: found.error };
        let too_small = || {
            let problem = format!(
                "\"iterative\" cannot give so small a probability (under {:.1e}) to a relative \
                 tolerance. Use solver \"cholesky\", or make do with a bound, by stop_below",
                bound(estimate)
            );
            invalid("solver", problem)
        };
        if !is_measured(estimate) {
            if bound(estimate) < sampling.stop_below {
                return Ok(Integral {
                    samples: found.samples,
                    ..Integral::bound(bound(estimate).ln())
                });
            }
            if goal.relative.is_finite() {
                return too_small();
            }
            // As for weights that have collapsed, the error of the log reaches up to the bound.
            let log_error =
                if found.p > 0.0 { (bound(estimate) / found.p).ln() } else { f64::INFINITY };
            return Ok(Integral { log_error, converged: false, ..found });
        }
        if found.log_error > goal.relative && sampling.samples.is_none() {
            let growth = (found.log_error / goal.relative).powi(2);
            if growth * drawn.flops_spent() > MOST_FLOPS.max(MOST_GROWTH * drawn.flops_spent()) {
                return too_small();
            }
            found =
                Integral::drawn(&mut *problem.pilot(goal, &sampling.part(1), control)?, control)?;
        }
        let blur = blur(found.p, self.draw_error(control)?);
        let is_sharp = sampling.samples.is_some() || blur <= goal.allowed_at_crossing(found.p);
        let error = found.error.max(blur);
        Ok(Integral {
            error,
            log_error: error / found.p,
            converged: found.converged && is_sharp,
            ..found
        })
    }
}
