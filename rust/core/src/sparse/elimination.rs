//! The elimination tree and the column counts of an order, in nearly linear time.

use super::{NONE, SparseMatrix, inverse_of};
use crate::{Control, Result};

/// What eliminating the nodes in one order would cost.
pub struct Elimination {
    /// The node of each column, in a postorder of the tree: the factor's entries are the same.
    pub(super) order: Vec<u32>,
    pub(super) parent: Vec<u32>,
    /// The entries of each column, with the diagonal.
    pub(super) counts: Vec<u32>,
}

impl Elimination {
    pub fn new(matrix: &SparseMatrix, order: Vec<u32>, control: &Control) -> Result<Self> {
        let parent = tree(matrix, &order, control)?;
        let mut this = Self { counts: vec![0; order.len()], order, parent }.postordered();
        this.counts = this.count_columns(matrix, control)?;
        // Again, now with each parent next to its fullest child, so that they can merge.
        Ok(this.postordered())
    }

    pub fn entries(&self) -> f64 {
        self.counts.iter().map(|&count| f64::from(count)).sum()
    }

    pub fn flops(&self) -> f64 {
        self.counts.iter().map(|&count| f64::from(count).powi(2)).sum()
    }

    /// The entries in the columns of the nodes that pass `test`.
    pub fn entries_of(&self, test: impl Fn(usize) -> bool) -> f64 {
        let chosen = self.order.iter().zip(&self.counts).filter(|(node, _)| test(**node as usize));
        chosen.map(|(_, &count)| f64::from(count)).sum()
    }

    fn postordered(self) -> Self {
        let n = self.order.len();
        // Entry n stands for the parent of the roots.
        let parent_of = |column: usize| (self.parent[column] as usize).min(n);
        let (mut sizes, mut fullest) = (vec![1_u32; n + 1], vec![NONE; n + 1]);
        for column in 0..n {
            let parent = parent_of(column);
            sizes[parent] += sizes[column];
            if fullest[parent] == NONE
                || self.counts[column] >= self.counts[fullest[parent] as usize]
            {
                fullest[parent] = column as u32;
            }
        }
        // Parents come first, and hand out the places before their own.
        let (mut places, mut free) = (vec![n as u32; n + 1], vec![0_u32; n + 1]);
        for column in (0..=n).rev() {
            if column < n && fullest[parent_of(column)] == column as u32 {
                places[column] = places[parent_of(column)] - 1;
            } else if column < n {
                places[column] = free[parent_of(column)] - 1;
                free[parent_of(column)] -= sizes[column];
            }
            free[column] = places[column] - sizes.get(fullest[column] as usize).unwrap_or(&0);
        }
        let old = inverse_of(&places[..n]);
        let gather =
            |values: &[u32]| old.iter().map(|&column| values[column as usize]).collect::<Vec<_>>();
        let mut parent = gather(&self.parent);
        for parent in parent.iter_mut().filter(|parent| **parent != NONE) {
            *parent = places[*parent as usize];
        }
        Self { order: gather(&self.order), parent, counts: gather(&self.counts) }
    }

    /// Gilbert, Ng and Peyton (1994): a column's count is the number of row subtrees that hold it.
    /// Each row adds one at its leaves and takes one off where the paths from them meet.
    fn count_columns(&self, matrix: &SparseMatrix, control: &Control) -> Result<Vec<u32>> {
        let (n, column_of) = (self.order.len(), inverse_of(&self.order));
        let mut subtree_start: Vec<u32> = (0..n as u32).collect();
        let mut merged_into = subtree_start.clone();
        let (mut last_seen, mut last_leaf) = (vec![NONE; n], vec![NONE; n]);
        let mut counts = vec![0_i64; n];
        for column in 0..n {
            if column % 16384 == 0 {
                control.check()?;
            }
            let start = subtree_start[column];
            counts[column] += i64::from(start == column as u32);
            for &node in matrix.pattern(self.order[column] as usize) {
                let row = column_of[node as usize] as usize;
                if row <= column {
                    continue;
                }
                if last_seen[row] == NONE || last_seen[row] < start {
                    counts[column] += 1;
                    if last_leaf[row] != NONE {
                        counts[find(&mut merged_into, last_leaf[row])] -= 1;
                    }
                    last_leaf[row] = column as u32;
                }
                last_seen[row] = column as u32;
            }
            let parent = self.parent[column];
            if parent != NONE {
                merged_into[column] = parent;
                counts[parent as usize] += counts[column] - 1;
                subtree_start[parent as usize] = subtree_start[parent as usize].min(start);
            }
        }
        Ok(counts.into_iter().map(|count| count as u32).collect())
    }
}

/// The representative of a set, halving the path to it.
fn find(merged_into: &mut [u32], member: u32) -> usize {
    let mut member = member as usize;
    while merged_into[member] as usize != member {
        merged_into[member] = merged_into[merged_into[member] as usize];
        member = merged_into[member] as usize;
    }
    member
}

/// Liu (1986): each column adopts the roots of the trees that hold its earlier neighbours.
fn tree(matrix: &SparseMatrix, order: &[u32], control: &Control) -> Result<Vec<u32>> {
    let column_of = inverse_of(order);
    let mut parent = vec![NONE; order.len()];
    let mut merged_into: Vec<u32> = (0..order.len() as u32).collect();
    for (column, &node) in (0_u32..).zip(order) {
        if column % 16384 == 0 {
            control.check()?;
        }
        for &neighbour in matrix.pattern(node as usize) {
            if column_of[neighbour as usize] < column {
                let root = find(&mut merged_into, column_of[neighbour as usize]);
                if root != column as usize {
                    (parent[root], merged_into[root]) = (column, column);
                }
            }
        }
    }
    Ok(parent)
}
