//! The results of a batch, and the parts of them that tasks fill in.

use std::ops::Range;

use crate::{Control, Result};

/// The result of a [`Batch`](crate::Batch), member after member.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Integrals {
    /// The log of each probability.
    pub log_p: Vec<f64>,
    /// Its standard error; 0 if it is exact.
    pub log_error: Vec<f64>,
    /// The samples that each took.
    pub samples: Vec<usize>,
    /// False where the cap on samples came before the tolerance, or where too few samples carry
    /// the weight for `log_p` or its gradient to be trusted.
    pub converged: Vec<bool>,
    /// The nodes of each, in the order in which they were drawn.
    pub order: Vec<usize>,
    /// If they were asked for.
    pub gradients: Option<Gradients>,
}

/// The derivatives of each member's `log_p`. They are 0 in an infinite limit, and where p is 0.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradients {
    /// In the lower limits.
    pub lower: Vec<f64>,
    /// In the upper limits.
    pub upper: Vec<f64>,
    /// In the means.
    pub mean: Vec<f64>,
    /// Symmetric matrices. A symmetric change moves `log_p` by the sum of the entries' products.
    pub covariance: Vec<f64>,
}

/// The places of a run of members.
pub(super) struct Part<'a> {
    pub first: usize,
    nodes: usize,
    log_p: &'a mut [f64],
    log_error: &'a mut [f64],
    samples: &'a mut [usize],
    converged: &'a mut [bool],
    order: &'a mut [usize],
    gradients: Option<[&'a mut [f64]; 4]>,
}

/// Those of one member. The gradients are in the order of [`Gradients`], and start at 0.
pub(super) struct Slot<'a> {
    pub log_p: &'a mut f64,
    pub log_error: &'a mut f64,
    pub samples: &'a mut usize,
    pub converged: &'a mut bool,
    pub order: &'a mut [usize],
    pub gradients: Option<[&'a mut [f64]; 4]>,
}

impl Integrals {
    pub(super) fn allocate(
        count: usize,
        nodes: usize,
        has_gradient: bool,
        control: &Control,
    ) -> Result<Self> {
        let each = 4 + nodes + if has_gradient { nodes * (nodes + 3) } else { 0 };
        control.reserve("the results", 8.0 * count as f64 * each as f64)?;
        let zeros = |each: usize| vec![0.0; count * each];
        Ok(Self {
            log_p: zeros(1),
            log_error: zeros(1),
            samples: vec![0; count],
            converged: vec![true; count],
            order: vec![0; count * nodes],
            gradients: has_gradient.then(|| Gradients {
                lower: zeros(nodes),
                upper: zeros(nodes),
                mean: zeros(nodes),
                covariance: zeros(nodes * nodes),
            }),
        })
    }

    /// Runs of `size` members.
    pub(super) fn parts(&mut self, size: usize, nodes: usize) -> Vec<Part<'_>> {
        let mut gradients = self.gradients.as_mut().map(|own| {
            [
                own.lower.chunks_mut(size * nodes),
                own.upper.chunks_mut(size * nodes),
                own.mean.chunks_mut(size * nodes),
                own.covariance.chunks_mut(size * nodes * nodes),
            ]
        });
        let mut log_error = self.log_error.chunks_mut(size);
        let mut samples = self.samples.chunks_mut(size);
        let mut converged = self.converged.chunks_mut(size);
        let mut order = self.order.chunks_mut(size * nodes);
        let part = |(index, log_p)| Part {
            first: index * size,
            nodes,
            log_p,
            log_error: log_error.next().unwrap_or_default(),
            samples: samples.next().unwrap_or_default(),
            converged: converged.next().unwrap_or_default(),
            order: order.next().unwrap_or_default(),
            gradients: gradients
                .as_mut()
                .map(|all| all.each_mut().map(|own| own.next().unwrap_or_default())),
        };
        self.log_p.chunks_mut(size).enumerate().map(part).collect()
    }
}

impl Part<'_> {
    pub fn members(&self) -> Range<usize> {
        self.first..self.first + self.log_p.len()
    }

    pub fn slot(&mut self, member: usize) -> Slot<'_> {
        let (at, n) = (member - self.first, self.nodes);
        Slot {
            log_p: &mut self.log_p[at],
            log_error: &mut self.log_error[at],
            samples: &mut self.samples[at],
            converged: &mut self.converged[at],
            order: &mut self.order[at * n..][..n],
            gradients: self.gradients.as_mut().map(|[lower, upper, mean, covariance]| {
                [
                    &mut lower[at * n..][..n],
                    &mut upper[at * n..][..n],
                    &mut mean[at * n..][..n],
                    &mut covariance[at * n * n..][..n * n],
                ]
            }),
        }
    }
}
