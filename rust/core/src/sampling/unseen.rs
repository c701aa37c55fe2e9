//! The error from failures that no sample has met.
//!
//! A node that the earlier ones nearly determine holds for certain in most samples, and fails in a
//! thin layer. If every point of a lattice misses that layer, their scatter knows nothing of it.

use super::tuning::trust::{IN_A_LAYER, NOTABLE_SLOPE, SEEN_IN_A_LAYER};

/// Where one event fails.
pub struct Layer {
    /// The share of the samples that fall where it turns from holding to failing.
    thickness: f64,
    /// The most that it can take off the probability.
    failure: f64,
    /// About the slope of the probability in its limit.
    density: f64,
}

impl Layer {
    /// For an event that fails with this probability. Its limits, and the sd of its node given the
    /// earlier ones, are in units of the node's sd.
    pub fn new((lower, upper): (f64, f64), own_sd: f64, failure: f64) -> Option<Self> {
        let own = own_sd.min(1.0);
        let explained = (1.0 - own * own).sqrt();
        let distance = (-lower).min(upper).max(0.0);
        let density = (-0.5 * (explained * distance).powi(2)).exp() / std::f64::consts::TAU.sqrt();
        // The mass of a node that is mostly its own varies gently with the earlier ones.
        (explained > 0.1).then_some(Self { thickness: own * density / explained, failure, density })
    }
}

/// The relative error that so many samples may hide, for a probability near `p`.
pub fn hidden_error(layers: &[Layer], samples: usize, p: f64) -> f64 {
    let most = IN_A_LAYER / samples as f64;
    // The root mean square of the sum of the layers that are missed, each by a chance of its own.
    let (mut mean, mut variance) = (0.0, 0.0);
    for layer in layers {
        let size = (layer.failure / p).min(most);
        let chance = (-(samples as f64 * layer.thickness / SEEN_IN_A_LAYER).powi(2)).exp();
        mean += size * chance;
        variance += size * size * chance * (1.0 - chance);
    }
    (mean * mean + variance).sqrt().min(most)
}

/// Whether a part of the gradient lies in a layer that so many samples hardly meet.
pub fn hides_a_slope(layers: &[Layer], samples: usize) -> bool {
    let is_missed = |layer: &Layer| layer.thickness * (samples as f64) < IN_A_LAYER;
    layers.iter().any(|layer| layer.density > NOTABLE_SLOPE && is_missed(layer))
}
