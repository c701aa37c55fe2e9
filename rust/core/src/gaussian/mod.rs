//! Gaussian vectors: what defines one, and its moments.
//!
//! Constants that are shares of a variance or an sd are tolerances, which can move an answer.

mod cholesky;
mod conditioning;
mod constraints;
mod constructors;
pub(crate) mod cost;
mod density;
mod drawing;
#[cfg(feature = "binding")]
mod pattern;
#[cfg(feature = "binding")]
mod powers;
mod roots;
mod source;
mod sweep;
mod variances;

use std::sync::Arc;

pub use cholesky::{Cholesky, SymbolicCholesky};
pub use constructors::Solver;
#[cfg(feature = "binding")]
pub use pattern::PrecisionPattern;
#[cfg(feature = "binding")]
pub(crate) use powers::{correlation_terms, sum_by_halves};
#[cfg(feature = "binding")]
pub use roots::CovarianceFunction;
pub(crate) use roots::{MOST_RESTRICTED_NODES, Noise, Sampler, Scratch};
use source::{Source, Specification};
pub(crate) use sweep::{
    DenseSweep, Interval, MOST_REORDERED_NODES, Order, Sweep, SweepPlan, UnitRoot, Walker,
    tightest_first,
};
pub(crate) use variances::Variances;
#[cfg(feature = "binding")]
pub(crate) use {drawing::SamplerRecipe, sweep::SweepRecipe, variances::SumsOfSquares};

use crate::control::Lazy;
use crate::error::{NOTABLE_RELATIVE_CHANGE, invalid};
use crate::normal::Stream;
use crate::simd::BLOCK;
use crate::tails::Tails;
use crate::{Caveat, Control, Result, SparseMatrix};

/// A Gaussian vector of nodes.
///
/// Its factor and variances are worked out once, when first needed, so that is when a matrix that
/// is not definite shows. Clones share them, and so do threads.
///
/// ```
/// use excursions::{Control, Gaussian, SparseMatrix};
///
/// let precision = SparseMatrix::from_triplets(2, 2, &[(0, 0, 2.0), (1, 0, -1.0), (1, 1, 2.0)])?;
/// let field = Gaussian::from_precision(&[0.0, 0.0], precision)?;
/// assert!((field.variances(&Control::new())?[0] - 2.0 / 3.0).abs() < 1e-12);
/// # Ok::<(), excursions::Error>(())
/// ```
#[derive(Clone)]
pub struct Gaussian {
    source: Arc<Source>,
    view: Arc<View>,
    /// Normal, except in a [`StudentT`](crate::StudentT). Only draws and events heed them.
    pub(crate) tails: Tails,
}

/// The nodes as a linear map of the source.
#[derive(Default)]
struct View {
    projection: Option<(SparseMatrix, Vec<f64>)>,
    mean: Lazy<Vec<f64>>,
    variances: Lazy<Variances>,
    guide: Lazy<Option<Variances>>,
}

impl std::fmt::Debug for Gaussian {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Gaussian").field("size", &self.size()).finish_non_exhaustive()
    }
}

impl Gaussian {
    /// The field given that `matrix` times it equals `values`. A precision may then be singular,
    /// if it is positive definite where the constraints hold.
    pub fn constrain(&self, matrix: &SparseMatrix, values: &[f64]) -> Result<Self> {
        check_vector("the constraints' values", values, matrix.rows())?;
        let (matrix, offset) = self.pull_back("constraints", matrix)?;
        let values: Vec<f64> =
            values.iter().zip(offset).map(|(value, offset)| value - offset).collect();
        let view = View { projection: self.view.projection.clone(), ..View::default() };
        Ok(Self {
            source: Arc::new(self.source.constrained(&matrix, &values)?),
            view: Arc::new(view),
            tails: self.tails,
        })
    }

    /// The field `matrix` x + `offset`, whose covariance may be singular. It shares this factor.
    pub fn project(&self, matrix: &SparseMatrix, offset: &[f64]) -> Result<Self> {
        check_vector("offset", offset, matrix.rows())?;
        let (matrix, inner) = self.pull_back("A", matrix)?;
        let offset = offset.iter().zip(inner).map(|(outer, inner)| outer + inner).collect();
        let view = View { projection: Some((matrix, offset)), ..View::default() };
        Ok(Self { view: Arc::new(view), ..self.clone() })
    }

    /// The field plus independent noise of these `variances`. It shares this factor, and nothing
    /// becomes dense.
    pub fn with_nugget(&self, variances: &[f64]) -> Result<Self> {
        check_vector("nugget", variances, self.size())?;
        if let Some(at) = variances.iter().position(|&variance| variance < 0.0) {
            return invalid("nugget", format!("is negative at index {at}"));
        }
        let first = self.source.size();
        if u32::try_from(first + self.size()).is_err() {
            return invalid("nugget", "has too many nodes");
        }
        let (shared, offset) = match &self.view.projection {
            Some((matrix, offset)) => (matrix, offset.clone()),
            None => (&SparseMatrix::identity(first), vec![0.0; first]),
        };
        let matrix = SparseMatrix::build(first + self.size(), 0..self.size(), |node, entries| {
            entries.extend(shared.row(node).map(|(column, weight)| (column as u32, weight)));
            if variances[node] > 0.0 {
                entries.push(((first + node) as u32, variances[node].sqrt()));
            }
        });
        let source = Source::with_nugget(self.source.clone(), self.size());
        let view = View { projection: Some((matrix, offset)), ..View::default() };
        Ok(Self { source: Arc::new(source), view: Arc::new(view), tails: self.tails })
    }

    pub(crate) fn with_tails(&self, tails: Tails) -> Self {
        Self { tails, ..self.clone() }
    }

    /// A linear map of the nodes, as a map of the source and an offset.
    fn pull_back(
        &self,
        argument: &'static str,
        matrix: &SparseMatrix,
    ) -> Result<(SparseMatrix, Vec<f64>)> {
        if matrix.shape().1 != self.size() {
            return invalid(
                argument,
                format!(
                    "has {} columns, but the field has {} nodes",
                    matrix.shape().1,
                    self.size()
                ),
            );
        }
        Ok(match &self.view.projection {
            Some((inner, offset)) => (matrix.product(inner).finite()?, matrix.times(offset)),
            None => (matrix.clone(), vec![0.0; matrix.rows()]),
        })
    }

    /// Reuses the ordering and symbolic analysis of `other`, if the two precisions have the same
    /// pattern and this one has not been analysed. Returns whether they now share it.
    pub fn share_analysis(&self, other: &Self) -> bool {
        self.source.share_analysis(&other.source)
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.view.projection.as_ref().map_or(self.source.size(), |(matrix, _)| matrix.rows())
    }

    /// The mean of each node, given any constraints.
    pub fn mean(&self, control: &Control) -> Result<&[f64]> {
        let source = self.source.mean(control)?;
        let Some((matrix, offset)) = &self.view.projection else { return Ok(source) };
        let project = || {
            let mean = matrix
                .times(source)
                .iter()
                .zip(offset)
                .map(|(value, offset)| value + offset)
                .collect();
            representable("mean", mean)
        };
        Ok(self.view.mean.get(control, project)?)
    }

    /// The ways in which rounding in the matrix may move a variance by over 1 %. Mostly none.
    pub fn caveats(&self, control: &Control) -> Result<Vec<Caveat>> {
        let accuracy = self.source.accuracy(control)?;
        let mut caveats = Vec::from_iter(accuracy.caveat);
        if let Some((matrix, _)) = &self.view.projection
            && !accuracy.noise.is_empty()
        {
            caveats.extend(cancellation(matrix, &accuracy.noise, self.variances(control)?));
        }
        Ok(caveats)
    }

    /// `count` independent draws, one after another.
    pub fn sample(&self, count: usize, seed: u64, control: &Control) -> Result<Vec<f64>> {
        let n = self.size();
        let mut values = self.room_for_draws(count, control)?;
        let mean = self.mean(control)?;
        let sampler = self.sampler(&(0..n).collect::<Vec<_>>(), 0.0, control)?;
        values.resize(count * n, 0.0);
        let blocks = values.chunks_mut(BLOCK * n.max(1)).enumerate();
        control.for_work(sampler.cost() * count.next_multiple_of(BLOCK) as f64).map_unless(
            sampler.is_threaded(),
            blocks,
            Scratch::default,
            |scratch, (block, values)| {
                values.chunks_mut(n).for_each(|draw| draw.copy_from_slice(mean));
                let stream = &mut Stream::new(seed, block as u64);
                let inverse_scales = self.tails.scales(stream).map(f64::recip);
                sampler.block(scratch, Noise::Free(stream), control, &mut |node, row| {
                    values[node..]
                        .iter_mut()
                        .step_by(n)
                        .zip(row.iter().zip(&inverse_scales))
                        .for_each(|(value, (deviation, inverse_scale))| {
                            *value += deviation * inverse_scale
                        });
                })
            },
        )?;
        Ok(values)
    }

    /// An empty vector that can take `count` draws.
    pub(crate) fn room_for_draws(&self, count: usize, control: &Control) -> Result<Vec<f64>> {
        control.reserve("the draws", 8.0 * count as f64 * self.size() as f64)?;
        let mut values = Vec::new();
        if values.try_reserve_exact(count.saturating_mul(self.size())).is_err() {
            return invalid("count", "is too large to allocate the draws");
        }
        Ok(values)
    }

    /// The covariance times `vector`: for a plain precision Q, the solution of Q x = `vector`.
    pub fn covariance_times(&self, vector: &[f64], control: &Control) -> Result<Vec<f64>> {
        check_vector("vector", vector, self.size())?;
        let root = self.source.root(control)?;
        Ok(match &self.view.projection {
            Some((matrix, _)) => {
                matrix.times(&root.covariance_times(&matrix.transpose_times(vector), control)?)
            }
            None => root.covariance_times(vector, control)?,
        })
    }

    /// The log determinant of a precision that is neither constrained nor projected.
    pub fn log_det_precision(&self, control: &Control) -> Result<f64> {
        match self.plain_factor(control)? {
            Some((_, factor)) => Ok(factor.log_determinant()),
            None => invalid("field", "is not given by a precision alone"),
        }
    }

    /// The precision and its factor, if they describe the nodes as they are.
    fn plain_factor(
        &self,
        control: &Control,
    ) -> Result<Option<(&SparseMatrix, &crate::sparse::Factor)>> {
        Ok(self.source.plain_factor(control)?.filter(|_| self.view.projection.is_none()))
    }

    /// Each node's weights on the source.
    fn rows(&self, nodes: impl IntoIterator<Item = usize>) -> SparseMatrix {
        SparseMatrix::build(self.source.size(), nodes, |node, entries| {
            match &self.view.projection {
                Some((matrix, _)) => {
                    let used = matrix.row(node).filter(|(_, weight)| *weight != 0.0);
                    entries.extend(used.map(|(column, weight)| (column as u32, weight)));
                }
                None => entries.push((node as u32, 1.0)),
            }
        })
    }

    /// These nodes less their means, as a dense Gaussian with exact variances and every estimator.
    pub(crate) fn restricted(&self, nodes: &[usize], control: &Control) -> Result<Self> {
        let root =
            self.source.root(control)?.restriction(&self.rows(nodes.iter().copied()), control)?;
        Ok(Self::of(&vec![0.0; nodes.len()], Specification::Factor(Arc::new(root)))
            .with_tails(self.tails))
    }

    /// The same nodes by their precision, if a factor of that was given.
    pub(crate) fn multiplied_out(&self, control: &Control) -> Result<Self> {
        let source = self.source.multiplied_out(control)?.unwrap_or(&self.source).clone();
        let view = View { projection: self.view.projection.clone(), ..View::default() };
        Ok(Self { source, view: Arc::new(view), tails: self.tails })
    }

    /// What its root can do. That is known without computing the root.
    pub(crate) fn capabilities(&self) -> roots::Capabilities {
        self.source.capabilities()
    }

    /// The most by which the sd of a draw may be off, as a share of it.
    pub(crate) fn draw_error(&self, control: &Control) -> Result<f64> {
        Ok(self.source.root(control)?.draw_error())
    }

    /// The bounds that the iterative solver has found, for a worker to adopt.
    #[cfg(feature = "binding")]
    pub(crate) fn spectrum(&self) -> Option<crate::iterative::SpectralBounds> {
        self.source.spectrum()?.known().copied()
    }

    #[cfg(feature = "binding")]
    pub(crate) fn adopt(
        &self,
        bounds: crate::iterative::SpectralBounds,
        control: &Control,
    ) -> Result<()> {
        self.source.spectrum().map_or(Ok(()), |own| own.get(control, || Ok(bounds)).map(drop))
    }

    /// Whether the structure shows these nodes to be independent.
    pub(crate) fn are_independent(&self, nodes: &[usize]) -> bool {
        let are_disjoint = || {
            let (rows, mut used) =
                (self.rows(nodes.iter().copied()), vec![false; self.source.size()]);
            let mut columns = (0..nodes.len()).flat_map(|row| rows.pattern(row));
            columns.all(|&column| !std::mem::replace(&mut used[column as usize], true))
        };
        nodes.len() <= 1 || (self.tails.is_normal() && self.source.is_diagonal() && are_disjoint())
    }
}

/// Whether the source nodes' `noise` is notable in the `variances` of their combinations.
fn cancellation(rows: &SparseMatrix, noise: &[f64], variances: &[f64]) -> Option<Caveat> {
    let share = |row: usize| {
        let terms = rows.row(row).map(|(node, weight)| weight * weight * noise[node]);
        // A single node loses no digits, and a sum that cancels exactly is a constant.
        let can_lose = terms.clone().filter(|&term| term > 0.0).count() > 1 && variances[row] > 0.0;
        if can_lose { terms.sum::<f64>() / variances[row] } else { 0.0 }
    };
    let lost = || {
        (0..rows.rows()).map(|row| (row, share(row))).filter(|row| row.1 > NOTABLE_RELATIVE_CHANGE)
    };
    let (node, share) = lost().max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(Caveat::Cancelled { count: lost().count(), node, share })
}

fn check_vector(argument: &'static str, values: &[f64], length: usize) -> Result<()> {
    if values.len() != length {
        return invalid(
            argument,
            format!("has {} values, but its matrix has {length} rows", values.len()),
        );
    }
    match values.iter().position(|value| !value.is_finite()) {
        Some(at) => invalid(argument, format!("is NaN or infinite at index {at}")),
        None => Ok(()),
    }
}

fn representable(what: &str, values: Vec<f64>) -> Result<Vec<f64>> {
    match values.iter().position(|value| !value.is_finite()) {
        Some(node) => {
            invalid("field", format!("has a {what} that overflows (at node {node}); rescale it"))
        }
        None => Ok(values),
    }
}
