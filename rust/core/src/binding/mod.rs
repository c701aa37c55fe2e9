//! What the Python package shares with the crate. It is not part of the stable interface.
#![doc(hidden)]

mod cubics;
mod worker;

use std::sync::Arc;

pub use cubics::Cubics;
pub use worker::Worker;

use crate::control::SendToWorkers;
pub use crate::gaussian::{CovarianceFunction, PrecisionPattern};
use crate::mesh::{Mesh, Sets};
pub use crate::projected::{
    BorrowedRows, LimitScale, LinearEvents, NodeDraws, NoiseVariances, ProjectedMixture,
    ScreenedEvents, Shape, Shapes, Summand,
};
pub use crate::questions::band_search::{Bracket, Calibrated, Pass, calibrate, pilot_effort};
pub use crate::questions::level_sets::{LevelSets, Reach, even_levels};
pub use crate::sparse::SparseGram;
use crate::tails::Student;
use crate::{
    Batch, Control, Deciding, Events, Gaussian, Probabilities, Result, Sampling, StudentT,
};

/// These settings, where a curve may have errors up to `far_tolerance` far from its crossing.
pub fn with_far_tolerance(mut sampling: Sampling, far_tolerance: f64) -> Sampling {
    sampling.far_tolerance = far_tolerance;
    sampling
}

/// What has workers answer a job's batches.
pub struct Executor {
    /// The Gaussian of which each worker has a copy.
    pub field: Gaussian,
    /// From the phase, the job and its batches to the replies of [`Worker::serve`].
    pub send: Box<SendToWorkers>,
}

/// This control, with workers for the samples of the executor's field.
pub fn with_executor(mut control: Control, executor: Executor) -> Control {
    control.send = Some(Arc::new(move |phase, mut job, batches| {
        // The spectral bounds go before the job, so that workers need not find them again.
        let bounds = borsh::to_vec(&executor.field.spectrum()).expect("the bounds are not NaN");
        job.splice(..0, bounds);
        (executor.send)(phase, job, batches)
    }));
    control
}

/// The most threads that a call under this control can get.
pub fn thread_count(control: &Control) -> usize {
    control.thread_count()
}

/// The variances that steer an integral, and their standard errors if they are estimates.
pub fn guiding_variances(
    field: &Gaussian,
    control: &Control,
) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
    let variances = field.guiding_variances(control)?;
    control.reserve("the variances", 16.0 * variances.values.len() as f64)?;
    Ok((variances.values.clone(), variances.errors.clone()))
}

/// A Gaussian whose covariance is asked of `function`, for the nodes that a question must sample.
pub fn on_demand(
    mean: &[f64],
    variances: &[f64],
    function: Arc<dyn CovarianceFunction>,
) -> Result<Gaussian> {
    Gaussian::on_demand(mean, variances, function)
}

/// A field that has no constraints and no projection, with mean 0, times exp(`information` . x).
pub fn with_information(field: &Gaussian, information: &[f64]) -> Result<Gaussian> {
    field.moved(&vec![0.0; field.size()], Some(information))
}

/// A field that answers every question as the [`StudentT`] does.
pub fn as_field(student: StudentT) -> Gaussian {
    student.0
}

/// The log of the cdf of Student's t.
pub fn student_log_cdf(df: f64) -> impl Fn(f64) -> f64 {
    let student = Student::new(df);
    move |x| student.log_cdf(x)
}

/// Its inverse, for a probability of at most one half.
pub fn student_lower_quantile(df: f64, log_p: f64) -> f64 {
    let quantile = Student::new(df).lower_quantile(log_p);
    if quantile == f64::MIN { f64::NEG_INFINITY } else { quantile }
}

/// These members, as the part of a larger batch that starts at `first`.
pub fn starting_at(mut batch: Batch, first: usize) -> Batch {
    batch.first = first;
    batch
}

/// Estimates that a law of the package made.
pub fn probabilities(
    values: Vec<f64>,
    errors: Vec<f64>,
    samples: usize,
    converged: bool,
) -> Probabilities {
    Probabilities { values, errors, samples, converged, ..Probabilities::empty() }
}

/// The last nodes have `shapes` [a, b]. For each of the others, the sums over those of a r^3,
/// b r^4, a^2 r^6 and a b r^7, where r is the correlation. `sds` are those of all nodes.
pub fn correlation_powers(
    field: &Gaussian,
    sds: &[f64],
    shapes: &[[f64; 2]],
    control: &Control,
) -> Result<Vec<[f64; 4]>> {
    field.correlation_powers(sds, shapes, control)
}

/// For nested bands on the same nodes, narrowest first, the probability of lying in each.
pub fn coverage(
    field: &Gaussian,
    bands: &[Events],
    confidence: f64,
    sampling: &Sampling,
    control: &Control,
) -> Result<Probabilities> {
    field.coverage(bands, confidence, sampling, control)
}

/// For each k, the probability that at most a share of the area of the first k + 1 events fails.
pub fn shares(
    field: &Gaussian,
    events: Events,
    area_and_share: (&[f64], f64),
    deciding: Deciding,
    sampling: &Sampling,
    control: &Control,
) -> Result<Probabilities> {
    field.shares(events, area_and_share, deciding, sampling, control)
}

/// Where the band between two linear interpolants lies below 0, and where above.
pub fn sets_of_band(mesh: &Mesh, lower: &[f64], upper: &[f64], control: &Control) -> Result<Sets> {
    Sets::of_band(mesh, lower, upper, control)
}

/// The indices of compressed rows in 32 bits, if all are under `columns`.
pub fn narrowed_indices(columns: usize, indices: impl Iterator<Item = i64>) -> Result<Vec<u32>> {
    crate::SparseMatrix::narrowed(columns, indices)
}

/// [`SparseMatrix::from_rows`](crate::SparseMatrix::from_rows) without another copy, for indices
/// that come from [`narrowed_indices`].
pub fn sparse_matrix(
    columns: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
) -> Result<crate::SparseMatrix> {
    crate::SparseMatrix::from_parts(columns, starts, indices, values)
}
