//! Minimax exponential tilting (Botev 2017), which keeps the sequential sampler's weights even
//! when the probability is tiny.
//!
//! Each innovation is drawn with a shifted mean. With the root scaled to a unit diagonal, R, and
//! psi(w) the means of standard normals cut to the scaled limits less w, the best shifts are
//! (R' - I) psi at the solution of w = (R R' - I) psi(w). Any shifts leave the estimate unbiased,
//! so a rough solution does.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::gaussian::{Sweep, UnitRoot};
use crate::normal::{cut_moments, log_mass};
use crate::simd::{add_scaled, dot};
use crate::{Control, Result};

/// For each innovation z, the mean mu to draw it with, and psi.
///
/// The sum of mu z equals that of psi times the offsets of the limits. Charging a weight the
/// second as it goes cancels the slope of each log mass, so that part weights stay even too.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct Tilt {
    pub shifts: Vec<f64>,
    pub slopes: Vec<f64>,
    /// The log of the most that a weight can be, which bounds the probability. Each log mass is
    /// concave and so lies under its tangent at w, whether or not w solves the system.
    pub log_bound: f64,
}

struct System<'a> {
    root: Box<dyn UnitRoot + 'a>,
    limits: Vec<(f64, f64)>,
}

struct State {
    w: Vec<f64>,
    means: Vec<f64>,
    variances: Vec<f64>,
    residual: Vec<f64>,
}

/// As far as Newton's method gets. The bound shows whether that is of any use.
pub fn tilt(sweep: &dyn Sweep, control: &Control) -> Result<Tilt> {
    let (root, limits) = sweep.unit_root();
    let system = System { root, limits };
    let size = |state: &State| dot(&state.residual, &state.residual);
    let mut state = system.state(vec![0.0; system.limits.len()]);
    for _ in 0..40 {
        if size(&state) < 1e-4 {
            break;
        }
        let step = system.newton_step(&state, control)?;
        let tried = |halvings| {
            let mut w = state.w.clone();
            add_scaled(&mut w, 0.5_f64.powi(halvings), &step);
            system.state(w)
        };
        let Some(better) = (0..12).map(tried).find(|next| size(next) < size(&state)) else { break };
        state = better;
    }
    let mut shifts = system.root.transpose_times(&state.means);
    add_scaled(&mut shifts, -1.0, &state.means);
    let most = |(at, &(lower, upper)): (usize, &(f64, f64))| {
        let (w, shift) = (state.w[at], shifts[at]);
        log_mass(lower - w, upper - w) + 0.5 * shift * shift - state.means[at] * (w - shift)
    };
    let log_bound = system.limits.iter().enumerate().map(most).sum();
    Ok(Tilt { shifts, slopes: state.means, log_bound })
}

impl System<'_> {
    /// (R R' - I) v
    fn coupling(&self, vector: &[f64]) -> Vec<f64> {
        let mut result = self.root.times(&self.root.transpose_times(vector));
        add_scaled(&mut result, -1.0, vector);
        result
    }

    fn state(&self, w: Vec<f64>) -> State {
        let moments =
            self.limits.iter().zip(&w).map(|((lower, upper), w)| cut_moments(lower - w, upper - w));
        let (means, variances): (Vec<f64>, Vec<f64>) = moments.unzip();
        let mut residual = self.coupling(&means);
        add_scaled(&mut residual, -1.0, &w);
        State { w, means, variances, residual }
    }

    /// With D = 1 - variances, the step s has (I + (R R' - I) D) s = residual. Conjugate
    /// gradients solve its symmetric form, for D^(1/2) s.
    fn newton_step(&self, state: &State, control: &Control) -> Result<Vec<f64>> {
        let roots: Vec<f64> =
            state.variances.iter().map(|variance| (1.0 - variance).sqrt()).collect();
        let scaled = |vector: &[f64]| -> Vec<f64> {
            vector.iter().zip(&roots).map(|(value, root)| value * root).collect()
        };
        let mut left = scaled(&state.residual);
        let (mut solution, mut direction, mut size) =
            (vec![0.0; left.len()], left.clone(), dot(&left, &left));
        let enough = (1e-6 * size).min(1e-5 * size.sqrt()).max(1e-12);
        for _ in 0..200 {
            if size <= enough {
                break;
            }
            control.check()?;
            let mut image = scaled(&self.coupling(&scaled(&direction)));
            add_scaled(&mut image, 1.0, &direction);
            let length = size / dot(&direction, &image);
            add_scaled(&mut solution, length, &direction);
            add_scaled(&mut left, -length, &image);
            let before = std::mem::replace(&mut size, dot(&left, &left));
            direction
                .iter_mut()
                .zip(&left)
                .for_each(|(direction, left)| *direction = left + size / before * *direction);
        }
        let mut step = state.residual.clone();
        add_scaled(&mut step, -1.0, &self.coupling(&scaled(&solution)));
        Ok(step)
    }
}
