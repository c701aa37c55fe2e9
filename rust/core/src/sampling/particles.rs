//! Blocks of the sequential sampler for a single integral, with their weights in logs.

use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};

use super::lattice::{Points, SHIFTS, ShiftedLattice};
use super::tilting::Tilt;
use crate::gaussian::{Interval, Scratch, Sweep, Walker};
use crate::jobs::{Job, Lent};
use crate::normal::{Mass, Stream, cut, cut_mass, exp_in_place};
use crate::simd::{BLOCK, Row, dispatch, dot, lanes};
use crate::{Control, Result};

/// The steps between looks at the weights.
const STRIDE: usize = 8;

/// The sum of the weights in each of some independent groups, times exp(`log_scale`).
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub struct Totals {
    pub log_scale: f64,
    pub sums: [f64; SHIFTS],
    /// The sum of the squared weights, on the same scale. A resampled block counts as one weight.
    pub squares: f64,
}

impl Totals {
    pub const NONE: Self = Self { log_scale: f64::NEG_INFINITY, sums: [0.0; SHIFTS], squares: 0.0 };

    pub fn plus(self, other: Self) -> Self {
        let (large, small) =
            if self.log_scale >= other.log_scale { (self, other) } else { (other, self) };
        if small.log_scale == f64::NEG_INFINITY {
            return large;
        }
        let factor = (small.log_scale - large.log_scale).exp();
        Self {
            sums: std::array::from_fn(|group| large.sums[group] + factor * small.sums[group]),
            squares: large.squares + factor * factor * small.squares,
            ..large
        }
    }

    /// How many equal weights these are worth.
    pub fn effective(&self) -> f64 {
        if self.squares > 0.0 { self.sums.iter().sum::<f64>().powi(2) / self.squares } else { 0.0 }
    }
}

/// The weights of runs of blocks: on the lattice, or else resampled.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct Weighing<'a> {
    pub lattice: Option<Lent<'a, ShiftedLattice>>,
    pub seed: u64,
    pub tilt: Option<Lent<'a, Tilt>>,
    pub log_stop: Option<f64>,
}

impl Job for Weighing<'_> {
    const NAME: &'static str = "weighing";
    type Tool = dyn Sweep;
    type Task = Range<usize>;
    type Output = Totals;
    type Scratch = Scratch;

    fn run(
        &self,
        sweep: &dyn Sweep,
        scratch: &mut Scratch,
        mut blocks: Range<usize>,
        control: &Control,
    ) -> Result<Totals> {
        blocks.try_fold(Totals::NONE, |totals, block| {
            control.check()?;
            let (points, mut stream);
            let source = if let Some(lattice) = &self.lattice {
                points = Points::of_block(block);
                Source::Lattice(lattice, &points)
            } else {
                stream = Stream::new(self.seed, block as u64);
                Source::Resampled(&mut stream, block % SHIFTS)
            };
            let mut particles =
                Particles::new(sweep.len(), source, self.tilt.as_deref(), self.log_stop);
            sweep.block(scratch, &mut particles, control)?;
            Ok(totals.plus(particles.totals()))
        })
    }
}

/// Where the uniforms come from.
enum Source<'a> {
    /// The samples stay apart, and each shift of the lattice is a group.
    Lattice(&'a ShiftedLattice, &'a Points),
    /// The block is a particle filter: when its weights grow uneven, heavy samples replace light
    /// ones. Its mean weight stays unbiased (Del Moral 2004), and it counts towards one group.
    Resampled(&'a mut Stream, usize),
}

struct Particles<'a> {
    source: Source<'a>,
    tilt: Option<&'a Tilt>,
    /// The block ends once the log of its mean weight is under this.
    log_stop: Option<f64>,
    /// The weights are value times exp(log), so that a step costs a product and not a logarithm.
    value: Row,
    log: Row,
    mass: Mass,
    shifted: (Row, Row),
    drawn: usize,
    looked_at: usize,
    /// The number of events. Nothing depends on the value of the last.
    events: usize,
}

impl<'a> Particles<'a> {
    fn new(
        events: usize,
        source: Source<'a>,
        tilt: Option<&'a Tilt>,
        log_stop: Option<f64>,
    ) -> Self {
        let (value, log, mass, shifted) =
            (Row::splat(1.0), Row::ZERO, Mass::default(), (Row::ZERO, Row::ZERO));
        Self { source, tilt, log_stop, value, log, mass, shifted, drawn: 0, looked_at: 0, events }
    }

    fn totals(&self) -> Totals {
        let Some((log_scale, weights)) = self.weights() else { return Totals::NONE };
        let sum = |group: usize| match self.source {
            Source::Lattice(..) => weights[group..].iter().step_by(SHIFTS).sum(),
            Source::Resampled(_, own) if own == group => weights.iter().sum(),
            Source::Resampled(..) => 0.0,
        };
        let sums: [f64; SHIFTS] = std::array::from_fn(sum);
        let squares = match self.source {
            Source::Lattice(..) => dot(&weights.0, &weights.0),
            Source::Resampled(_, own) => sums[own].powi(2),
        };
        Totals { log_scale, sums, squares }
    }

    /// The log of a scale, and the weights over it; none if all are 0.
    fn weights(&self) -> Option<(f64, Row)> {
        if is_zero(&self.log) {
            return Some((0.0, self.value));
        }
        let log_scale = self.log.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        (log_scale > f64::NEG_INFINITY).then(|| {
            let mut weights = Row(self.log.map(|log| log - log_scale));
            exp_in_place(&mut weights.0);
            weights.multiply(&self.value);
            (log_scale, weights)
        })
    }

    fn multiply_by_mass(&mut self) {
        for lane in lanes(self.mass.logged) {
            self.log[lane] += std::mem::replace(&mut self.mass.value[lane], 1.0);
        }
        if multiply(&mut self.value, &self.mass.value) {
            for (value, log) in self.value.iter_mut().zip(self.log.iter_mut()) {
                *log += std::mem::replace(value, 1.0).ln();
            }
        }
    }
}

impl Walker for Particles<'_> {
    fn step(&mut self, _: usize, interval: &Interval, z: Option<&mut Row>) -> bool {
        let Some(z) = z else {
            self.mass.set_decided(&interval.lower, &interval.upper);
            self.multiply_by_mass();
            return true;
        };

        let (mut lower, mut upper) = (&interval.lower, &interval.upper);
        if let Some(tilt) = self.tilt {
            shift_limits(
                interval,
                tilt.shifts[self.drawn],
                &mut self.shifted.0,
                &mut self.shifted.1,
            );
            (lower, upper) = (&self.shifted.0, &self.shifted.1);
        }
        if self.drawn + 1 == self.events {
            cut_mass(lower, upper, &mut self.mass);
        } else {
            match &mut self.source {
                Source::Lattice(lattice, points) => {
                    lattice.uniforms(points, self.drawn, z, &mut self.value)
                }
                Source::Resampled(stream, _) => stream.uniforms(z),
            }
            cut(lower, upper, z, &mut self.mass);
        }
        if let Some(Tilt { shifts, slopes, .. }) = self.tilt {
            shift_back(z, shifts[self.drawn], slopes[self.drawn], &interval.offset, &mut self.log);
        }
        self.multiply_by_mass();
        self.drawn += 1;
        self.log_stop.filter(|_| self.drawn.is_multiple_of(STRIDE)).is_none_or(|log_stop| {
            let totals = self.totals();
            totals.log_scale + (totals.sums.iter().sum::<f64>() / BLOCK as f64).ln() >= log_stop
        })
    }

    /// Systematic resampling, once the effective number of samples has fallen to a half.
    fn pause(&mut self, state: &mut [Row]) {
        if matches!(self.source, Source::Lattice(..)) || self.drawn < self.looked_at + STRIDE {
            return;
        }
        self.looked_at = self.drawn;
        let (Some((log_scale, weights)), Source::Resampled(stream, _)) =
            (self.weights(), &mut self.source)
        else {
            return;
        };
        let mean = weights.iter().sum::<f64>() / BLOCK as f64;
        if dot(&weights.0, &weights.0) < 2.0 * BLOCK as f64 * mean * mean {
            return;
        }
        let mut uniforms = Row::ZERO;
        stream.uniforms(&mut uniforms);
        let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
        let (mut parent, mut reached) = (0, weights[0]);
        let parents: [usize; BLOCK] = std::array::from_fn(|lane| {
            while parent < last && reached <= (lane as f64 + uniforms[0]) * mean {
                parent += 1;
                reached += weights[parent];
            }
            parent
        });
        for row in state {
            *row = Row(parents.map(|parent| row[parent % BLOCK]));
        }
        (self.value, self.log) = (Row::splat(1.0), Row::splat(log_scale + mean.ln()));
    }
}

dispatch! {
    fn is_zero<_simd>(values: &'a Row) -> bool {
        !values.any(|value| value != 0.0)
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
    fn shift_limits<_simd>(interval: &'a Interval, shift: f64, lower: &'a mut Row, upper: &'a mut Row) {
        for lane in 0..BLOCK {
            (lower[lane], upper[lane]) = (interval.lower[lane] - shift, interval.upper[lane] - shift);
        }
    }
}

dispatch! {
    /// Adds the shift, and this step's part of the log of the ratio of the two densities.
    fn shift_back<_simd>(z: &'a mut Row, shift: f64, slope: f64, offset: &'a Row, log: &'a mut Row) {
        for lane in 0..BLOCK {
            log[lane] += 0.5 * shift * shift - slope * offset[lane];
            z[lane] += shift;
        }
    }
}
