//! The Gauss-Legendre rule on [0, 1] whose nodes fill one row.

use std::f64::consts::PI;

use crate::simd::{BLOCK, Row};

pub struct Rule {
    pub nodes: Row,
    pub weights: Row,
}

pub static RULE: Rule = rule();

/// By Newton's method, from the cosines that the roots lie near.
const fn rule() -> Rule {
    let (mut rule, mut at) = (Rule { nodes: Row::ZERO, weights: Row::ZERO }, 0);
    while at < BLOCK {
        let (mut x, mut steps) = (cos(PI * (at as f64 + 0.75) / (BLOCK as f64 + 0.5)), 0);
        while steps < 4 {
            let (value, slope) = legendre(x);
            x -= value / slope;
            steps += 1;
        }
        let slope = legendre(x).1;
        rule.nodes.0[at] = 0.5 * (1.0 - x);
        rule.weights.0[at] = 1.0 / ((1.0 - x) * (1.0 + x) * slope * slope);
        at += 1;
    }
    rule
}

/// The polynomial and its slope.
const fn legendre(x: f64) -> (f64, f64) {
    let (mut before, mut value, mut k) = (1.0, x, 1.0);
    while k < BLOCK as f64 {
        (before, value) = (value, ((2.0 * k + 1.0) * x * value - k * before) / (k + 1.0));
        k += 1.0;
    }
    (value, k * (before - x * value) / ((1.0 - x) * (1.0 + x)))
}

const fn cos(x: f64) -> f64 {
    let (mut sum, mut k) = (1.0, 24.0);
    while k > 0.0 {
        sum = 1.0 - sum * x * x / (k * (k - 1.0));
        k -= 2.0;
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_integrates_powers_up_to_twice_its_size() {
        for power in [0, 1, 10, 127] {
            let terms = RULE.nodes.iter().zip(RULE.weights.iter());
            let sum: f64 = terms.map(|(x, weight)| weight * x.powi(power)).sum();
            assert!((sum * f64::from(power + 1) - 1.0).abs() < 1e-13, "{power}");
        }
    }
}
