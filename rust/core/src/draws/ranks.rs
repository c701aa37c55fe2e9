//! Quantiles and ranks. Only as much of each tail is sorted as is needed.

use super::{Draws, Extremes, Folds, expect_length};
use crate::{Control, Result};

/// How many draws are looked at to guess where a tail ends.
const PROBES: usize = 192;

/// A share of the weight that differs from another by less than this differs by rounding only.
const ROUNDING: f64 = 1e-13;

/// The lowest values of `sign * x` with their draws, in rising order. Ties are never split.
#[derive(Default)]
struct Tail {
    sorted: Vec<(f64, usize)>,
    probes: Vec<f64>,
}

impl Tail {
    /// Shows `suffices` ever longer tails, from a little over `share` of the draws to all of them.
    fn grow(
        &mut self,
        column: &[f64],
        sign: f64,
        share: f64,
        mut suffices: impl FnMut(&[(f64, usize)]) -> bool,
    ) {
        self.probes.clear();
        self.probes.extend(column.iter().step_by(column.len().div_ceil(PROBES)).map(|x| sign * x));
        let expected = share.clamp(0.0, 1.0) * self.probes.len() as f64;
        let mut rank = (expected + 1.5 * expected.sqrt()) as usize + 1;
        loop {
            let whole = rank >= self.probes.len();
            let end = if whole {
                f64::INFINITY
            } else {
                *self.probes.select_nth_unstable_by(rank, f64::total_cmp).1
            };
            let values = column.iter().map(|x| sign * x).zip(0..);
            self.sorted.clear();
            self.sorted.extend(values.filter(|&(x, _)| x <= end));
            self.sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            if suffices(&self.sorted) || whole {
                return;
            }
            rank *= 2;
        }
    }
}

impl Draws<'_> {
    fn reserve_columns(&self, control: &Control) -> Result<()> {
        let tasks = self.node_count().div_ceil(self.column_group());
        let per_draw = 8 * self.column_group().min(self.node_count()) + size_of::<(f64, usize)>();
        let bytes =
            (per_draw * tasks.min(control.thread_count())) as f64 * self.draw_count() as f64;
        control.reserve("sorting the draws", bytes)
    }

    /// For each node, its quantiles: the least value that brings the share of the weight to `p`, or
    /// the midpoint to the next value where the share is exactly `p` (Hyndman and Fan 1996, type 2).
    pub fn quantiles(&self, p: &[f64], weights: &[f64], control: &Control) -> Result<Vec<f64>> {
        expect_length("weights", weights.len(), self.draw_count())?;
        self.reserve_columns(control)?;
        let total: f64 = weights.iter().sum();
        // Each quantile is sought from its nearer end, the outermost first.
        let sides = [1.0, -1.0].map(|sign| {
            let nearer = p.iter().zip(0..).filter(|&(&p, _)| (p <= 0.5) == (sign > 0.0));
            let mut targets: Vec<(f64, usize)> = nearer.map(|(p, k)| (p.min(1.0 - p), k)).collect();
            targets.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            (sign, targets)
        });
        let work = |(tile, tail): &mut (Vec<f64>, Tail), nodes, part: &mut [f64]| {
            part.fill(f64::NAN);
            for (column, found) in self.columns(nodes, tile).zip(part.chunks_mut(p.len().max(1))) {
                for (sign, targets) in &sides {
                    let Some(&(innermost, _)) = targets.last() else { continue };
                    tail.grow(column, *sign, innermost, |sorted| {
                        let mut reached = sorted.iter().scan(0.0, |sum, &(x, draw)| {
                            *sum += weights[draw];
                            Some((x, *sum))
                        });
                        let mut current = reached.next();
                        targets.iter().all(|&(share, k)| {
                            let slack = ROUNDING.min(share / 2.0);
                            while current.is_some_and(|(_, sum)| sum < (share - slack) * total) {
                                current = reached.next();
                            }
                            let Some((x, sum)) = current else { return false };
                            let on_step = sum <= (share + slack) * total;
                            let next = if on_step { reached.clone().next() } else { current };
                            let Some((next, _)) = next else { return false };
                            found[k] = sign * x.midpoint(next);
                            true
                        })
                    });
                }
            }
            Ok(())
        };
        self.by_node("quantiles", self.column_group(), p.len(), control, work)
    }

    /// How deep each draw lies among the others: the least, over nodes and both tails, of the weight
    /// at or beyond its value. It lies between all the `p` and `1 - p` quantiles if its depth is more
    /// than the share `p`.
    ///
    /// A draw has one depth for each fold, with that fold's weight left out, and last one with all the
    /// weight. A depth of more than the share `cap` may be given as any larger number.
    pub fn depths(&self, cap: f64, folds: Folds, control: &Control) -> Result<Vec<f64>> {
        expect_length("weights", folds.weights.len(), self.draw_count())?;
        self.reserve_columns(control)?;
        let fits = folds.count + 1;
        let add = |sums: &mut [f64], draw: usize| {
            for (fit, sum) in sums.iter_mut().enumerate() {
                *sum += if fit == folds.labels[draw] { 0.0 } else { folds.weights[draw] };
            }
        };
        let mut enough = vec![0.0; fits];
        (0..self.draw_count()).for_each(|draw| add(&mut enough, draw));
        enough.iter_mut().for_each(|total| *total *= cap);

        let depths = Extremes::new(self.draw_count(), fits, f64::INFINITY, control)?;
        let work = |(tile, tail): &mut (Vec<f64>, Tail), nodes, _: &mut [()]| {
            let mut sums = vec![0.0; fits];
            for column in self.columns(nodes, tile) {
                for sign in [1.0, -1.0] {
                    tail.grow(column, sign, cap, |sorted| {
                        sums.fill(0.0);
                        sorted.chunk_by(|a, b| a.0 == b.0).any(|ties| {
                            ties.iter().for_each(|&(_, draw)| add(&mut sums, draw));
                            if sums.iter().zip(&enough).all(|(sum, enough)| sum > enough) {
                                return true;
                            }
                            for &(_, draw) in ties {
                                (draw * fits..)
                                    .zip(&sums)
                                    .for_each(|(k, &sum)| depths.lower(k, sum));
                            }
                            false
                        })
                    });
                }
            }
            Ok(())
        };
        self.by_node("ranking", self.column_group(), 0, control, work)?;
        Ok(depths.into_vec())
    }
}
