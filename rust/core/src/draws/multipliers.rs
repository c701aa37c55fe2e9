//! The multiplier bootstrap: sums of residuals with random signs, and their largest over the nodes.
//!
//! A few replicates have few patterns of signs, so a table holds their sum under each, and a draw
//! adds up one row from each table. That takes a fifth of the work of a matrix product.

use super::Draws;
use crate::normal::Stream;
use crate::simd::dispatch;
use crate::{Control, Result};

/// The replicates in a table, and the nodes in its rows: ten tables fit the first-level cache.
const REPLICATES: usize = 5;
const PATTERNS: usize = 1 << REPLICATES;
const NODES: usize = 16;
/// The nodes of a task, and the draws that it takes to a set of tables at a time.
const TASK_NODES: usize = 4096;
const DRAWS: usize = 4096;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Sums([f32; NODES]);

impl Draws<'_> {
    /// For each of `count` draws of a sign for each replicate, the largest over the nodes of the
    /// size of the signed sum of residuals, over their norm. Constant nodes count as 0.
    ///
    /// The signs depend on `seed` alone, so other nodes can be done in another call.
    pub fn largest_signed_sums(
        &self,
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let tables = self.draw_count().div_ceil(REPLICATES);
        control.reserve("the multiplier draws", 16.0 * count as f64 + (tables * DRAWS) as f64)?;
        let largest = super::Extremes::new(count, 1, 0.0, control)?;
        let (nodes, rounds) = (self.node_count(), count.div_ceil(DRAWS));
        let groups = nodes.div_ceil(TASK_NODES);
        let control = &control.for_work(nodes as f64 * count as f64 * tables as f64);
        let scratch = || (Vec::new(), vec![[Sums([0.0; NODES]); PATTERNS]; tables]);
        control.map(0..rounds * groups, scratch, |(tile, sums), task| {
            control.report("sampling", task as f64 / (rounds * groups) as f64)?;
            let (round, first) = (task / groups, task % groups * TASK_NODES);
            let mut own = vec![[0; NODES / 2]; DRAWS.min(count - round * DRAWS)];
            let signs = signs(own.len() * tables, &mut Stream::new(seed, round as u64));
            let end = nodes.min(first + TASK_NODES);
            for start in (first..end).step_by(NODES) {
                control.check()?;
                let mut residuals = vec![Sums([0.0; NODES]); tables * REPLICATES];
                for (node, column) in self.columns(start..end.min(start + NODES), tile).enumerate()
                {
                    residuals
                        .iter_mut()
                        .zip(unit_residuals(column))
                        .for_each(|(row, value)| row.0[node] = value);
                }
                raise(&residuals, sums, &signs, &mut own);
            }
            for (draw, own) in (round * DRAWS..).zip(own) {
                largest.raise(draw, f32::from_bits(own.into_iter().fold(0, u32::max)).into());
            }
            Ok(())
        })?;
        Ok(largest.into_vec())
    }
}

/// A pattern for each draw and table.
fn signs(count: usize, stream: &mut Stream) -> Vec<u8> {
    let bytes = std::iter::repeat_with(|| stream.bits::<8>()).flatten().flat_map(u64::to_le_bytes);
    bytes.take(count).collect()
}

fn unit_residuals(values: &[f64]) -> impl Iterator<Item = f32> {
    // From the first value, so that a constant has residuals of exactly 0.
    let shifted = || values.iter().map(|value| value - values[0]);
    let mean = shifted().sum::<f64>() / values.len() as f64;
    let norm = shifted().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt();
    let scale = if norm > 0.0 { norm.recip() } else { 0.0 };
    shifted().map(move |value| ((value - mean) * scale) as f32)
}

dispatch! {
    /// Fills the `tables` for some nodes, and raises each draw's `largest` to its sums there.
    fn raise<_simd>(residuals: &'a [Sums], tables: &'a mut [[Sums; PATTERNS]], signs: &'a [u8], largest: &'a mut [[u32; NODES / 2]]) {
        for (table, residuals) in tables.iter_mut().zip(residuals.chunks_exact(REPLICATES)) {
            table[0] = Sums([0.0; NODES]);
            for (bit, residual) in residuals.iter().enumerate() {
                for pattern in 0..1 << bit {
                    let sums = table[pattern].0;
                    table[pattern] = Sums(std::array::from_fn(|node| sums[node] - residual.0[node]));
                    table[pattern | 1 << bit] = Sums(std::array::from_fn(|node| sums[node] + residual.0[node]));
                }
            }
        }
        for (largest, signs) in largest.iter_mut().zip(signs.chunks_exact(tables.len())) {
            let mut sums = [0.0_f32; NODES];
            for (table, &pattern) in tables.iter().zip(signs) {
                let row = &table[usize::from(pattern) % PATTERNS].0;
                (0..NODES).for_each(|node| sums[node] += row[node]);
            }
            for (node, largest) in largest.iter_mut().enumerate() {
                // Sizes are in the order of their bits, and integers have a maximum without a branch.
                let size = |node: usize| sums[node].abs().to_bits();
                *largest = (*largest).max(size(node).max(size(node + NODES / 2)));
            }
        }
    }
}
