//! Student-t vectors.

use crate::tails::Tails;
use crate::{
    Band, ContourMap, Control, Deciding, Events, Excursion, Gaussian, Integral, Levels,
    Probabilities, Result, Sampling, Side,
};

/// mean + (x - mean) / sqrt(chi2(df) / df) for a Gaussian x, with one scale for all nodes.
///
/// It shares the factor of x, whose covariance is its scale matrix. Its methods are those of
/// [`Gaussian`].
///
/// ```
/// use excursions::{Control, Events, Gaussian, Sampling, StudentT};
///
/// let cauchy = StudentT::new(&Gaussian::from_variances(&[0.0; 2], &[1.0; 2])?, 1.0)?;
/// let square = Events::new(&[0, 1], &[-1.0; 2], &[1.0; 2])?;
/// let integral = cauchy.integral(square, &Sampling::new(), &Control::new())?;
/// assert!((integral.p - 1.0 / 3.0).abs() < 5.0 * integral.error);
/// # Ok::<(), excursions::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StudentT(pub(crate) Gaussian);

impl StudentT {
    /// Fails unless `df` is at least 0.001. Infinity gives the Gaussian itself.
    pub fn new(gaussian: &Gaussian, df: f64) -> Result<Self> {
        Ok(Self(gaussian.with_tails(Tails::of(df)?)))
    }

    /// See [`Gaussian::sample`].
    pub fn sample(&self, count: usize, seed: u64, control: &Control) -> Result<Vec<f64>> {
        self.0.sample(count, seed, control)
    }

    /// See [`Gaussian::sample_truncated`].
    pub fn sample_truncated(
        &self,
        events: Events,
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<f64>> {
        self.0.sample_truncated(events, count, seed, control)
    }

    /// See [`Gaussian::integral`].
    pub fn integral(
        &self,
        events: Events,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Integral> {
        self.0.integral(events, sampling, control)
    }

    /// See [`Gaussian::running`].
    pub fn running(
        &self,
        events: Events,
        deciding: Deciding,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Probabilities> {
        self.0.running(events, deciding, sampling, control)
    }

    /// See [`Gaussian::excursion`].
    pub fn excursion(
        &self,
        level: f64,
        side: Side,
        alpha: f64,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Excursion> {
        self.0.excursion(level, side, alpha, sampling, control)
    }

    /// See [`Gaussian::excursion_with`].
    pub fn excursion_with(
        &self,
        levels: &[f64],
        subset: Option<&[usize]>,
        side: Side,
        alpha: f64,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Excursion> {
        self.0.excursion_with(levels, subset, side, alpha, sampling, control)
    }

    /// See [`Gaussian::band`].
    pub fn band(
        &self,
        subset: Option<&[usize]>,
        alpha: f64,
        sampling: &Sampling,
        control: &Control,
    ) -> Result<Band> {
        self.0.band(subset, alpha, sampling, control)
    }

    /// See [`Gaussian::contour_map`].
    pub fn contour_map(
        &self,
        levels: Levels,
        subset: Option<&[usize]>,
        control: &Control,
    ) -> Result<ContourMap> {
        self.0.contour_map(levels, subset, control)
    }
}
