//! The conditional distributions that the sequential sampler steps through.

use std::sync::Arc;

use super::latent::{Form, by_column};
use super::unit_root::UnitRoot;
use super::{Gaussian, Scratch};
use crate::dense::{Pivoting, Root, TILE};
use crate::normal::{cut_moments, log_mass};
use crate::simd::{BLOCK, Row, add_row, add_scaled, dispatch};
use crate::sparse::{Elimination, Factor, Innovate, Plan, SparseMatrix, Symbolic, with_last};
use crate::{Control, Result};

/// What a cut normal variate costs, in the flops of a matrix product.
const CUT_COST: f64 = 250.0;
/// Up to this many nodes, a single integral takes the dense route, where its order is free.
const REORDERED: usize = 1000;

/// For each sample, the limits on an event's innovation z.
pub struct Interval {
    pub lower: Row,
    pub upper: Row,
    /// What the earlier innovations took off both limits.
    pub offset: Row,
}

/// What takes a block of samples through a sweep.
pub trait Walker {
    /// Draws z for the event at a position, and returns whether to go on. Without `z`, the event
    /// is already decided: it holds where lower < 0 < upper.
    fn step(&mut self, position: usize, interval: &Interval, z: Option<&mut Row>) -> bool;

    /// Every few steps: `state` is all that the samples carry, so they may be rearranged.
    fn pause(&mut self, _state: &mut [Row]) {}
}

impl<F: FnMut(usize, &Interval, Option<&mut Row>)> Walker for F {
    fn step(&mut self, position: usize, interval: &Interval, z: Option<&mut Row>) -> bool {
        self(position, interval, z);
        true
    }
}

/// A choice of sweep, and what it would cost, before the work of making it.
pub struct Blueprint {
    /// The flops to make it, and for each sample.
    pub setup: f64,
    pub cost: f64,
    sparse: Option<Elimination>,
    ordered: bool,
}

/// Each event's node given the earlier ones, with its limits less its mean.
pub struct Sweep {
    lower: Vec<f64>,
    upper: Vec<f64>,
    method: Method,
}

enum Method {
    /// A factor whose last columns are the nodes, backwards.
    Sparse { factor: Factor, columns: SparseMatrix, position_of: Vec<usize>, plan: Plan },
    /// A staircase root. With `narrowing`, its rows are sorted by the last component that they
    /// use, and all that end in one component limit it together.
    Dense { root: Root, slots: Vec<u32>, narrowing: bool },
}

impl Gaussian {
    /// For about `samples` samples. Unless `ordered`, only the product of all steps is wanted.
    pub(crate) fn blueprint(
        &self,
        nodes: &[usize],
        ordered: bool,
        samples: f64,
        control: &Control,
    ) -> Result<Blueprint> {
        let (n, rank) =
            (nodes.len() as f64, nodes.len().min(self.latent.form(control)?.rank()) as f64);
        let per_solve = match self.latent.form(control)? {
            Form::Sparse(factor, _) => 2.0 * factor.symbolic.entries() as f64,
            Form::Dense(root) => n * root.rank as f64,
        };
        let setup = n.max(BLOCK as f64) * per_solve
            + n * rank * (300.0 + if ordered && n == rank { 0.5 } else { 5.0 } * rank);
        let dense = Blueprint {
            setup,
            cost: rank * (2.0 * n - rank) + CUT_COST * n,
            sparse: None,
            ordered,
        };
        let total = |blueprint: &Blueprint| blueprint.setup + samples * blueprint.cost;

        let Some((precision, factor)) = self.plain_factor(control)? else { return Ok(dense) };
        let analysis = 1000.0 * precision.stored() as f64;
        let mut is_used = vec![false; factor.size()];
        let is_repeated = nodes.iter().any(|&node| std::mem::replace(&mut is_used[node], true));
        let least = analysis + factor.symbolic.flops + samples * CUT_COST * n;
        if is_repeated || total(&dense) < least || (!ordered && nodes.len() <= REORDERED) {
            return Ok(dense);
        }
        let mut last: Vec<u32> = nodes.iter().rev().map(|&node| node as u32).collect();
        if !ordered {
            last.sort_by_key(|&node| factor.symbolic.column_of[node as usize]);
        }
        let elimination = Elimination::new(precision, with_last(&factor.symbolic, &last), control)?;
        let cost = 2.4 * elimination.entries_of(|node| is_used[node]) + CUT_COST * n;
        let setup = analysis + 1.5 * elimination.flops() + 200.0 * elimination.entries();
        let sparse = Blueprint { setup, cost, sparse: Some(elimination), ordered };
        Ok(if total(&sparse) < total(&dense) { sparse } else { dense })
    }

    /// `lower` and `upper` are less the means.
    pub(crate) fn sweep(
        &self,
        blueprint: Blueprint,
        nodes: &[usize],
        lower: &[f64],
        upper: &[f64],
        control: &Control,
    ) -> Result<Sweep> {
        if let (Some(elimination), Some((precision, _))) =
            (blueprint.sparse, self.plain_factor(control)?)
        {
            let symbolic = Arc::new(Symbolic::new(precision, elimination, control)?);
            let factor = Factor::new(precision, symbolic, None, control)?;
            let columns = by_column(&factor, &self.rows(nodes.iter().copied()));
            let mut position_of = vec![usize::MAX; factor.size()];
            (0..nodes.len())
                .for_each(|position| position_of[columns.pattern(position)[0] as usize] = position);
            let plan = Plan::new(&factor, &columns);
            let method = Method::Sparse { factor, columns, position_of, plan };
            return Ok(Sweep { lower: lower.to_vec(), upper: upper.to_vec(), method });
        }

        let (form, n) = (self.latent.form(control)?, nodes.len());
        let mut order: Vec<usize> = (0..n).collect();
        let mut covariance = None;
        if !blueprint.ordered && n <= REORDERED {
            let natural = self.covariance(nodes, control)?;
            order = tightest_first(Pivoting::new(natural.clone()), lower, upper, control)?;
            let entry =
                |i: usize, j: usize| natural[(order[i].max(order[j]), order[i].min(order[j]))];
            covariance = Some(faer::Mat::from_fn(n, n, entry));
        } else if !blueprint.ordered {
            let variances = self.variances(control)?;
            let sd = |at: usize| variances[nodes[at]].sqrt();
            let masses: Vec<f64> =
                (0..n).map(|at| log_mass(lower[at] / sd(at), upper[at] / sd(at))).collect();
            order.sort_by(|&a, &b| masses[a].total_cmp(&masses[b]));
        }
        let sorted: Vec<usize> = order.iter().map(|&at| nodes[at]).collect();
        let root = match covariance {
            _ if n > form.rank() => form.root_of(&self.rows(sorted), control)?,
            Some(covariance) => Root::of_covariance(covariance.as_ref(), control)?,
            None => Root::of_covariance(self.covariance(&sorted, control)?.as_ref(), control)?,
        };
        let mut root = root.into_staircase(control)?;
        if !blueprint.ordered && !root.lengths.is_sorted() {
            let mut rows: Vec<usize> = (0..n).collect();
            rows.sort_by_key(|&row| root.lengths[row]);
            (order, root) = (rows.iter().map(|&row| order[row]).collect(), root.select(&rows));
        }
        let arranged = |limits: &[f64]| order.iter().map(|&at| limits[at]).collect();
        let method = Method::Dense {
            slots: (0..root.rank as u32).collect(),
            root,
            narrowing: !blueprint.ordered,
        };
        Ok(Sweep { lower: arranged(lower), upper: arranged(upper), method })
    }
}

/// Gibson, Glasbey and Elston (1994): next comes the node that is least likely to hold, given
/// the earlier ones at their expected values.
fn tightest_first(
    mut pivoting: Pivoting,
    lower: &[f64],
    upper: &[f64],
    control: &Control,
) -> Result<Vec<usize>> {
    let variances = pivoting.diagonal.clone();
    let (mut order, mut rest): (Vec<usize>, Vec<usize>) = (Vec::new(), (0..lower.len()).collect());
    let mut means = vec![0.0; lower.len()];
    loop {
        let limits = |at: usize| {
            let sd = pivoting.diagonal[at].sqrt();
            ((lower[at] - means[at]) / sd, (upper[at] - means[at]) / sd)
        };
        let is_free = |&(_, &at): &(usize, &usize)| pivoting.diagonal[at] > 1e-10 * variances[at];
        let mass = |(place, &at): (usize, &usize)| (place, log_mass(limits(at).0, limits(at).1));
        let Some((place, _)) =
            rest.iter().enumerate().filter(is_free).map(mass).min_by(|a, b| a.1.total_cmp(&b.1))
        else {
            return Ok([order, rest].concat());
        };
        let pivot = rest.remove(place);
        let (expected, covariances) =
            (cut_moments(limits(pivot).0, limits(pivot).1).0, pivoting.covariances(pivot));
        add_scaled(&mut means, expected, pivoting.eliminate(pivot, &covariances, control)?);
        order.push(pivot);
    }
}

impl Sweep {
    pub fn len(&self) -> usize {
        self.lower.len()
    }

    /// Keeps the first `length` events of an ordered sweep.
    pub fn truncate(&mut self, length: usize) {
        if length < self.len()
            && let Method::Sparse { factor, columns, plan, .. } = &mut self.method
        {
            let kept = SparseMatrix::build(factor.size(), 0..length, |row, entries| {
                entries.push((columns.pattern(row)[0], 1.0))
            });
            *plan = Plan::new(factor, &kept);
        }
        self.lower.truncate(length);
        self.upper.truncate(length);
    }

    /// The flops of one sample.
    pub fn cost(&self) -> f64 {
        let entries = match &self.method {
            Method::Sparse { plan, .. } => 1.2 * plan.entries as f64,
            Method::Dense { root, .. } => root.lengths[..self.len()].iter().sum::<usize>() as f64,
        };
        2.0 * entries + CUT_COST * self.len() as f64 + 200.0
    }

    /// Whether a single innovation decides all the events.
    pub fn has_one_innovation(&self) -> bool {
        matches!(&self.method, Method::Dense { root, .. } if root.lengths.iter().all(|&length| length <= 1))
    }

    /// The root, and the limits on its scale, with one row for each innovation in the order drawn.
    pub fn unit_root(&self) -> (UnitRoot<'_>, Vec<(f64, f64)>) {
        let scaled = |at: usize, scale: f64| {
            let (a, b) = (self.lower[at] * scale, self.upper[at] * scale);
            (a.min(b), a.max(b))
        };
        match &self.method {
            Method::Dense { root, .. } => {
                let (mut rows, mut limits) = (Vec::new(), Vec::new());
                for at in 0..root.len() {
                    if let Some(pivot) = root.row(at).get(rows.len()) {
                        rows.push(root.row(at));
                        limits.push(scaled(at, pivot.recip()));
                    }
                }
                (UnitRoot::Dense(rows), limits)
            }
            Method::Sparse { factor, position_of, .. } => {
                let all = factor
                    .diagonal()
                    .enumerate()
                    .filter(|&(column, _)| position_of[column] < self.len());
                let mut pivots: Vec<(usize, f64)> = all.collect();
                pivots.reverse();
                let limits = pivots
                    .iter()
                    .map(|&(column, pivot)| scaled(position_of[column], pivot))
                    .collect();
                (UnitRoot::Sparse(factor, pivots), limits)
            }
        }
    }

    /// Takes one block through its steps. An event comes after all that it depends on, but not
    /// always in the order of the positions.
    pub fn block(
        &self,
        scratch: &mut Scratch,
        walker: &mut dyn Walker,
        control: &Control,
    ) -> Result<()> {
        let mut interval = Interval { lower: Row::ZERO, upper: Row::ZERO, offset: Row::ZERO };
        let (root, slots, narrowing) = match &self.method {
            Method::Dense { root, slots, narrowing } => (root, slots, *narrowing),
            Method::Sparse { factor, position_of, plan, .. } => {
                let mut walk =
                    SparseWalk { sweep: self, position_of, walker, interval, z: Row::ZERO };
                return plan.solve(factor, &mut scratch.work, &mut walk, &mut |_, _| {}, control);
            }
        };

        let z = &mut scratch.work;
        z.resize(root.rank, Row::ZERO);
        let (mut sums, mut drawn, mut is_open) = ([Row::ZERO; TILE], 0, false);
        for (first, lengths) in (0..).step_by(TILE).zip(root.lengths[..self.len()].chunks(TILE)) {
            if first % (64 * TILE) == 0 {
                control.check()?;
            }
            if !is_open {
                walker.pause(&mut z[..drawn]);
            }
            let (sums, known) = (&mut sums[..lengths.len()], drawn);
            root.minus_times(first, &slots[..known], z, sums);
            for ((position, sum), &length) in (first..).zip(sums).zip(lengths) {
                let (row, limits) =
                    (root.row(position), (self.lower[position], self.upper[position]));
                for component in known..drawn.min(length) {
                    add_row(sum, -row[component], &z[component]);
                }
                let go_on = if length <= drawn {
                    standardise(limits, sum, -1.0, 1.0, &mut interval);
                    walker.step(position, &interval, None)
                } else {
                    let scale = row[drawn].recip();
                    if is_open {
                        narrow(limits, sum, scale, &mut interval);
                    } else {
                        standardise(limits, sum, -1.0, scale, &mut interval);
                    }
                    is_open = narrowing && root.lengths.get(position + 1) == Some(&length);
                    drawn += usize::from(!is_open);
                    is_open || walker.step(position, &interval, Some(&mut z[drawn - 1]))
                };
                if !go_on {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

struct SparseWalk<'a> {
    sweep: &'a Sweep,
    position_of: &'a [usize],
    walker: &'a mut dyn Walker,
    interval: Interval,
    z: Row,
}

impl Innovate for SparseWalk<'_> {
    fn innovate(&mut self, column: usize, diagonal: f64, row: &mut Row) -> bool {
        // A supernode may also hold columns that no event depends on.
        let (sweep, position) = (self.sweep, self.position_of[column]);
        if position >= sweep.len() {
            return true;
        }
        let limits = (sweep.lower[position] * diagonal, sweep.upper[position] * diagonal);
        standardise(limits, row, 1.0, 1.0, &mut self.interval);
        let go_on = self.walker.step(position, &self.interval, Some(&mut self.z));
        add_row(row, 1.0, &self.z);
        go_on
    }

    fn pause(&mut self, state: &mut [Row]) {
        self.walker.pause(state);
    }
}

dispatch! {
    /// The interval (limits - sign mean) scale, with its ends in order.
    fn standardise<_simd>(limits: (f64, f64), mean: &'a Row, sign: f64, scale: f64, interval: &'a mut Interval) {
        let (from, to) = if scale > 0.0 { limits } else { (limits.1, limits.0) };
        for lane in 0..BLOCK {
            let mean = sign * mean[lane];
            interval.lower[lane] = (from - mean) * scale;
            interval.upper[lane] = (to - mean) * scale;
            interval.offset[lane] = mean * scale;
        }
    }
}

dispatch! {
    /// Keeps the part of the interval that is also in (limits + shift) scale.
    fn narrow<_simd>(limits: (f64, f64), shift: &'a Row, scale: f64, interval: &'a mut Interval) {
        let (from, to) = if scale > 0.0 { limits } else { (limits.1, limits.0) };
        for lane in 0..BLOCK {
            interval.lower[lane] = interval.lower[lane].max((from + shift[lane]) * scale);
            interval.upper[lane] = interval.upper[lane].min((to + shift[lane]) * scale);
        }
    }
}
