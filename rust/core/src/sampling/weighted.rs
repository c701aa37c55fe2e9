//! The sequential importance sampler for a single integral: tilted, on a lattice, in logs.

use super::events::Marginals;
use super::lattice::{Lattice, Points, SHIFTS};
use super::rounds::{PILOT, Rounds, tasks};
use super::{Sampling, tilting};
use crate::gaussian::{Blueprint, Scratch, Sweep};
use crate::normal::{Mass, cut, exp_in_place};
use crate::simd::{BLOCK, Row, dispatch, lanes};
use crate::{Control, Gaussian, Result};

/// The sum of the weights under each shift, times exp(`log_scale`).
#[derive(Clone, Copy)]
struct Totals {
    log_scale: f64,
    sums: [f64; SHIFTS],
}

/// Weights as value times exp(log), so that a step costs a product and not a logarithm.
struct Weights {
    value: Row,
    log: Row,
}

pub struct Weighted {
    sweep: Sweep,
    shifts: Option<Vec<f64>>,
    lattice: Lattice,
    sampling: Sampling,
    totals: Totals,
    samples: usize,
    /// The log of the least marginal probability.
    log_bound: f64,
}

impl Totals {
    const NONE: Self = Self { log_scale: f64::NEG_INFINITY, sums: [0.0; SHIFTS] };

    fn plus(self, other: Self) -> Self {
        let (large, small) =
            if self.log_scale >= other.log_scale { (self, other) } else { (other, self) };
        if small.log_scale == f64::NEG_INFINITY {
            return large;
        }
        let factor = (small.log_scale - large.log_scale).exp();
        Self {
            sums: std::array::from_fn(|shift| large.sums[shift] + factor * small.sums[shift]),
            ..large
        }
    }
}

impl Weights {
    fn multiply(&mut self, mass: &mut Mass) {
        for lane in lanes(mass.logged) {
            self.log[lane] += std::mem::replace(&mut mass.value[lane], 1.0);
        }
        if multiply(&mut self.value, &mass.value) {
            for (value, log) in self.value.iter_mut().zip(self.log.iter_mut()) {
                *log += std::mem::replace(value, 1.0).ln();
            }
        }
    }

    fn totals(&self) -> Totals {
        let log_scale = self.log.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if log_scale == f64::NEG_INFINITY {
            return Totals::NONE;
        }
        let mut weights = Row(self.log.map(|log| log - log_scale));
        exp_in_place(&mut weights.0);
        let sum = |shift| {
            (shift..BLOCK).step_by(SHIFTS).map(|lane| weights[lane] * self.value[lane]).sum()
        };
        Totals { log_scale, sums: std::array::from_fn(sum) }
    }
}

impl Weighted {
    pub fn new(
        field: &Gaussian,
        events: &Marginals,
        blueprint: Blueprint,
        sampling: Sampling,
        control: &Control,
    ) -> Result<Self> {
        let sweep = field.sweep(blueprint, &events.nodes, &events.lower, &events.upper, control)?;
        let log_bound = (0..events.len()).map(|at| events.log_mass(at)).fold(0.0, f64::min);
        let lattice = Lattice::new(events.len(), sampling.seed);
        Ok(Self {
            sweep,
            shifts: None,
            lattice,
            sampling,
            totals: Totals::NONE,
            samples: 0,
            log_bound,
        })
    }

    /// Runs the pilot, tilted if that gives the smaller error.
    pub fn start(&mut self, control: &Control) -> Result<()> {
        let pilot =
            self.sampling.samples.unwrap_or(usize::MAX).min(4 * PILOT).next_multiple_of(BLOCK);
        self.advance(pilot, control)?;
        let (plain_totals, (log_p, plain_error)) = (self.totals, self.estimate());
        // Where the weights are already even, tilting only makes them less smooth.
        if let Some((root, lower, upper)) = self.sweep.dense()
            && plain_error > 2e-3
            && log_p < -0.5
            && let Some(shifts) = tilting::shifts(root, lower, upper, control)?
        {
            (self.shifts, self.totals, self.samples) = (Some(shifts), Totals::NONE, 0);
            self.advance(pilot, control)?;
            // Uneven weights understate their error, so the doubt goes to the tilt.
            if self.estimate().1 > 1.5 * plain_error {
                (self.shifts, self.totals) = (None, plain_totals);
            }
        }
        Ok(())
    }

    /// An upper bound under `threshold`, if a pilot that ends each block once its running
    /// product is well below it can show one.
    pub fn bound_below(&self, threshold: f64, control: &Control) -> Result<Option<f64>> {
        let totals = self.round(0, 2 * PILOT, Some((threshold / 4.0).ln()), control)?;
        let (log_p, error) = self.summary(totals, 2 * PILOT);
        let log_bound = if log_p.is_finite() {
            log_p + (4.0 * error).ln_1p()
        } else {
            self.log_bound + (4.0 / PILOT as f64).ln()
        };
        Ok((log_bound < threshold.ln()).then_some(log_bound))
    }

    /// The log of the probability, and its standard error.
    pub fn estimate(&self) -> (f64, f64) {
        self.summary(self.totals, self.samples)
    }

    /// The standard error of the probability itself.
    pub fn error(&self) -> f64 {
        match self.estimate() {
            (f64::NEG_INFINITY, _) if self.is_exact() => 0.0,
            (f64::NEG_INFINITY, _) => self.log_bound.exp() / self.samples as f64,
            (log_p, error) => log_p.exp() * error,
        }
    }

    /// With one innovation, all samples have the same weight.
    fn is_exact(&self) -> bool {
        self.sweep
            .dense()
            .is_some_and(|(root, _, _)| root.lengths.iter().all(|&length| length <= 1))
    }

    fn summary(&self, totals: Totals, samples: usize) -> (f64, f64) {
        let total: f64 = totals.sums.iter().sum();
        if total == 0.0 {
            return (f64::NEG_INFINITY, if self.is_exact() { 0.0 } else { f64::INFINITY });
        }
        let count = SHIFTS as f64;
        let spread: f64 = totals.sums.iter().map(|sum| (sum * count / total - 1.0).powi(2)).sum();
        let error = if self.is_exact() { 0.0 } else { (spread / (count * (count - 1.0))).sqrt() };
        ((totals.log_scale + (total / samples as f64).ln()).min(self.log_bound), error)
    }

    fn round(
        &self,
        done: usize,
        samples: usize,
        log_stop: Option<f64>,
        control: &Control,
    ) -> Result<Totals> {
        let control = &control.for_work(samples as f64 * self.cost());
        let parts =
            control.map(tasks(done, samples), Scratch::default, |scratch, mut blocks| {
                blocks.try_fold(Totals::NONE, |totals, block| {
                    Ok(totals.plus(self.block(scratch, block, log_stop, control)?))
                })
            })?;
        Ok(parts.into_iter().fold(Totals::NONE, Totals::plus))
    }

    fn block(
        &self,
        scratch: &mut Scratch,
        block: usize,
        log_stop: Option<f64>,
        control: &Control,
    ) -> Result<Totals> {
        let (points, mut mass, mut dimension) = (Points::of_block(block), Mass::default(), 0);
        let mut weights = Weights { value: Row::splat(1.0), log: Row::ZERO };
        let (mut from, mut to) = (Row::ZERO, Row::ZERO);
        let mut step = |_, lower: &Row, upper: &Row, z: Option<&mut Row>| {
            let Some(z) = z else {
                mass.set_decided(lower, upper);
                weights.multiply(&mut mass);
                return true;
            };
            self.lattice.uniforms(&points, dimension, z);
            if let Some(shifts) = &self.shifts {
                shift_limits(lower, upper, shifts[dimension], &mut from, &mut to);
                cut(&from, &to, z, &mut mass);
                shift_back(z, shifts[dimension], &mut weights.log);
            } else {
                cut(lower, upper, z, &mut mass);
            }
            weights.multiply(&mut mass);
            dimension += 1;
            log_stop.filter(|_| dimension % 8 == 0).is_none_or(|log_stop| {
                let totals = weights.totals();
                totals.log_scale + (totals.sums.iter().sum::<f64>() / BLOCK as f64).ln() >= log_stop
            })
        };
        self.sweep.block(scratch, &mut step, control)?;
        Ok(weights.totals())
    }
}

impl Rounds for Weighted {
    fn samples(&self) -> usize {
        self.samples
    }

    fn cost(&self) -> f64 {
        self.sweep.cost()
    }

    fn shortfall(&self) -> f64 {
        let relative =
            self.sampling.relative_tolerance.map_or(0.0, |tolerance| self.estimate().1 / tolerance);
        (self.error() / self.sampling.tolerance).max(relative).powi(2)
    }

    /// No bound on the samples holds for a relative tolerance, so give up sooner.
    fn cap(&self) -> f64 {
        let least = if self.error() > self.sampling.tolerance { 3e5 } else { 2e4 };
        (1e12 / self.cost()).clamp(least, 1e8)
    }

    /// A lattice is at its best when it is complete, so this doubles it while that is quick.
    fn advance(&mut self, mut samples: usize, control: &Control) -> Result<()> {
        if self.sampling.samples.is_none()
            && self.samples > 0
            && self.samples as f64 * self.cost() < 2e10
        {
            samples = self.samples;
        }
        self.totals = self.totals.plus(self.round(self.samples, samples, None, control)?);
        self.samples += samples;
        Ok(())
    }
}

dispatch! {
    /// Returns whether a product is so small that another factor could make it underflow.
    fn multiply<_simd>(values: &'a mut Row, factors: &'a Row) -> bool {
        values.multiply(factors);
        values.any(|value| value < 1e-100)
    }
}

dispatch! {
    fn shift_limits<_simd>(lower: &'a Row, upper: &'a Row, shift: f64, from: &'a mut Row, to: &'a mut Row) {
        for lane in 0..BLOCK {
            (from[lane], to[lane]) = (lower[lane] - shift, upper[lane] - shift);
        }
    }
}

dispatch! {
    /// Adds the shift, and the log of the ratio of the two densities.
    fn shift_back<_simd>(z: &'a mut Row, shift: f64, log: &'a mut Row) {
        for lane in 0..BLOCK {
            log[lane] -= shift * (z[lane] + 0.5 * shift);
            z[lane] += shift;
        }
    }
}
