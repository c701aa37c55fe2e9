//! The probability that all events hold: which estimator to use.

use super::annealing::anneal;
use super::events::Centred;
use super::goal::{Curve, Goal, Problem};
use super::narrow::Widened;
use super::restricted::Restricted;
use super::rounds::Rounds;
use super::sets::NestedSets;
use super::tuning::cost;
use super::tuning::integral::*;
use super::tuning::rounds::PILOT;
use super::tuning::trust::{BOUND_ERRORS, LOOSEST, MEASURABLE, SAMPLED, SURE, SURE_ENOUGH};
use super::weighted::Weighted;
use super::{Estimate, Estimator, Events, Sampling};
use crate::gaussian::{Blueprint, Order};
use crate::{Control, Error, Gaussian, Result};

/// The probability that all events hold.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Integral {
    /// The estimate, or an upper bound if `stopped`.
    pub p: f64,
    /// Its standard error.
    pub error: f64,
    /// Its log, which stays accurate where `p` underflows.
    pub log_p: f64,
    /// The standard error of that.
    pub log_error: f64,
    /// The samples taken; 0 if it is exact.
    pub samples: usize,
    /// Whether it is known to be under [`Sampling::stop_below`].
    pub stopped: bool,
    /// False if the cap on samples came before the tolerance, or if too few samples carry the
    /// weight for `log_p` to be trusted.
    pub converged: bool,
}

impl Integral {
    pub(crate) fn exact(log_p: f64) -> Self {
        Self {
            p: log_p.exp(),
            error: 0.0,
            log_p,
            log_error: 0.0,
            samples: 0,
            stopped: false,
            converged: true,
        }
    }

    /// From an estimator of one set, which samples to its end.
    pub(super) fn drawn(estimator: &mut dyn Curve, control: &Control) -> Result<Self> {
        let converged = estimator.complete(control)?;
        let Estimate { value: p, error } = estimator.curve()[0];
        let samples = estimator.sample_count();
        Ok(Self {
            p,
            error,
            log_p: p.ln(),
            log_error: error / p,
            samples,
            stopped: false,
            converged,
        })
    }

    pub(super) fn bound(log_p: f64) -> Self {
        Self { stopped: true, ..Self::exact(log_p) }
    }
}

impl Gaussian {
    /// The probability that all the events hold.
    ///
    /// ```
    /// use excursions::{Control, Events, Gaussian, Sampling};
    ///
    /// let field = Gaussian::from_covariance(&[0.0, 0.0], &[1.0, 0.5, 0.5, 1.0])?;
    /// let positive = Events::new(&[0, 1], &[0.0; 2], &[f64::INFINITY; 2])?;
    /// let integral = field.integral(positive, &Sampling::new(), &Control::new())?;
    /// assert!((integral.p - 1.0 / 3.0).abs() < 5.0 * integral.error);
    /// # Ok::<(), excursions::Error>(())
    /// ```
    pub fn integral(
        &self,
        events: Events,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Integral> {
        sampling.check()?;
        let Some(wide) = Widened::of(self, events, control)? else {
            return self.integral_of_wide(events, sampling, control);
        };
        let events = Events { lower: &wide.lower, upper: &wide.upper, ..events };
        let stop_below = (sampling.stop_below.ln() - wide.log_ratio).exp().min(1.0);
        let found = self.integral_of_wide(events, &sampling.stop_below(stop_below), control)?;
        let log_p = found.log_p + wide.log_ratio;
        Ok(Integral {
            p: log_p.exp(),
            error: (found.error + found.p * wide.log_error) * wide.log_ratio.exp(),
            log_p,
            log_error: found.log_error.hypot(wide.log_error),
            converged: found.converged && wide.is_sound,
            ..found
        })
    }

    fn integral_of_wide(
        &self,
        events: Events,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Integral> {
        let all = Centred::with(self, self.guiding_variances(control)?, events, control)?;
        let log_product = (0..all.len()).fold(0.0, |sum, at| sum + all.log_mass(at));
        let log_least = all.log_least();
        let log_stop = sampling.stop_below.ln();
        let uncertain: Vec<usize> =
            all.doubtful(all.len(), 0.0).into_iter().map(|at| all.nodes[at]).collect();
        let is_independent =
            self.are_independent(&uncertain) && (uncertain.is_empty() || !all.are_estimated());
        if log_least == f64::NEG_INFINITY || is_independent {
            return Ok(Integral {
                stopped: log_product < log_stop,
                ..Integral::exact(log_product)
            });
        }
        if log_least < log_stop {
            return Ok(Integral::bound(log_least));
        }

        // What may be left out depends on the answer. Independence is the first guess at it.
        let allowed = |p: f64| {
            sampling
                .relative_tolerance
                .map_or(1.0, |tolerance| tolerance * p)
                .min(sampling.tolerance)
                .min(LOOSEST)
        };
        let mut budget = allowed(log_product.exp()) / SURE;
        loop {
            let doubtful = all.doubtful(all.len(), budget);
            let left_out = (0..all.len()).filter(|at| doubtful.binary_search(at).is_err());
            let likely: f64 = left_out.clone().map(|at| all.failure[at]).sum();
            let sure: f64 = left_out.map(|at| all.most_failure(at)).sum();
            let tighter = Sampling {
                tolerance: SAMPLED.0 * sampling.tolerance,
                relative_tolerance: sampling
                    .relative_tolerance
                    .map(|tolerance| SAMPLED.1 * tolerance),
                ..*sampling
            };
            let mut result = self.estimate(all.select(&doubtful), &tighter, control)?;
            if result.stopped {
                return Ok(result);
            }
            if result.converged
                && budget > 0.0
                && doubtful.len() < uncertain.len()
                && sure + 1e-300 > allowed(result.p) / SURE_ENOUGH
            {
                budget = allowed(result.p).min(budget) / SURE;
                continue;
            }
            (result.p, result.log_p) =
                (result.p * (1.0 - likely), result.log_p + (-likely).ln_1p());
            result.error += sure.min(result.p);
            result.log_error += if sure > 0.0 { sure / result.p } else { 0.0 };
            let log_bound = result.log_p + BOUND_ERRORS * result.log_error;
            if log_bound < log_stop {
                result = Integral { samples: result.samples, ..Integral::bound(log_bound) };
            }
            return Ok(result);
        }
    }

    fn estimate(
        &self,
        events: Centred,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Integral> {
        if events.len() <= usize::from(!events.are_estimated()) {
            return Ok(Integral::exact((0..events.len()).map(|at| events.log_mass(at)).sum()));
        }
        if self.restricts(events.len(), events.are_estimated(), control)? {
            let dense = Restricted::new(self, &events.nodes, control)?;
            return dense.field.integral(dense.events(&events), sampling, &dense.control);
        }
        // In a few dimensions a lattice beats any random draws, unless failures are rare.
        let is_small = events.len() <= SMALL.0 && events.total_failure() > SMALL.1;
        let may_draw = match sampling.estimator {
            Estimator::Sequential => false,
            Estimator::Auto => {
                !is_small && (events.total_failure() < FEW_FAILURES || events.len() > MANY_EVENTS)
            }
            Estimator::Failures => true,
        };
        let has_chance = events.least.last().is_some_and(|&least| least > CHANCE);
        let problem = Problem { field: self, sets: NestedSets::of_bands(vec![events]) };
        let events = &problem.sets.events;
        let goal = Goal {
            position: Some(0),
            ends_at: Some(1),
            relative: sampling.relative_tolerance.unwrap_or(f64::INFINITY),
            ..Goal::at_crossing(0.0, sampling.tolerance)
        };
        if self.is_iterative() && sampling.estimator != Estimator::Sequential {
            return self.by_draws_alone(&problem, goal, sampling, control);
        }
        let drawn = (may_draw && has_chance)
            .then(|| problem.pilot(goal, &sampling.part(0), control))
            .transpose()?;
        let mut drawn =
            drawn.filter(|drawn| drawn.curve()[0].value > MEASURABLE * drawn.curve()[0].error);

        let rival = drawn.as_ref().map_or(f64::INFINITY, |drawn| drawn.flops_left());
        let could_repay = |setup: f64, cost: f64| {
            setup + RIVAL_PILOTS * PILOT as f64 * cost < RIVAL_SHARE * rival
        };
        let is_forced = drawn.is_some() && sampling.estimator == Estimator::Failures;
        if !is_forced && could_repay(0.0, cost::CUT * events.len() as f64) {
            let blueprint = self.blueprint(
                &events.nodes,
                Order::Tightest,
                sampling.expected(WEIGHT_VARIANCE),
                control,
            )?;
            if could_repay(blueprint.setup, blueprint.cost) {
                match self.by_sweep(events, blueprint, rival, sampling, control) {
                    Ok(Some(result)) => return Ok(result),
                    Ok(None) => {}
                    Err(Error::MemoryLimit { .. }) if drawn.is_some() => {}
                    Err(error) => return Err(error),
                }
            }
        }
        let Some(drawn) = &mut drawn else {
            unreachable!("a sweep without a rival gives a result")
        };
        Integral::drawn(&mut **drawn, control)
    }

    /// None if the pilot shows that it would take more than the `rival` flops.
    fn by_sweep(
        &self,
        events: &Centred,
        blueprint: Blueprint,
        rival: f64,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Option<Integral>> {
        let (order, is_along_given_factor) = (blueprint.order, blueprint.is_along_given_factor());
        let mut weighted = Weighted::new(self, events, blueprint, sampling.part(1), control)?;
        if let Some(log_bound) = weighted.quick_bound(control)? {
            return Ok(Some(Integral { samples: 2 * PILOT, ..Integral::bound(log_bound) }));
        }
        if rival.is_finite() && weighted.is_hopeless(rival, control)? {
            return Ok(None);
        }
        weighted.start(control)?;
        if weighted.remaining_cost() > CLEAR_WIN * rival {
            return Ok(None);
        }
        if order == Order::Tightest && weighted.could_gain_from_local_order() {
            let blueprint =
                self.blueprint(&events.nodes, Order::Local, weighted.need(), control)?;
            let mut local = Weighted::new(self, events, blueprint, sampling.part(3), control)?;
            local.start(control)?;
            weighted = weighted.or_better(local);
        }
        weighted.explore(control)?;
        if weighted.log_upper_bound() < sampling.stop_below.ln() {
            let samples = weighted.samples();
            return Ok(Some(Integral { samples, ..Integral::bound(weighted.log_upper_bound()) }));
        }

        // With a fixed count, only all of the samples can show whether the weights collapse.
        let is_fixed = sampling.samples.is_some();
        let mut converged = is_fixed && weighted.conclude(control)?;
        if is_along_given_factor
            && sampling.relative_tolerance.is_some()
            && weighted.error_at_cap().is_some()
            && let Some(reordered) = self.by_new_factor(events, sampling, control)?
        {
            return Ok(Some(reordered));
        }
        if let Some(rival) = weighted.error_at_cap()
            && let Some(annealed) = self.by_annealing(events, rival, sampling, control)?
        {
            return Ok(Some(annealed));
        }
        if !(is_fixed || weighted.needs_sound_weights()) {
            converged = weighted.conclude(control)?;
        }
        let (log_p, log_error) = weighted.estimate();
        Ok(Some(Integral {
            error: weighted.error(),
            log_error,
            samples: weighted.samples(),
            converged: converged && !weighted.has_collapsed(),
            ..Integral::exact(log_p)
        }))
    }

    /// In place of a given factor's order, one that keeps neighbours together, where resampling
    /// keeps the weights even for longer. None if there can be no such factor.
    fn by_new_factor(
        &self,
        events: &Centred,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Option<Integral>> {
        let control = &control.locally();
        let found = self.multiplied_out(control).and_then(|field| {
            let samples = sampling.expected(WEIGHT_VARIANCE);
            let blueprint = field.blueprint(&events.nodes, Order::Tightest, samples, control)?;
            field.by_sweep(events, blueprint, f64::INFINITY, &sampling.part(4), control)
        });
        match found {
            Err(Error::NotPositiveDefinite { .. } | Error::MemoryLimit { .. }) => Ok(None),
            found => found,
        }
    }

    /// None unless the log is wanted, and this promises a smaller error in it than `rival`.
    fn by_annealing(
        &self,
        events: &Centred,
        rival: f64,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Option<Integral>> {
        if sampling.relative_tolerance.is_none()
            || sampling.estimator == Estimator::Sequential
            || !self.tails.is_normal()
        {
            return Ok(None);
        }
        let found = anneal(self, events, &sampling.part(2), rival, control)?;
        Ok(found.map(|found| Integral {
            error: found.log_p.exp() * found.log_error,
            log_error: found.log_error,
            samples: found.samples(),
            converged: sampling.samples.is_some()
                || found.log_error <= sampling.allowed_log_error(found.log_p),
            ..Integral::exact(found.log_p)
        }))
    }
}
