//! The root B = L'^-1 T, for the factor L of a sparse precision and the transform T of constraints.

use std::sync::Arc;

use super::{Noise, Root, Sampler, Scratch, ZERO_VARIANCE_SHARE, round, rounded};
use crate::control::Lazy;
use crate::dense::DenseRoot;
use crate::gaussian::constraints::NoiseTransform;
use crate::gaussian::cost;
use crate::simd::{BLOCK, Row, Singles, add_row, dispatch};
use crate::sparse::{
    Factor, NEGLIGIBLE_SDS, SingleFactor, SolveCallbacks, SolvePlan, SparseMatrix, Whitened,
};
use crate::{Control, Error, Result};

// These can move an estimate or its error.
/// Draws are made in single precision where that moves each node by under this share of its sd.
/// A probability of failing then moves by at most a few parts in 10,000 of itself.
const MOST_ROUNDING_SDS: f64 = 3e-5;

/// An entry under this share of its vector's length is lost in double precision.
const NEGLIGIBLE_ENTRY_SHARE: f64 = 1e-18;

#[derive(Clone)]
pub struct SparseRoot {
    factor: Arc<Factor>,
    transform: Arc<NoiseTransform>,
    single: Arc<Lazy<SingleFactor>>,
}

impl SparseRoot {
    pub(in crate::gaussian) fn new(
        factor: impl Into<Arc<Factor>>,
        transform: NoiseTransform,
    ) -> Self {
        Self { factor: factor.into(), transform: Arc::new(transform), single: Arc::default() }
    }

    /// Those of the `wanted` rows, whose indices are the factor's columns.
    fn variances_by_solves(
        &self,
        permuted: &SparseMatrix,
        wanted: &[usize],
        control: &Control,
    ) -> Result<Vec<f64>> {
        let Self { factor, transform, .. } = self;
        let solved = control.map(wanted.chunks(BLOCK), Whitened::default, |whitened, chosen| {
            whiten(
                whitened,
                factor,
                !transform.is_identity(),
                chosen.iter().map(|&row| permuted.row(row)),
                control,
            )?;
            let before = squared_norms(&whitened.rows);
            transform.apply_block(&mut whitened.rows);
            let after = squared_norms(&whitened.rows);
            Ok(Row(std::array::from_fn(|lane| {
                if after[lane] < ZERO_VARIANCE_SHARE * before[lane] { 0.0 } else { after[lane] }
            })))
        })?;
        Ok(solved.iter().flat_map(|row| row.0).take(wanted.len()).collect())
    }

    pub fn into_sampler(self, rows: &SparseMatrix, control: &Control) -> Result<Box<dyn Sampler>> {
        let rows = by_column(&self.factor, rows);
        let plan = SolvePlan::new(&self.factor, &rows);
        let whole = if self.transform.is_identity() { 0 } else { 2 * self.factor.size() };
        let bytes = ((plan.slot_count + whole) * size_of::<Row>()) as f64;
        control.reserve_each("a block of samples on each thread", bytes, control.thread_count())?;
        Ok(Box::new(SparseSampler { root: self, rows, plan, single_weights: Lazy::default() }))
    }
}

impl Root for SparseRoot {
    fn rank(&self) -> usize {
        self.factor.size()
    }

    fn covariance_times(&self, vector: &[f64], _: &Control) -> Result<Vec<f64>> {
        Ok(self.transform.covariance_times(&self.factor, vector))
    }

    /// By selected inversion where that serves and is the cheaper, and otherwise by forward solves.
    fn variances(&self, rows: &SparseMatrix, control: &Control) -> Result<Vec<f64>> {
        let Self { factor, transform, .. } = self;
        let (count, permuted) = (rows.rows(), by_column(factor, rows));
        let solve_cost = factor.symbolic.entries() as f64 + cost::VISIT * factor.size() as f64;
        let forms = match count.next_multiple_of(BLOCK) as f64 * solve_cost
            > cost::INVERSION * factor.symbolic.flops
        {
            true => factor.quadratic_forms(&permuted, control)?,
            false => vec![None; count],
        };
        let mut variances: Vec<f64> =
            forms.iter().map(|form| form.map_or(0.0, |form| form.value)).collect();
        for (direction, scale) in transform.directions() {
            control.check()?;
            let along = rows.times(&factor.colour(direction));
            variances
                .iter_mut()
                .zip(along)
                .for_each(|(variance, along)| *variance += (scale * scale - 1.0) * along * along);
        }

        let is_good = |&row: &usize| forms[row].is_some_and(|form| form.resolves(variances[row]));
        let mut redo: Vec<usize> = (0..count).filter(|row| !is_good(row)).collect();
        redo.sort_by_key(|&row| permuted.pattern(row).first());
        let control = &control.for_work(redo.len() as f64 * solve_cost);
        let solved = self.variances_by_solves(&permuted, &redo, control)?;
        redo.into_iter().zip(solved).for_each(|(row, variance)| variances[row] = variance);
        Ok(variances)
    }

    fn dense_root(&self, rows: &SparseMatrix, control: &Control) -> Result<DenseRoot> {
        let (count, rank) = (rows.rows(), self.rank());
        control.reserve("a dense root of the covariance", 8.0 * count as f64 * rank as f64)?;
        let mut values = vec![0.0; count * rank];
        let blocks = values.chunks_mut(BLOCK * rank.max(1)).enumerate();
        let column =
            |(node, weight): (usize, f64)| (self.factor.symbolic.column_of[node] as usize, weight);
        let fill = |whitened: &mut Whitened, (block, values): (usize, &mut [f64])| {
            let vectors = (block * BLOCK..count).take(BLOCK).map(|row| rows.row(row).map(column));
            whiten(whitened, &self.factor, true, vectors, control)?;
            self.transform.apply_block(&mut whitened.rows);
            for (lane, values) in values.chunks_mut(rank).enumerate() {
                values.iter_mut().zip(&whitened.rows).for_each(|(value, row)| *value = row[lane]);
            }
            Ok(())
        };
        control.for_work(cost::ROOT_ENTRY * (count * rank) as f64).map(
            blocks,
            Whitened::default,
            fill,
        )?;
        Ok(DenseRoot::new(count, rank, values))
    }

    fn column_cost(&self, _: usize) -> f64 {
        2.0 * self.factor.symbolic.entries() as f64
    }

    fn sampler(&self, rows: &SparseMatrix, control: &Control) -> Result<Box<dyn Sampler>> {
        self.clone().into_sampler(rows, control)
    }

    fn factor(&self) -> Option<&Factor> {
        self.transform.is_identity().then_some(&self.factor)
    }
}

struct SparseSampler {
    root: SparseRoot,
    /// With the factor's columns for indices.
    rows: SparseMatrix,
    plan: SolvePlan,
    /// The weights of the plan's terms in single precision, if that will do.
    single_weights: Lazy<Option<Vec<f32>>>,
}

impl SparseSampler {
    /// The factor and the weights in single precision, if there is room for it and its rounding is
    /// far under `sds`.
    fn single(&self, sds: &[f64], control: &Control) -> Result<Option<(&SingleFactor, &[f32])>> {
        if !self.root.transform.is_identity() {
            return Ok(None);
        }
        let single =
            || self.root.single.get(control, || SingleFactor::new(&self.root.factor, control));
        let judge = || {
            let single = match single() {
                Err(Error::MemoryLimit { .. }) => return Ok(None),
                single => single?,
            };
            let is_accurate = |at: usize| {
                let terms = self.rows.row(at);
                let error: f64 =
                    terms.clone().map(|(column, weight)| weight * single.error[column]).sum();
                let size: f64 = terms
                    .map(|(column, weight)| {
                        weight.abs() * single.draw[column].abs().max(single.sds[column])
                    })
                    .sum();
                error.abs() + f64::from(f32::EPSILON) * size < MOST_ROUNDING_SDS * sds[at]
            };
            let weights = |at: usize| {
                self.rows
                    .row(at)
                    .map(move |(column, weight)| (weight * single.sds[column] / sds[at]) as f32)
            };
            Ok((0..self.len())
                .all(is_accurate)
                .then(|| self.plan.rows().flat_map(weights).collect()))
        };
        match self.single_weights.get(control, judge)? {
            Some(weights) => Ok(Some((single()?, weights))),
            None => Ok(None),
        }
    }
}

impl Sampler for SparseSampler {
    fn len(&self) -> usize {
        self.rows.rows()
    }

    fn cost(&self) -> f64 {
        let directions = self.root.transform.directions().len() as f64;
        let transforming = self.root.rank() as f64
            * (cost::CONSTRAINT * directions + cost::NORMAL * directions.min(1.0));
        let solving =
            cost::SOLVE_ENTRY * self.plan.entries as f64 + cost::NORMAL * self.plan.columns as f64;
        let solving = if directions == 0.0 { cost::SINGLE * solving } else { solving };
        solving + transforming + cost::VISIT * self.len() as f64 + cost::DRAW
    }

    fn leaves_rounding_at_constants(&self) -> bool {
        !self.root.transform.is_identity()
    }

    fn locality(&self, position: usize) -> u32 {
        self.rows.pattern(position).first().map_or(0, |&column| column)
    }

    fn standardised(
        &self,
        scratch: &mut Scratch,
        noise: Noise,
        sds: &[f64],
        control: &Control,
        visit: &mut dyn FnMut(usize, &Singles),
    ) -> Result<()> {
        let Some((single, weights)) = self.single(sds, control)? else {
            return rounded(self, scratch, noise, sds, control, visit);
        };
        let (factor, scales) = (&*self.root.factor, noise.scales(sds));
        let (mut stream, positions) = noise.parts();
        let Scratch { singles, whitened, .. } = scratch;
        load(whitened, factor, false, positions.iter().map(|&at| self.rows.row(at)));
        whitened.solve(factor, NEGLIGIBLE_SDS, control)?;
        let is_free = stream.is_some();
        let is_driven = &|column| is_free || whitened.get(&factor.symbolic, column).is_some();
        let innovate = &mut |column, z: &mut Singles| match &mut stream {
            Some(stream) => stream.single_normals(z),
            None => match whitened.get(&factor.symbolic, column) {
                Some(row) => round(row, &scales, 1.0, z),
                None => z.fill(0.0),
            },
        };
        single.solve(
            factor,
            &self.plan,
            singles,
            SolveCallbacks { is_driven, innovate, weights, visit },
            control,
        )
    }

    fn block(
        &self,
        scratch: &mut Scratch,
        noise: Noise,
        control: &Control,
        visit: &mut dyn FnMut(usize, &Row),
    ) -> Result<()> {
        let (mut stream, positions) = noise.parts();
        let Self { root: SparseRoot { factor, transform, .. }, rows, plan, .. } = self;
        let Scratch { work, whitened, .. } = scratch;
        let vectors = positions.iter().map(|&position| rows.row(position));
        whiten(whitened, factor, !transform.is_identity(), vectors, control)?;
        if let Some(stream) = &mut stream {
            whitened.rows.iter_mut().for_each(|row| stream.add_normals(row));
        } else {
            transform.apply_block(&mut whitened.rows);
        }
        transform.apply_block(&mut whitened.rows);
        let mut innovate =
            |column, row: &mut Row| match (whitened.get(&factor.symbolic, column), &mut stream) {
                (Some(z), _) => add_row(row, 1.0, z),
                (None, Some(stream)) => stream.add_normals(row),
                (None, None) => {}
            };
        plan.solve(factor, work, &mut innovate, visit, control)
    }
}

/// L^-1 a for up to a block of vectors a, given by their (column, value) entries.
fn whiten(
    whitened: &mut Whitened,
    factor: &Factor,
    everywhere: bool,
    vectors: impl Iterator<Item = impl Iterator<Item = (usize, f64)>>,
    control: &Control,
) -> Result<()> {
    load(whitened, factor, everywhere, vectors);
    whitened.solve(factor, NEGLIGIBLE_ENTRY_SHARE, control)
}

fn load(
    whitened: &mut Whitened,
    factor: &Factor,
    everywhere: bool,
    vectors: impl Iterator<Item = impl Iterator<Item = (usize, f64)>>,
) {
    whitened.reset(&factor.symbolic, everywhere);
    for (lane, entries) in vectors.enumerate() {
        entries.for_each(|(column, value)| whitened.entry(&factor.symbolic, column)[lane] = value);
    }
}

/// The same rows, with the factor's columns for indices.
pub fn by_column(factor: &Factor, rows: &SparseMatrix) -> SparseMatrix {
    SparseMatrix::build(factor.size(), 0..rows.rows(), |row, entries| {
        entries
            .extend(rows.row(row).map(|(node, weight)| (factor.symbolic.column_of[node], weight)));
    })
}

dispatch! {
    pub(super) fn squared_norms<_simd>(rows: &'a [Row]) -> Row {
        let mut sums = Row::ZERO;
        for row in rows {
            sums.add_product(row, row);
        }
        sums
    }
}
