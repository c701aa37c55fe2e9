//! The multifrontal Cholesky factorisation (Duff and Reid 1983), and solves with one vector.

use std::iter::from_fn;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::{MatMut, MatRef};

use super::schedule::{Contribution, Direction};
use super::supernode::{Supernode, triangle};
use super::{SparseMatrix, Symbolic};
use crate::control::pages::{Stack, ZeroedArray};
use crate::dense::{self, Update};
use crate::simd::{add_scaled, dispatch, dot};
use crate::{Control, Error, Result};

/// A pivot under this share of its diagonal entry is rounding noise.
const NULL_PIVOT_SHARE: f64 = 1e-14;

/// L with L L' = Q in the order of its [`Symbolic`], once `boosts` are added to Q's diagonal.
pub struct Factor {
    pub symbolic: Arc<Symbolic>,
    /// (column, amount)
    pub boosts: Vec<(usize, f64)>,
    values: ZeroedArray<f64>,
}

/// How to mend a singular matrix.
#[derive(Clone, Copy)]
pub struct Boosting<'a> {
    /// Columns to boost, besides those without a positive pivot.
    pub pinned: &'a [usize],
    /// By node, the boost for an empty row, which has no scale of its own.
    pub if_empty: &'a [f64],
}

/// One thread's view of a factorisation.
struct Fronts<'a> {
    matrix: &'a SparseMatrix,
    symbolic: &'a Symbolic,
    boosting: Option<Boosting<'a>>,
    control: &'a Control,
    place_of: Vec<u32>,
    diagonal: Vec<f64>,
    complement: ZeroedArray<f64>,
    /// The supernodes that wait for a parent in their own task, and their Schur complements, as
    /// packed lower triangles.
    waiting: Vec<usize>,
    packed: Stack,
}

/// What one task reads and writes.
struct TaskSlices<'a> {
    run: Range<usize>,
    boosts: &'a mut Vec<(usize, f64)>,
    received: Vec<Contribution>,
    sent: Vec<Contribution>,
}

impl Factor {
    /// Without `boosting`, a pivot that is not positive is an error.
    pub fn new(
        matrix: &SparseMatrix,
        symbolic: Arc<Symbolic>,
        boosting: Option<Boosting>,
        control: &Control,
    ) -> Result<Self> {
        symbolic.reserve(control)?;
        let control = &control.for_work(symbolic.flops);
        let mut values = ZeroedArray::new(symbolic.entries());
        let fronts = || Fronts {
            matrix,
            symbolic: &symbolic,
            boosting,
            control,
            place_of: vec![0; matrix.rows()],
            diagonal: vec![],
            complement: ZeroedArray::default(),
            waiting: vec![],
            packed: Stack::default(),
        };
        let (done, total) = (AtomicUsize::new(0), values.len() as f64);
        let schedule = symbolic.schedule.for_threads(control);
        let mut boosts = vec![vec![]; schedule.runs().count()];
        let mut rest = &mut values[..];
        let panels =
            schedule.runs().filter_map(|run| rest.split_off_mut(..symbolic.span(run).len()));
        schedule.pass(
            Direction::Up,
            panels.zip(&mut boosts),
            fronts,
            |fronts, run, (mut panels, boosts), received| {
                let mut share = TaskSlices { run: run.clone(), boosts, received, sent: vec![] };
                let mut unreported = 0;
                for index in run {
                    let panel;
                    (panel, panels) =
                        panels.split_at_mut(symbolic.supernodes[index].values().len());
                    fronts.eliminate(index, panel, &mut share)?;
                    unreported += panel.len();
                    if unreported > 20_000 || panels.is_empty() {
                        let done =
                            done.fetch_add(std::mem::take(&mut unreported), Ordering::Relaxed);
                        control.report("factorising", done as f64 / total)?;
                    }
                }
                Ok(share.sent)
            },
            control,
        )?;
        drop(schedule);
        Ok(Self { boosts: boosts.concat(), values, symbolic })
    }

    #[inline]
    pub(super) fn panel(&self, supernode: &Supernode) -> &[f64] {
        &self.values[supernode.values()]
    }

    pub fn size(&self) -> usize {
        self.symbolic.order.len()
    }

    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        let part =
            |supernode| self.panel(supernode).iter().step_by(Supernode::shape(supernode).1 + 1);
        self.symbolic.supernodes.iter().flat_map(part).copied()
    }

    /// The log determinant of L L'.
    pub fn log_determinant(&self) -> f64 {
        2.0 * self.diagonal().map(f64::ln).sum::<f64>()
    }

    /// Applies L^-1 to a value for each column.
    pub fn solve_lower(&self, vector: &mut [f64]) {
        solve_lower(self, vector);
    }

    /// Applies L'^-1 to a value for each column.
    pub fn solve_upper(&self, vector: &mut [f64]) {
        solve_upper(self, vector);
    }

    /// L^-1 b, from a value for each node to one for each column.
    pub fn whiten(&self, by_node: &[f64]) -> Vec<f64> {
        let mut vector: Vec<f64> =
            self.symbolic.order.iter().map(|&node| by_node[node as usize]).collect();
        solve_lower(self, &mut vector);
        vector
    }

    /// L'^-1 z, from a value for each column to one for each node.
    pub fn colour(&self, by_column: &[f64]) -> Vec<f64> {
        let mut vector = by_column.to_vec();
        solve_upper(self, &mut vector);
        self.symbolic.column_of.iter().map(|&column| vector[column as usize]).collect()
    }
}

impl Fronts<'_> {
    fn eliminate(&mut self, index: usize, panel: &mut [f64], share: &mut TaskSlices) -> Result<()> {
        let symbolic = self.symbolic;
        let supernode = &symbolic.supernodes[index];
        let ((width, height), depth) = (supernode.shape(), supernode.depth as usize);
        self.scatter_entries(supernode, panel)?;

        let received: Vec<Contribution> =
            from_fn(|| share.received.pop_if(|contribution| contribution.receiver == index))
                .collect();
        let is_child = |child: &mut usize| symbolic.supernodes[*child].parent as usize == index;
        let own: Vec<usize> = from_fn(|| self.waiting.pop_if(is_child)).collect();
        let size = |child: usize| triangle(symbolic.supernodes[child].depth as usize);
        let mut packed = self.packed.pop(own.iter().copied().map(size).sum());
        let own =
            own.iter().rev().filter_map(|&child| Some((child, packed.split_off(..size(child))?)));
        let places = |child: usize| {
            let rows = symbolic.rows(&symbolic.supernodes[child]);
            rows.iter().map(|&row| self.place_of[row as usize]).collect::<Vec<u32>>()
        };
        let sent =
            received.iter().map(|contribution| (contribution.child, &contribution.values[..]));
        let mut children = Vec::from_iter(sent.chain(own));
        children.sort_unstable_by_key(|&(child, _)| child);
        let children =
            Vec::from_iter(children.into_iter().map(|(child, packed)| (places(child), packed)));

        for (places, packed) in &children {
            add_child(places, packed, 0..width, panel, height);
        }
        let mut settle = |local: usize, pivot: f64| {
            let (column, diagonal) = (supernode.start as usize + local, self.diagonal[local]);
            let is_sound = pivot > NULL_PIVOT_SHARE * diagonal.abs();
            match self.boosting {
                Some(Boosting { pinned, if_empty })
                    if pivot.is_finite() && (!is_sound || pinned.contains(&column)) =>
                {
                    let mended = if diagonal == 0.0 && pivot == 0.0 {
                        if_empty[symbolic.order[column] as usize]
                    } else {
                        diagonal.abs() + pivot.abs()
                    };
                    share.boosts.push((column, mended - pivot));
                    Ok(mended)
                }
                _ if is_sound => Ok(pivot),
                _ => Err(Error::NotPositiveDefinite { node: symbolic.order[column] as usize }),
            }
        };
        dense::factor_panel(panel, height, &mut settle, self.control)?;

        let complement = self.complement.first(depth * depth);
        if width * depth * depth <= 3000 {
            small_complement(panel, height, depth, complement);
        } else {
            let below = MatRef::from_column_major_slice(panel, height, width).subrows(width, depth);
            let target = MatMut::from_column_major_slice_mut(complement, depth, depth);
            dense::lower_product(target, Update::Negate, below, below.transpose(), self.control)?;
        }
        for (places, packed) in &children {
            add_child(places, packed, width..height, complement, depth);
        }
        drop(children);
        drop(received);

        let pack = |mut target: &mut [f64]| {
            for column in 0..depth {
                let own;
                (own, target) = target.split_at_mut(depth - column);
                own.copy_from_slice(&complement[column * depth..][column..depth]);
            }
        };
        let parent = supernode.parent as usize;
        if share.run.contains(&parent) {
            self.waiting.push(index);
            pack(self.packed.push(triangle(depth)));
        } else if depth > 0 {
            let mut values = ZeroedArray::new(triangle(depth));
            pack(&mut values);
            share.sent.push(Contribution { child: index, receiver: parent, values });
        }
        Ok(())
    }

    fn scatter_entries(&mut self, supernode: &Supernode, panel: &mut [f64]) -> Result<()> {
        let own = supernode.start..supernode.start + supernode.width;
        for (place, row) in (0..).zip(own.chain(self.symbolic.rows(supernode).iter().copied())) {
            self.place_of[row as usize] = place;
        }
        self.diagonal.clear();
        for (column, values) in supernode.columns().zip(panel.chunks_mut(supernode.shape().1)) {
            if self.diagonal.len() % 256 == 255 {
                self.control.check()?;
            }
            for (node, value) in self.matrix.row(self.symbolic.order[column] as usize) {
                let row = self.symbolic.column_of[node] as usize;
                if row >= column {
                    values[self.place_of[row] as usize] = value;
                }
            }
            self.diagonal.push(values[self.diagonal.len()]);
        }
        Ok(())
    }
}

/// Adds the part of a child's complement that falls in `columns` of the front to `target`, whose
/// first row and column are `columns.start`. The child's rows lie at `places` in the front.
fn add_child(
    places: &[u32],
    packed: &[f64],
    columns: Range<usize>,
    target: &mut [f64],
    stride: usize,
) {
    let mut at = 0;
    for (first, &column) in places.iter().enumerate() {
        let places = &places[first..];
        if columns.contains(&(column as usize)) {
            let target = &mut target[(column as usize - columns.start) * stride..][..stride];
            for (&row, value) in places.iter().zip(&packed[at..]) {
                target[row as usize - columns.start] += value;
            }
        }
        at += places.len();
    }
}

dispatch! {
    /// Minus the product of the panel's last rows with themselves, where a library call costs more.
    fn small_complement<_simd>(panel: &'a [f64], height: usize, depth: usize, target: &'a mut [f64]) {
        for column in 0..depth {
            let target = &mut target[column * depth..][column..depth];
            target.fill(0.0);
            for source in panel.chunks_exact(height) {
                let source = &source[height - depth + column..];
                add_scaled(target, -source[0], source);
            }
        }
    }
}

dispatch! {
    fn solve_lower<_simd>(factor: &'a Factor, vector: &'a mut [f64]) {
        let mut front = Vec::new();
        for supernode in &factor.symbolic.supernodes {
            let (width, height) = supernode.shape();
            front.clear();
            front.extend_from_slice(&vector[supernode.columns()]);
            front.resize(height, 0.0);
            for (local, column) in factor.panel(supernode).chunks_exact(height).enumerate() {
                let value = front[local] / column[local];
                // Values that decay into the subnormal range would be slow.
                front[local] = if value.abs() < 1e-200 { 0.0 } else { value };
                let value = front[local];
                add_scaled(&mut front[local + 1..], -value, &column[local + 1..]);
            }
            vector[supernode.columns()].copy_from_slice(&front[..width]);
            for (&row, value) in factor.symbolic.rows(supernode).iter().zip(&front[width..]) {
                vector[row as usize] += value;
            }
        }
    }
}

dispatch! {
    fn solve_upper<_simd>(factor: &'a Factor, vector: &'a mut [f64]) {
        let mut front = Vec::new();
        for supernode in factor.symbolic.supernodes.iter().rev() {
            let (width, height) = supernode.shape();
            front.clear();
            front.extend_from_slice(&vector[supernode.columns()]);
            front.extend(factor.symbolic.rows(supernode).iter().map(|&row| vector[row as usize]));
            for (local, column) in factor.panel(supernode).chunks_exact(height).enumerate().rev() {
                let value = (front[local] - dot(&front[local + 1..], &column[local + 1..])) / column[local];
                front[local] = if value.abs() < 1e-200 { 0.0 } else { value };
            }
            vector[supernode.columns()].copy_from_slice(&front[..width]);
        }
    }
}
