//! Sums for means and variances, and distances in standard deviations.

use super::{Draws, Extremes, Folds, expect_length};
use crate::{Control, Result};

impl Draws<'_> {
    /// For each node: its count of NaN, then for each fold the weighted sums of `x - origin` and of
    /// its square. An `origin` among the draws keeps the variance from cancelling.
    pub fn sums(&self, origin: &[f64], folds: Folds, control: &Control) -> Result<Vec<f64>> {
        expect_length("origin", origin.len(), self.node_count())?;
        expect_length("weights", folds.weights.len(), self.draw_count())?;
        let (group, width) = (self.row_group(control), 1 + 2 * folds.count);
        self.by_node("moments", group, width, control, |tile, nodes, part| {
            let (origin, count) = (&origin[nodes.clone()], nodes.len());
            let mut totals = vec![0.0; width * count];
            let (missing, by_fold) = totals.split_at_mut(count);
            self.rows(nodes, tile, control, |draw, row| {
                let weight = folds.weights[draw];
                let fold = &mut by_fold[2 * folds.labels[draw] * count..][..2 * count];
                let (sums, squares) = fold.split_at_mut(count);
                for (((x, origin), sum), square) in row.iter().zip(origin).zip(sums).zip(squares) {
                    let term = weight * (x - origin);
                    *sum += term;
                    *square += term * (x - origin);
                }
                for (x, missing) in row.iter().zip(missing.iter_mut()) {
                    *missing += if x.is_nan() { 1.0 } else { 0.0 };
                }
            })?;
            for (index, total) in part.iter_mut().enumerate() {
                *total = totals[index % width * count + index / width];
            }
            Ok(())
        })
    }

    /// For each draw and each of `fits` estimates of the moments, the largest `|x - mean| / sd` over
    /// the nodes, where 0 / 0 is 0. `means` and `sds` hold `fits` entries for each node.
    pub fn distances(
        &self,
        means: &[f64],
        sds: &[f64],
        fits: usize,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let fits = fits.max(1);
        expect_length("means", means.len(), self.node_count().saturating_mul(fits))?;
        expect_length("sds", sds.len(), means.len())?;
        let largest = Extremes::new(self.draw_count(), fits, 0.0, control)?;
        let fits_of = |node: usize| means[node * fits..][..fits].iter().zip(&sds[node * fits..]);
        let group = self.row_group(control);
        self.by_node::<(), _>("distances", group, 0, control, |tile, nodes, _| {
            // One bound for all the fits shows that most values set no record.
            let envelope = |node| {
                let start = (f64::INFINITY, f64::NEG_INFINITY, f64::INFINITY);
                fits_of(node).fold(start, |(low, high, least), (&mean, &sd)| {
                    (low.min(mean), high.max(mean), least.min(sd * (1.0 - 1e-9)))
                })
            };
            let envelopes: Vec<_> = nodes.clone().map(envelope).collect();
            self.rows(nodes.clone(), tile, control, |draw, row| {
                let entries = draw * fits..(draw + 1) * fits;
                let least_record =
                    || entries.clone().map(|k| largest.get(k)).fold(f64::INFINITY, f64::min);
                let mut record = least_record();
                for ((node, x), (low, high, sd)) in nodes.clone().zip(row).zip(&envelopes) {
                    if x - low > record * sd || high - x > record * sd {
                        for (entry, (mean, sd)) in entries.clone().zip(fits_of(node)) {
                            largest.raise(entry, (x - mean).abs() / sd);
                        }
                        record = least_record();
                    }
                }
            })
        })?;
        Ok(largest.into_vec())
    }
}
