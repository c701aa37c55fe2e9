//! Selected inversion (Takahashi, Fagan and Chen 1973) by dense fronts, from the roots down.
//!
//! Each front's inverse needs only the part of its parent's on its own rows. That part is handed
//! down and then dropped, so the inverse is never stored.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::reborrow::{IntoConst, Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};

use super::schedule::{Contribution, Direction};
use super::supernode::{Supernode, triangle};
use super::{Factor, NONE, SparseMatrix, Symbolic};
use crate::control::pages::{Stack, ZeroedArray};
use crate::dense::{Update, lower_product, mirror, negated_symmetric_product, product};
use crate::simd::{add_scaled, dispatch, dot};
use crate::{Control, Result};

/// The columns of a strip: enough for a fast product, and few enough to stay in cache.
const STRIP_COLUMNS: usize = 48;
/// The columns that are inverted together, in a front of up to and over so many rows.
const STEP_COLUMNS: usize = 96;
const TALL_STEP_COLUMNS: usize = 288;
const TALL_FRONT_ROWS: usize = 800;

/// A variance under this share of the terms that made it has cancelled, and is worked out again.
const CANCELLATION_SHARE: f64 = 1e-7;

/// a' Q^-1 a for one row a.
#[derive(Clone, Copy, Default)]
pub struct QuadraticForm {
    pub value: f64,
    /// The sum of the sizes of its terms.
    magnitude: f64,
}

impl QuadraticForm {
    #[inline]
    pub(super) fn add(&mut self, term: f64) {
        self.value += term;
        self.magnitude += term.abs();
    }

    /// Whether a variance that was made from this form has kept enough of its digits.
    pub fn resolves(&self, variance: f64) -> bool {
        variance > CANCELLATION_SHARE * self.magnitude
    }
}

/// Lists by supernode, chained through `next`.
struct LinkedLists {
    first: Vec<u32>,
    next: Vec<u32>,
}

impl LinkedLists {
    fn new(count: usize, owners: impl DoubleEndedIterator<Item = u32> + ExactSizeIterator) -> Self {
        let mut lists = Self { first: vec![NONE; count], next: vec![NONE; owners.len()] };
        for (item, owner) in owners.enumerate().rev().filter(|(_, owner)| *owner != NONE) {
            lists.next[item] = std::mem::replace(&mut lists.first[owner as usize], item as u32);
        }
        lists
    }

    fn of(&self, owner: usize) -> impl Iterator<Item = usize> {
        let some = |item: u32| (item != NONE).then_some(item as usize);
        std::iter::successors(some(self.first[owner]), move |&item| some(self.next[item]))
    }
}

struct Inversion<'a> {
    factor: &'a Factor,
    children: LinkedLists,
    done: AtomicUsize,
    control: &'a Control,
}

#[derive(Default)]
struct Scratch {
    front: ZeroedArray<f64>,
    spare: ZeroedArray<f64>,
    /// The inverses on the rows of the task's supernodes that are still to come, as packed triangles.
    handed: Stack,
    places: Vec<u32>,
    /// The visitor's own.
    visited: Vec<u32>,
}

/// The lower triangle of the inverse on the columns of a supernode and the rows `below` them.
#[derive(Clone, Copy)]
struct Front<'a> {
    index: usize,
    supernode: &'a Supernode,
    below: &'a [u32],
    inverse: &'a [f64],
}

/// It is given a front, some scratch space, and the list of what its task has found.
type Visit<'a, T> = &'a (dyn Fn(Front, &mut Vec<u32>, &mut Vec<T>) + Sync);

impl Factor {
    /// The form of each row, whose indices are columns of the factor. It is missing where the row
    /// has columns that no front holds together.
    pub fn quadratic_forms(
        &self,
        rows: &SparseMatrix,
        control: &Control,
    ) -> Result<Vec<Option<QuadraticForm>>> {
        let symbolic = &self.symbolic;
        let owner = |row| {
            rows.pattern(row).first().map_or(NONE, |&first| symbolic.supernode_of[first as usize])
        };
        // The rows, by the supernode of their first column.
        let queries = LinkedLists::new(symbolic.supernodes.len(), (0..rows.rows()).map(owner));
        let visit = |front: Front, places: &mut Vec<u32>, found: &mut Vec<_>| {
            for row in queries.of(front.index) {
                found.extend(front.form(rows, row, places).map(|form| (row, form)));
            }
        };
        let mut forms = vec![None; rows.rows()];
        for (row, form) in self.invert(&visit, control)?.into_iter().flatten() {
            forms[row] = Some(form);
        }
        Ok(forms)
    }

    /// The inverse on the pattern of the symmetric `matrix` that was factorised.
    pub fn inverse_on(&self, matrix: &SparseMatrix, control: &Control) -> Result<SparseMatrix> {
        control.reserve(crate::error::SELECTED_INVERSE, 32.0 * matrix.stored() as f64)?;
        let Symbolic { order, column_of, .. } = &*self.symbolic;
        let visit = |front: Front, places: &mut Vec<u32>, found: &mut Vec<(usize, f64)>| {
            let (own, height) = (front.supernode.columns(), front.supernode.shape().1);
            places.resize(self.size(), 0);
            let rows = own.clone().chain(front.below.iter().map(|&row| row as usize));
            rows.zip(0..).for_each(|(row, place)| places[row] = place);
            for (column, values) in own.zip(front.inverse.chunks_exact(height)) {
                let node = order[column] as usize;
                for (at, &other) in matrix.span(node).zip(matrix.pattern(node)) {
                    let row = column_of[other as usize] as usize;
                    found.extend((row >= column).then(|| (at, values[places[row] as usize])));
                }
            }
        };
        let mut values = vec![0.0; matrix.stored()];
        self.invert(&visit, control)?
            .into_iter()
            .flatten()
            .for_each(|(at, value)| values[at] = value);
        // In a symmetric pattern, the mirror images of a row's entries are met in their order.
        let mut mirrors = Vec::from_iter((0..self.size()).map(|node| matrix.span(node).start));
        for node in 0..self.size() {
            for (at, &other) in matrix.span(node).zip(matrix.pattern(node)) {
                if column_of[other as usize] < column_of[node] {
                    values[at] = values[mirrors[other as usize]];
                }
                mirrors[other as usize] += 1;
            }
        }
        Ok(matrix.with_values(values))
    }

    /// Shows `visit` each front, and returns what it has found in each task.
    fn invert<T: Send>(&self, visit: Visit<T>, control: &Control) -> Result<Vec<Vec<T>>> {
        let symbolic = &self.symbolic;
        control.reserve(crate::error::SELECTED_INVERSE, symbolic.front_bytes())?;
        let control = &control.for_work(symbolic.flops);
        let parents = symbolic.supernodes.iter().map(|supernode| supernode.parent);
        let children = LinkedLists::new(symbolic.supernodes.len(), parents);
        let inversion = Inversion { factor: self, children, done: AtomicUsize::new(0), control };
        let schedule = symbolic.schedule.for_threads(control);
        let mut found = Vec::from_iter(schedule.runs().map(|_| Vec::new()));
        let descend = |scratch: &mut _, run, found: &mut Vec<T>, received| {
            inversion
                .descend(run, received, scratch, &mut |front, places| visit(front, places, found))
        };
        schedule.pass(Direction::Down, &mut found, Scratch::default, descend, control)?;
        Ok(found)
    }
}

impl Inversion<'_> {
    /// One task. Returns the inverses on the rows of its children in other tasks.
    fn descend(
        &self,
        run: Range<usize>,
        mut received: Vec<Contribution>,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(Front, &mut Vec<u32>),
    ) -> Result<Vec<Contribution>> {
        let symbolic = &self.factor.symbolic;
        let (mut sent, mut unreported) = (Vec::new(), 0);
        for index in run.clone().rev() {
            let supernode = &symbolic.supernodes[index];
            let ((width, height), depth) = (supernode.shape(), supernode.depth as usize);
            let front = scratch.front.first(height * height);
            let contribution = received.pop_if(|contribution| contribution.receiver == index);
            let mut known = contribution.as_ref().map_or_else(
                || scratch.handed.pop(triangle(depth)),
                |contribution| &contribution.values,
            );
            for column in width..height {
                let own;
                (own, known) = known.split_at(height - column);
                front[column * height..][column..height].copy_from_slice(own);
            }
            drop(contribution);
            invert_front(
                self.factor.panel(supernode),
                height,
                front,
                &mut scratch.spare,
                self.control,
            )?;

            let below = symbolic.rows(supernode);
            visit(Front { index, supernode, below, inverse: front }, &mut scratch.visited);
            for child in self.children.of(index) {
                symbolic.places_in_parent(&symbolic.supernodes[child], &mut scratch.places);
                let places = &scratch.places;
                let gather = |mut target: &mut [f64]| {
                    for (first, &column) in places.iter().enumerate() {
                        let column = &front[column as usize * height..][..height];
                        let own;
                        (own, target) = target.split_at_mut(places.len() - first);
                        own.iter_mut()
                            .zip(&places[first..])
                            .for_each(|(value, &row)| *value = column[row as usize]);
                    }
                };
                if run.contains(&child) {
                    gather(scratch.handed.push(triangle(places.len())));
                } else {
                    let mut values = ZeroedArray::new(triangle(places.len()));
                    gather(&mut values);
                    sent.push(Contribution { child, receiver: child, values });
                }
            }
            unreported += width * height;
            if unreported > 20_000 {
                let done = self.done.fetch_add(std::mem::take(&mut unreported), Ordering::Relaxed);
                self.control.report("variances", done as f64 / symbolic.entries() as f64)?;
            }
        }
        Ok(sent)
    }
}

impl Front<'_> {
    fn form(
        &self,
        rows: &SparseMatrix,
        row: usize,
        places: &mut Vec<u32>,
    ) -> Option<QuadraticForm> {
        let Self { supernode, inverse: front, .. } = self;
        places.clear();
        for &column in rows.pattern(row) {
            places.push(match column - supernode.start {
                local if local < supernode.width => local,
                _ => supernode.width + self.below.binary_search(&column).ok()? as u32,
            });
        }
        let mut form = QuadraticForm::default();
        for ((_, left), &i) in rows.row(row).zip(&*places) {
            for ((_, right), &j) in rows.row(row).zip(&*places) {
                form.add(
                    left * front[i.min(j) as usize * supernode.shape().1 + i.max(j) as usize]
                        * right,
                );
            }
        }
        Some(form)
    }
}

/// Fills the panel's columns of the lower triangle of `front`, given the rest.
///
/// For a block of columns [A; B] of L, with U = B A^-1 and Z the inverse on B's rows, the inverse
/// has -Z U below the block and (A A')^-1 + U' Z U on it.
fn invert_front(
    panel: &[f64],
    height: usize,
    front: &mut [f64],
    spare: &mut ZeroedArray<f64>,
    control: &Control,
) -> Result<()> {
    let width = panel.len() / height;
    if width * height * height <= 8000 || width == 1 {
        mirror(
            MatMut::from_column_major_slice_mut(front, height, height).get_mut(width.., width..),
        );
        invert_by_columns(panel, height, front);
        return Ok(());
    }
    let panel = MatRef::from_column_major_slice(panel, height, width);
    let mut front = MatMut::from_column_major_slice_mut(front, height, height);
    let step = if height > TALL_FRONT_ROWS { TALL_STEP_COLUMNS } else { STEP_COLUMNS };
    for start in (0..width).step_by(step).rev() {
        let size = step.min(width - start);
        let (end, depth) = (start + size, height - start - size);
        let mut inverse = Mat::zeros(size, size);
        let block = panel.submatrix(start, start, size, size);
        faer::linalg::triangular_inverse::invert_lower_triangular(
            inverse.as_mut(),
            block,
            faer::Par::Seq,
        );
        let scaled = MatMut::from_column_major_slice_mut(spare.first(depth * size), depth, size);
        let scaled = times_triangle(
            scaled,
            panel.submatrix(end, start, depth, size),
            inverse.as_ref(),
            control,
        )?;
        let trailing = front.rb_mut().submatrix_mut(start, start, height - start, height - start);
        let (mut on, _, mut below, known) = trailing.split_at_mut(size, size);
        negated_symmetric_product(below.rb_mut(), known, scaled, control)?;
        lower_product(
            on.rb_mut(),
            Update::Replace,
            inverse.transpose(),
            inverse.as_ref(),
            control,
        )?;
        lower_product(on.rb_mut(), Update::Subtract, scaled.transpose(), below.rb(), control)?;
    }
    Ok(())
}

/// The product with a lower triangle, by strips of its columns, which skips most of its zeros.
fn times_triangle<'a>(
    mut target: MatMut<'a, f64>,
    left: MatRef<f64>,
    triangle: MatRef<f64>,
    control: &Control,
) -> Result<MatRef<'a, f64>> {
    for start in (0..triangle.ncols()).step_by(STRIP_COLUMNS) {
        let columns = start..triangle.ncols().min(start + STRIP_COLUMNS);
        let (left, right) = (left.get(.., start..), triangle.get(start.., columns.clone()));
        product(target.rb_mut().get_mut(.., columns), Update::Replace, left, right, control)?;
    }
    Ok(target.into_const())
}

dispatch! {
    fn invert_by_columns<_simd>(panel: &'a [f64], height: usize, front: &'a mut [f64]) {
        for (local, column) in panel.chunks_exact(height).enumerate().rev() {
            let (own, known) = front[local * height..].split_at_mut(height);
            let (scale, below) = (column[local].recip(), &column[local + 1..]);
            own[local + 1..].fill(0.0);
            for (known, entry) in known.chunks_exact(height).zip(below) {
                add_scaled(&mut own[local + 1..], -scale * entry, &known[local + 1..]);
            }
            own[local] = scale * (scale - dot(&own[local + 1..], below));
            for (known, value) in known.chunks_exact_mut(height).zip(&own[local + 1..]) {
                known[local] = *value;
            }
        }
    }
}
