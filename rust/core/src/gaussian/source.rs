//! The vector behind a field, before any projection: what was given, and the root that follows.

use std::sync::{Arc, OnceLock};

use faer::Mat;

use super::constraints::{Constraints, NoiseTransform};
#[cfg(feature = "binding")]
use super::roots::OnDemand;
use super::roots::{
    Capabilities, IterativeRoot, NuggetRoot, Parent, Root, SparseRoot, TriangularRoot,
};
use crate::control::Lazy;
use crate::dense::{Accuracy, Covariance, DenseRoot, SINGLE_ROUNDING, is_single_precision};
use crate::error::{Caveat, NOTABLE_RELATIVE_CHANGE, invalid};
use crate::gaussian::cost;
use crate::iterative::{Operator, SpectralBounds};
use crate::simd::add_scaled;
use crate::sparse::{
    BoostAllowance, Factor, SparseMatrix, Symbolic, TriangularFactor, fill_reducing,
};
use crate::{Control, Error, Result};

pub(super) enum Specification {
    Precision {
        matrix: SparseMatrix,
        analysis: OnceLock<Arc<Lazy<Arc<Symbolic>>>>,
        /// Once it is known to be definite: its factor, and about its least eigenvalue.
        factor: OnceLock<(Arc<Factor>, f64)>,
    },
    Covariance(Covariance),
    Factor(Arc<DenseRoot>),
    /// A precision that is never factorised.
    Iterative {
        matrix: SparseMatrix,
        spectrum: Lazy<SpectralBounds>,
    },
    /// A factor of the precision, and that multiplied out for what needs another order.
    TriangularFactor {
        factor: Arc<TriangularFactor>,
        product: Lazy<Arc<Source>>,
    },
    #[cfg(feature = "binding")]
    OnDemand(OnDemand),
    /// Another source, followed by independent standard normal variables.
    Nugget(Arc<Source>),
}

impl Specification {
    pub fn precision(matrix: SparseMatrix) -> Self {
        Self::Precision { matrix, analysis: OnceLock::new(), factor: OnceLock::new() }
    }
}

/// Its density is that of the `matrix` about the `centre`, times exp(`information` . x).
pub(super) struct Source {
    centre: Vec<f64>,
    information: Option<Vec<f64>>,
    matrix: Arc<Specification>,
    constraints: Option<Constraints>,
    decomposition: Lazy<Decomposition>,
}

struct Decomposition {
    root: Arc<dyn Root>,
    /// The mean, if that is not the centre.
    mean: Option<Vec<f64>>,
    accuracy: Accuracy,
}

impl Decomposition {
    fn plain(root: impl Root + 'static, caveat: Option<Caveat>) -> Self {
        Self {
            root: Arc::new(root),
            mean: None,
            accuracy: Accuracy { caveat, ..Accuracy::default() },
        }
    }
}

impl Parent for Source {
    fn size(&self) -> usize {
        Source::size(self)
    }

    fn variances(&self, rows: &SparseMatrix, control: &Control) -> Result<Vec<f64>> {
        Source::variances(self, rows, control)
    }
}

impl Source {
    pub fn new(centre: Vec<f64>, matrix: impl Into<Arc<Specification>>) -> Self {
        let (matrix, decomposition) = (matrix.into(), Lazy::default());
        Self { centre, information: None, matrix, constraints: None, decomposition }
    }

    /// The `parent`, followed by so many independent standard normal variables.
    pub fn with_nugget(parent: Arc<Self>, count: usize) -> Self {
        let mut centre = parent.centre.clone();
        centre.resize(parent.size() + count, 0.0);
        Self::new(centre, Specification::Nugget(parent))
    }

    /// The same matrix and any factor of it, about another centre and without constraints.
    pub fn moved(&self, centre: Vec<f64>, information: Option<Vec<f64>>) -> Self {
        Self { information, ..Self::new(centre, self.matrix.clone()) }
    }

    pub fn without_nugget(&self) -> &Self {
        if let Specification::Nugget(parent) = &*self.matrix {
            parent.without_nugget()
        } else {
            self
        }
    }

    pub fn centre(&self) -> &[f64] {
        &self.centre
    }

    pub fn takes_constraints(&self) -> bool {
        !matches!(*self.matrix, Specification::Iterative { .. })
    }

    /// The root, given any constraints, if a covariance or a dense factor of it was given.
    pub fn dense_root(&self, control: &Control) -> Result<Option<DenseRoot>> {
        if !matches!(*self.matrix, Specification::Covariance(_) | Specification::Factor(_)) {
            return Ok(None);
        }
        self.root(control)?.dense_root(&SparseMatrix::identity(self.size()), control).map(Some)
    }

    /// With `gain` added to the precision, and more `information`. Any further variables that
    /// `centre` has are independent and standard normal before that.
    pub fn with_gain(
        &self,
        centre: Vec<f64>,
        gain: &SparseMatrix,
        mut information: Vec<f64>,
        control: &Control,
    ) -> Result<Self> {
        let (Specification::Precision { matrix, .. } | Specification::Iterative { matrix, .. }) =
            &*self.multiplied_out(control)?.map_or(self, |product| product).matrix
        else {
            let problem = "has a covariance that is a function, which cannot take observations. \
                Give them to the model behind that function, or give the covariance as a matrix";
            return invalid("field", problem);
        };
        let matrix = matrix.plus(gain);
        add_scaled(&mut information, 1.0, self.information.as_deref().unwrap_or_default());
        let matrix = match self.takes_constraints() {
            true => Specification::precision(matrix),
            false => Specification::Iterative { matrix, spectrum: Lazy::default() },
        };
        let constraints = self.constraints.as_ref().map(|own| own.widened(centre.len()));
        let posterior =
            Self { information: Some(information), constraints, ..Self::new(centre, matrix) };
        posterior.share_analysis(self);
        Ok(posterior)
    }

    pub fn constrained(&self, matrix: &SparseMatrix, values: &[f64]) -> Result<Self> {
        let constraints = Constraints::join(self.constraints.as_ref(), matrix, values);
        let given = match (&*self.matrix, &constraints) {
            (Specification::Iterative { .. }, Some(_)) => {
                return invalid(
                    "constraints",
                    "need solver \"cholesky\"; the iterative one takes none",
                );
            }
            #[cfg(feature = "binding")]
            (Specification::OnDemand(_), Some(_)) => {
                let problem = "need the covariance as a matrix; a function must give it after any conditioning";
                return invalid("constraints", problem);
            }
            (Specification::Nugget(_), Some(_)) => {
                return invalid("constraints", "must come before independent noise is added");
            }
            (Specification::TriangularFactor { .. }, Some(_)) => self
                .multiplied_out(&Control::new())?
                .map_or(&self.matrix, |product| &product.matrix),
            _ => &self.matrix,
        };
        let information = self.information.clone();
        Ok(Self { information, constraints, ..Self::new(self.centre.clone(), given.clone()) })
    }

    pub fn capabilities(&self) -> Capabilities {
        match *self.matrix {
            Specification::Iterative { .. } => IterativeRoot::CAPABILITIES,
            #[cfg(feature = "binding")]
            Specification::OnDemand(_) => OnDemand::CAPABILITIES,
            Specification::Nugget(ref parent) => parent.capabilities(),
            _ => Capabilities::OF_FACTOR,
        }
    }

    pub fn triangle(&self) -> Option<&TriangularFactor> {
        if let Specification::TriangularFactor { factor, .. } = &*self.matrix {
            Some(factor)
        } else {
            None
        }
    }

    /// The same vector by its precision, if a factor of that was given.
    pub fn multiplied_out(&self, control: &Control) -> Result<Option<&Arc<Self>>> {
        let Specification::TriangularFactor { factor, product } = &*self.matrix else {
            return Ok(None);
        };
        let multiply = || {
            control.reserve(
                "the precision",
                24.0 * factor.products().min((self.size() as f64).powi(2)),
            )?;
            let precision = factor.precision()?.symmetric("precision")?;
            let product = Self::new(self.centre.clone(), Specification::precision(precision));
            Ok(Arc::new(Self { information: self.information.clone(), ..product }))
        };
        product.get(control, multiply).map(Some)
    }

    /// Where the bounds of the iterative solver are kept, if that is the solver.
    #[cfg(feature = "binding")]
    pub fn spectrum(&self) -> Option<&Lazy<SpectralBounds>> {
        match &*self.matrix {
            Specification::Iterative { spectrum, .. } => Some(spectrum),
            Specification::Nugget(parent) => parent.spectrum(),
            _ => None,
        }
    }

    pub fn size(&self) -> usize {
        self.centre.len()
    }

    pub fn share_analysis(&self, other: &Self) -> bool {
        match (&*self.matrix, &*other.matrix) {
            (
                Specification::Precision { matrix, analysis, .. },
                Specification::Precision { matrix: model, analysis: shared, .. },
            ) if matrix.has_pattern_of(model) => {
                let shared = shared.get_or_init(Arc::default);
                Arc::ptr_eq(analysis.get_or_init(|| shared.clone()), shared)
            }
            _ => false,
        }
    }

    /// Takes over the factor of `other`, if the precisions are equal and they share an analysis.
    #[cfg(feature = "binding")]
    pub fn share_factor(&self, other: &Self) {
        if let Specification::Precision { matrix, factor, .. } = &*self.matrix
            && let Specification::Precision { matrix: model, factor: known, .. } = &*other.matrix
            && let Some(known) = known.get()
            && self.share_analysis(other)
            && matrix == model
        {
            factor.get_or_init(|| known.clone());
        }
    }

    pub fn is_diagonal(&self) -> bool {
        self.constraints.is_none()
            && match &*self.matrix {
                Specification::Precision { matrix, .. } => matrix.is_diagonal(),
                Specification::Factor(root) => root.is_disjoint(),
                Specification::TriangularFactor { factor, .. } => factor.is_diagonal(),
                Specification::Iterative { .. } => false,
                #[cfg(feature = "binding")]
                Specification::OnDemand(_) => false,
                Specification::Nugget(parent) => parent.is_diagonal(),
                Specification::Covariance(Covariance { lower, .. }) => {
                    (0..self.size()).all(|node| {
                        lower.col_as_slice(node)[node + 1..].iter().all(|&value| value == 0.0)
                    })
                }
            }
    }

    pub fn mean(&self, control: &Control) -> Result<&[f64]> {
        let base = self.without_nugget();
        if base.constraints.is_none() && base.information.is_none() {
            return Ok(&self.centre);
        }
        Ok(self.decomposition(control)?.mean.as_deref().unwrap_or(&self.centre))
    }

    pub fn root(&self, control: &Control) -> Result<&dyn Root> {
        Ok(&*self.decomposition(control)?.root)
    }

    pub fn accuracy(&self, control: &Control) -> Result<&Accuracy> {
        Ok(&self.decomposition(control)?.accuracy)
    }

    /// The precision and its factor, if there are no constraints.
    pub fn plain_factor(&self, control: &Control) -> Result<Option<(&SparseMatrix, &Factor)>> {
        Ok(match (&*self.matrix, self.root(control)?.factor(), &self.constraints) {
            (Specification::Precision { matrix, .. }, Some(factor), None) => Some((matrix, factor)),
            _ => None,
        })
    }

    /// The lower triangle, if that is what was given and it still holds.
    pub fn plain_covariance(&self, control: &Control) -> Result<Option<&Mat<f64>>> {
        Ok(match (&*self.matrix, &self.constraints) {
            (Specification::Covariance(given), None) if !self.accuracy(control)?.is_repaired => {
                Some(&given.lower)
            }
            _ => None,
        })
    }

    /// The variance of each row's combination.
    pub fn variances(&self, rows: &SparseMatrix, control: &Control) -> Result<Vec<f64>> {
        if let Some(variances) = self.variances_of_product(rows, control)? {
            return Ok(variances);
        }
        let mut variances = self.root(control)?.variances(rows, control)?;
        // A variance that was given comes back with all its digits.
        if let Some(lower) = self.plain_covariance(control)? {
            for row in (0..rows.rows()).filter(|&row| rows.pattern(row).len() == 1) {
                for (node, weight) in rows.row(row) {
                    variances[row] = weight * weight * lower[(node, node)].max(0.0);
                }
            }
        }
        Ok(variances)
    }

    /// On a given factor each variance takes a solve, so many are cheaper by selected inversion.
    fn variances_of_product(
        &self,
        rows: &SparseMatrix,
        control: &Control,
    ) -> Result<Option<Vec<f64>>> {
        let Some(factor) = self.triangle() else { return Ok(None) };
        let solving = 0.5 * rows.rows() as f64 * self.root(control)?.column_cost(rows.rows());
        if solving < cost::MULTIPLYING_OUT * factor.products() {
            return Ok(None);
        }
        let invert = |product: Option<&Arc<Self>>| {
            product.map(|product| product.variances(rows, control)).transpose()
        };
        match self.multiplied_out(control).and_then(invert) {
            // The product has half the digits of its factor, and fills in.
            Err(Error::NotPositiveDefinite { .. } | Error::MemoryLimit { .. }) => Ok(None),
            variances => variances,
        }
    }

    fn decomposition(&self, control: &Control) -> Result<&Decomposition> {
        self.decomposition.get(control, || {
            let mut found = self.decompose(control)?;
            if let Some(information) = &self.information {
                let shift = found.root.covariance_times(information, control)?;
                let mean = found.mean.get_or_insert_with(|| self.centre.clone());
                add_scaled(mean, 1.0, &shift);
                if let Some(constraints) = &self.constraints {
                    *mean = constraints.snapped(std::mem::take(mean));
                }
                if !mean.iter().all(|value| value.is_finite()) {
                    return invalid("field", "has a mean that overflows; rescale it");
                }
            }
            Ok(found)
        })
    }

    /// Without the information.
    fn decompose(&self, control: &Control) -> Result<Decomposition> {
        match &*self.matrix {
            Specification::Covariance(given) => {
                let (root, accuracy) = given.root(control)?;
                self.solve_dense(Arc::new(root), accuracy, control)
            }
            Specification::Factor(root) => {
                self.solve_dense(root.clone(), Accuracy::default(), control)
            }
            Specification::TriangularFactor { factor, .. } => {
                Ok(Decomposition::plain(TriangularRoot(factor.clone()), None))
            }
            #[cfg(feature = "binding")]
            Specification::OnDemand(root) => Ok(Decomposition::plain(root.clone(), None)),
            Specification::Nugget(parent) => {
                let Decomposition { root, accuracy, mean } = parent.decomposition(control)?;
                let (count, mut accuracy) = (self.size() - parent.size(), accuracy.clone());
                if !accuracy.noise.is_empty() {
                    accuracy.noise.resize(self.size(), 0.0);
                }
                let root = NuggetRoot { parent: parent.clone(), root: root.clone(), count };
                let mean = mean.as_ref().map(|mean| [mean, &self.centre[mean.len()..]].concat());
                Ok(Decomposition { root: Arc::new(root), mean, accuracy })
            }
            Specification::Iterative { matrix, spectrum } => {
                let operator = Arc::new(Operator::new(matrix, control)?);
                let spectrum = *spectrum.get(control, || SpectralBounds::of(&operator, control))?;
                let caveat = nearly_singular(matrix, spectrum.lower);
                Ok(Decomposition::plain(IterativeRoot { operator, spectrum }, caveat))
            }
            Specification::Precision { matrix, analysis, factor } => {
                let analyse = || {
                    Ok(Arc::new(Symbolic::new(matrix, fill_reducing(matrix, control)?, control)?))
                };
                let symbolic = analysis.get_or_init(Arc::default).get(control, analyse)?;
                self.solve_sparse(matrix, symbolic, factor, control)
            }
        }
    }

    fn solve_dense(
        &self,
        root: Arc<DenseRoot>,
        accuracy: Accuracy,
        control: &Control,
    ) -> Result<Decomposition> {
        let Some(constraints) = &self.constraints else {
            return Ok(Decomposition { root, mean: None, accuracy });
        };
        control.reserve("a copy of the factor", 16.0 * (root.len() * root.rank) as f64)?;
        let (root, mean) = constraints.on_root(&root, accuracy.rounding, &self.centre, control)?;
        Ok(Decomposition { root: Arc::new(root), mean: Some(mean), accuracy })
    }

    fn solve_sparse(
        &self,
        matrix: &SparseMatrix,
        symbolic: &Arc<Symbolic>,
        known: &OnceLock<(Arc<Factor>, f64)>,
        control: &Control,
    ) -> Result<Decomposition> {
        let Some(constraints) = &self.constraints else {
            let (factor, least) = match known.get() {
                Some(known) => known,
                None => {
                    let (factor, least) = Factor::checked(matrix, symbolic, None, control)?;
                    known.get_or_init(|| (Arc::new(factor), least))
                }
            };
            let root = SparseRoot::new(factor.clone(), NoiseTransform::default());
            return Ok(Decomposition::plain(root, nearly_singular(matrix, *least)));
        };
        let if_empty = constraints.curvatures(&matrix.diagonal());
        let boosts = BoostAllowance { allowed: constraints.len(), if_empty: &if_empty };
        let factor = match known.get() {
            Some((factor, _)) => factor.clone(),
            None => Arc::new(Factor::checked(matrix, symbolic, Some(boosts), control)?.0),
        };
        let (transform, mean) = constraints.on_factor(matrix, &factor, &self.centre, control)?;
        let root = Arc::new(SparseRoot::new(factor, transform));
        Ok(Decomposition { root, mean: Some(mean), accuracy: Accuracy::default() })
    }
}

/// `least` is the least eigenvalue of the precision, once that has a unit diagonal.
fn nearly_singular(precision: &SparseMatrix, least: f64) -> Option<Caveat> {
    let share = SINGLE_ROUNDING / least;
    (share > NOTABLE_RELATIVE_CHANGE && is_single_precision(precision.values()))
        .then_some(Caveat::NearlySingular { share })
}
