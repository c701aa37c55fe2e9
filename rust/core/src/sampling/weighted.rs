//! The sequential importance sampler for a single integral: on a lattice, tilted or resampled.

use super::Sampling;
use super::events::Marginals;
use super::lattice::{Lattice, Points, SHIFTS};
use super::particles::{Particles, Source, Totals};
use super::rounds::{PILOT, Rounds, tasks};
use super::tilting::{Tilt, tilt};
use crate::gaussian::{Blueprint, Scratch, Sweep};
use crate::normal::Stream;
use crate::simd::BLOCK;
use crate::{Control, Gaussian, Result};

/// A block for each group, which is the least that gives resampled blocks an error.
const FULL_PILOT: usize = SHIFTS * BLOCK;
/// Resampling is tried where a weight's variance is over this many times its squared mean.
const UNEVEN: f64 = 2.0;
/// The most events for which a smooth lattice is tried.
const FEW: usize = 5;

pub struct Weighted {
    sweep: Sweep,
    tilt: Option<Tilt>,
    resamples: bool,
    lattice: Lattice,
    sampling: Sampling,
    totals: Totals,
    samples: usize,
    /// The log of the least marginal probability.
    log_bound: f64,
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
            tilt: None,
            resamples: false,
            lattice,
            sampling,
            totals: Totals::NONE,
            samples: 0,
            log_bound,
        })
    }

    /// Runs the pilot, and tilts and resamples if further pilots show that to pay.
    pub fn start(&mut self, control: &Control) -> Result<()> {
        let pilot =
            self.sampling.samples.unwrap_or(usize::MAX).min(FULL_PILOT).next_multiple_of(BLOCK);
        self.advance(pilot, control)?;
        // Where the weights are already even, tilting only makes them less smooth.
        if let (..-0.5, 2e-3..) = self.estimate() {
            self.tilt = tilt(&self.sweep, control)?;
            if self.tilt.is_some() && !self.is_no_worse(control)? {
                self.tilt = None;
            }
        }
        if pilot == FULL_PILOT
            && self.sweep.len() > 32
            && self.estimate().1.powi(2) * pilot as f64 > UNEVEN
        {
            self.resamples = true;
            self.resamples = self.is_no_worse(control)?;
        }
        if self.sampling.samples.is_none() && self.sweep.len() <= FEW {
            self.try_smooth_lattice(control)?;
        }
        Ok(())
    }

    /// The smooth map overtakes the tent, whose error falls as 1 / n, at a size that grows
    /// fourfold with each dimension. Tries it there, if the tolerance needs that many samples.
    fn try_smooth_lattice(&mut self, control: &Control) -> Result<()> {
        let size = (SHIFTS << (2 * self.sweep.len())).max(self.samples);
        let growth = (size / self.samples) as f64;
        if self.shortfall().sqrt() <= (growth / 2.0).max(1.0) {
            return Ok(());
        }
        let (before, (_, error)) = ((self.totals, self.samples), self.estimate());
        self.lattice.is_smooth = true;
        (self.totals, self.samples) = (self.round(0, size, None, control)?, size);
        if self.estimate().1 > 1.5 * error / growth {
            (self.lattice.is_smooth, (self.totals, self.samples)) = (false, before);
        }
        Ok(())
    }

    /// Repeats the pilot after a change, and keeps its result unless its error is clearly larger.
    /// Uneven weights understate their error, so the doubt goes to the change.
    fn is_no_worse(&mut self, control: &Control) -> Result<bool> {
        let (before, (_, error)) = (self.totals, self.estimate());
        self.totals = self.round(0, self.samples, None, control)?;
        let is_no_worse = self.estimate().1 <= 1.5 * error || error > 0.25;
        if !is_no_worse {
            self.totals = before;
        }
        Ok(is_no_worse)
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
            (f64::NEG_INFINITY, _) if self.sweep.has_one_innovation() => 0.0,
            (f64::NEG_INFINITY, _) => self.log_bound.exp() / self.samples as f64,
            (log_p, error) => log_p.exp() * error,
        }
    }

    fn summary(&self, totals: Totals, samples: usize) -> (f64, f64) {
        // With one innovation, all samples have the same weight.
        let (total, is_exact) = (totals.sums.iter().sum::<f64>(), self.sweep.has_one_innovation());
        if total == 0.0 {
            return (f64::NEG_INFINITY, if is_exact { 0.0 } else { f64::INFINITY });
        }
        let (count, blocks) = (SHIFTS as f64, samples / BLOCK);
        let share = |group: usize| match self.resamples {
            true => (blocks - group).div_ceil(SHIFTS) as f64 / blocks as f64,
            false => count.recip(),
        };
        let deviation = |(group, sum): (usize, &f64)| (sum / total - share(group)).powi(2);
        let spread: f64 = totals.sums.iter().enumerate().map(deviation).sum();
        let error = if is_exact { 0.0 } else { (spread * count / (count - 1.0)).sqrt() };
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
                    control.check()?;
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
        let (points, mut stream);
        let source = if self.resamples {
            stream = Stream::new(self.sampling.part(0).seed, block as u64);
            Source::Resampled(&mut stream, block % SHIFTS)
        } else {
            points = Points::of_block(block);
            Source::Lattice(&self.lattice, &points)
        };
        let mut particles = Particles::new(self.sweep.len(), source, self.tilt.as_ref(), log_stop);
        self.sweep.block(scratch, &mut particles, control)?;
        Ok(particles.totals())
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
            && !self.resamples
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
