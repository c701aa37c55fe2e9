//! Selected inversion (Takahashi, Fagan and Chen 1973) by dense fronts, from the roots down.
//!
//! Each front's inverse needs only the part of its parent's on its own rows. That part is handed
//! down and then dropped, so the inverse is never stored.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};

use super::symbolic::Supernode;
use super::{Factor, NONE, SparseMatrix};
use crate::dense::{Update, product};
use crate::simd::{add_scaled, dispatch, dot};
use crate::{Control, Result};

/// a' Q^-1 a for one row a.
#[derive(Clone, Copy)]
pub struct Form {
    pub value: f64,
    /// The sum of the sizes of its terms, against which to judge cancellation.
    pub magnitude: f64,
}

/// Lists by supernode, chained through `next`.
struct Lists {
    first: Vec<u32>,
    next: Vec<u32>,
}

impl Lists {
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
    rows: &'a SparseMatrix,
    children: Lists,
    /// The rows of `rows`, by the supernode of their first column.
    queries: Lists,
    done: AtomicUsize,
    control: &'a Control,
}

#[derive(Default)]
struct Scratch {
    front: Vec<f64>,
    places: Vec<u32>,
}

impl Factor {
    /// The form of each row, whose indices are columns of the factor. It is missing where the row
    /// has columns that no front holds together.
    pub fn quadratic_forms(
        &self,
        rows: &SparseMatrix,
        control: &Control,
    ) -> Result<Vec<Option<Form>>> {
        let symbolic = &self.symbolic;
        control.reserve("the selected inverse", symbolic.front_bytes())?;
        let control = &control.for_work(symbolic.flops);
        let count = symbolic.supernodes.len();
        let owner = |row| {
            rows.pattern(row).first().map_or(NONE, |&first| symbolic.supernode_of[first as usize])
        };
        let inversion = Inversion {
            factor: self,
            rows,
            children: Lists::new(
                count,
                symbolic.supernodes.iter().map(|supernode| supernode.parent),
            ),
            queries: Lists::new(count, (0..rows.rows()).map(owner)),
            done: AtomicUsize::new(0),
            control,
        };

        let (mut scratch, mut handed, mut found) = (Scratch::default(), Vec::new(), Vec::new());
        let (mut tasks, mut end) = (Vec::new(), count);
        for run in symbolic.subtrees.iter().rev() {
            inversion.descend(run.end..end, &mut handed, &mut scratch, &mut found)?;
            let roots = symbolic.supernodes[run.clone()]
                .iter()
                .filter(|node| node.parent as usize >= run.end);
            let size: usize = roots.map(|root| (root.depth as usize).pow(2)).sum();
            tasks.push((run.clone(), handed.split_off(handed.len() - size)));
            end = run.start;
        }
        inversion.descend(0..end, &mut handed, &mut scratch, &mut found)?;
        drop((scratch, handed));
        let rest = control.map(tasks, Scratch::default, |scratch, (run, mut handed)| {
            let mut found = Vec::new();
            inversion.descend(run, &mut handed, scratch, &mut found).map(|()| found)
        })?;

        let mut forms = vec![None; rows.rows()];
        for (row, form) in rest.into_iter().chain([found]).flatten() {
            forms[row] = Some(form);
        }
        Ok(forms)
    }
}

impl Inversion<'_> {
    /// `handed` is a stack of the inverses on the rows of the supernodes that are still to come.
    fn descend(
        &self,
        run: Range<usize>,
        handed: &mut Vec<f64>,
        scratch: &mut Scratch,
        found: &mut Vec<(usize, Form)>,
    ) -> Result<()> {
        let symbolic = &self.factor.symbolic;
        let mut unreported = 0;
        for index in run.rev() {
            let supernode = &symbolic.supernodes[index];
            let ((width, height), depth) = (supernode.shape(), supernode.depth as usize);
            if scratch.front.len() < height * height {
                scratch.front = vec![0.0; height * height];
            }
            let front = &mut scratch.front[..height * height];
            let at = handed.len() - depth * depth;
            for column in 0..depth {
                front[(width + column) * height..][width..height]
                    .copy_from_slice(&handed[at + column * depth..][..depth]);
            }
            handed.truncate(at);
            invert_front(self.factor.panel(supernode), height, front, self.control)?;

            for row in self.queries.of(index) {
                found.extend(
                    self.form(row, supernode, front, &mut scratch.places).map(|form| (row, form)),
                );
            }
            for child in self.children.of(index) {
                symbolic.places_in_parent(&symbolic.supernodes[child], &mut scratch.places);
                for &column in &scratch.places {
                    let column = &front[column as usize * height..][..height];
                    handed.extend(scratch.places.iter().map(|&row| column[row as usize]));
                }
            }
            unreported += width * height;
            if unreported > 20_000 {
                let done = self.done.fetch_add(std::mem::take(&mut unreported), Ordering::Relaxed);
                self.control.report("variances", done as f64 / symbolic.entries() as f64)?;
            }
        }
        Ok(())
    }

    fn form(
        &self,
        row: usize,
        supernode: &Supernode,
        front: &[f64],
        places: &mut Vec<u32>,
    ) -> Option<Form> {
        places.clear();
        for &column in self.rows.pattern(row) {
            places.push(match column - supernode.start {
                local if local < supernode.width => local,
                _ => {
                    supernode.width
                        + self.factor.symbolic.rows(supernode).binary_search(&column).ok()? as u32
                }
            });
        }
        let mut form = Form { value: 0.0, magnitude: 0.0 };
        for ((_, left), &i) in self.rows.row(row).zip(&*places) {
            for ((_, right), &j) in self.rows.row(row).zip(&*places) {
                let term = left * front[i as usize * supernode.shape().1 + j as usize] * right;
                form = Form { value: form.value + term, magnitude: form.magnitude + term.abs() };
            }
        }
        Some(form)
    }
}

/// Fills the panel's rows and columns of the symmetric `front`, given the rest.
///
/// For a block of columns [A; B] of L, with U = B A^-1 and Z the inverse on B's rows, the inverse
/// has -Z U below the block and (A A')^-1 + U' Z U on it.
fn invert_front(panel: &[f64], height: usize, front: &mut [f64], control: &Control) -> Result<()> {
    let width = panel.len() / height;
    if width * height * height <= 8000 || width == 1 {
        invert_by_columns(panel, height, front);
        return Ok(());
    }
    let panel = MatRef::from_column_major_slice(panel, height, width);
    let mut front = MatMut::from_column_major_slice_mut(front, height, height);
    let step = if height > 800 { 96 } else { 48 };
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
        let mut scaled = Mat::zeros(depth, size);
        product(
            scaled.as_mut(),
            Update::Replace,
            panel.submatrix(end, start, depth, size),
            inverse.as_ref(),
            control,
        )?;
        let trailing = front.rb_mut().submatrix_mut(start, start, height - start, height - start);
        let (mut on, mut beside, mut below, known) = trailing.split_at_mut(size, size);
        product(below.rb_mut(), Update::Negate, known.rb(), scaled.as_ref(), control)?;
        product(on.rb_mut(), Update::Replace, inverse.transpose(), inverse.as_ref(), control)?;
        product(on, Update::Subtract, scaled.transpose(), below.rb(), control)?;
        beside.copy_from(below.rb().transpose());
    }
    Ok(())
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
