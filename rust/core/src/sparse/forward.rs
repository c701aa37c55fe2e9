//! The forward solve v = L^-1 a for a block of sparse right-hand sides.
//!
//! Each touches only a path of the elimination tree, and the path is cut where v has died away.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Factor, NONE, Symbolic};
use crate::dense::{TILE, minus_products};
use crate::simd::{BLOCK, Row, dispatch};
use crate::{Control, Result};

/// A block of vectors over the factor's columns, stored only in the supernodes that they touch.
#[derive(Default)]
pub struct Whitened {
    /// The stored entries, in no useful order.
    pub rows: Vec<Row>,
    stored_at: Vec<u32>,
    stored: Vec<u32>,
    pending: BinaryHeap<Reverse<u32>>,
}

impl Whitened {
    /// Makes the vectors 0. With `everywhere`, `rows` then has every column, in order.
    pub fn reset(&mut self, symbolic: &Symbolic, everywhere: bool) {
        self.stored_at.resize(symbolic.supernodes.len(), NONE);
        self.stored.drain(..).for_each(|supernode| self.stored_at[supernode as usize] = NONE);
        self.rows.clear();
        self.pending.clear();
        if everywhere {
            symbolic
                .supernodes
                .iter()
                .for_each(|supernode| _ = self.entry(symbolic, supernode.start as usize));
        }
    }

    #[inline]
    pub fn get(&self, symbolic: &Symbolic, column: usize) -> Option<&Row> {
        let supernode = symbolic.supernode_of[column] as usize;
        let at = *self.stored_at.get(supernode).filter(|&&at| at != NONE)?;
        Some(&self.rows[at as usize + column - symbolic.supernodes[supernode].start as usize])
    }

    #[inline]
    pub fn entry(&mut self, symbolic: &Symbolic, column: usize) -> &mut Row {
        let index = symbolic.supernode_of[column];
        let (supernode, at) =
            (&symbolic.supernodes[index as usize], &mut self.stored_at[index as usize]);
        if *at == NONE {
            *at = self.rows.len() as u32;
            self.rows.resize(self.rows.len() + supernode.width as usize, Row::ZERO);
            self.stored.push(index);
            self.pending.push(Reverse(index));
        }
        &mut self.rows[*at as usize + column - supernode.start as usize]
    }

    /// Replaces the vectors a by L^-1 a. An entry under the share `negligible` of its vector's
    /// length so far is taken as 0.
    pub fn solve(&mut self, factor: &Factor, negligible: f64, control: &Control) -> Result<()> {
        solve(self, factor, negligible * negligible, control)
    }
}

dispatch! {
    fn solve<_simd>(this: &'a mut Whitened, factor: &'a Factor, least_square: f64, control: &'a Control) -> Result<()> {
        let symbolic = &*factor.symbolic;
        let (mut sums, mut squares) = ([Row::ZERO; TILE], Row::ZERO);
        // The columns of this supernode at which some vector is not 0, and their places in `rows`.
        let (mut live, mut slots) = (Vec::new(), Vec::new());
        let (mut packed, mut unchecked) = (Vec::new(), 0);
        while let Some(Reverse(index)) = this.pending.pop() {
            let supernode = &symbolic.supernodes[index as usize];
            let ((width, height), at) = (supernode.shape(), this.stored_at[index as usize] as usize);
            let (panel, below) = (factor.panel(supernode), symbolic.rows(supernode));
            live.clear();
            slots.clear();
            let mut start = 0;
            while start < height && (start < width || !live.is_empty()) {
                let end = (start + TILE).min(if start < width { width } else { height });
                let sums = &mut sums[..end - start];
                packed.resize(TILE * live.len(), 0.0);
                for (place, &column) in live.iter().enumerate() {
                    let entries: &[f64] = &panel[column * height..][start..end];
                    for (row, &entry) in entries.iter().enumerate() {
                        packed[row * live.len() + place] = entry;
                    }
                }
                minus_products(&packed, live.len(), &slots, &this.rows, sums);
                for local in start..end {
                    if local >= width {
                        this.entry(symbolic, below[local - width] as usize).add_scaled(1.0, &sums[local - start]);
                        continue;
                    }
                    let (mut value, scale) = (this.rows[at + local], panel[local * height + local].recip());
                    for lane in 0..BLOCK {
                        let solved = (value[lane] + sums[local - start][lane]) * scale;
                        squares[lane] += solved * solved;
                        value[lane] = if solved * solved > least_square * squares[lane] { solved } else { 0.0 };
                    }
                    this.rows[at + local] = value;
                    if value.any(|value| value != 0.0) {
                        live.push(local);
                        slots.push((at + local) as u32);
                        for later in local + 1..end {
                            sums[later - start].add_scaled(-panel[local * height + later], &value);
                        }
                    }
                }
                unchecked += TILE * (live.len() + 20);
                if unchecked > 500_000 {
                    unchecked = 0;
                    control.check()?;
                }
                start = end;
            }
        }
        Ok(())
    }
}
