//! Graphs, and cuts through them.

use std::borrow::Cow;

use crate::sparse::{NONE, SparseMatrix};

/// Where a vertex lies: on side 0 or 1, or in the separator between them.
pub type Side = u8;
pub const SEPARATOR: Side = 2;

/// Each side holds over one part in so many. Cuts that peel off less make the recursion quadratic.
const LEAST_SIDE: u64 = 20;

/// Lists of neighbours, in which a vertex may be its own.
pub struct Graph<'a> {
    pub starts: Cow<'a, [usize]>,
    pub neighbours: Cow<'a, [u32]>,
}

impl<'a> Graph<'a> {
    pub fn of(matrix: &'a SparseMatrix) -> Self {
        Self { starts: (&matrix.starts).into(), neighbours: (&matrix.indices).into() }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn adjacent(&self, vertex: u32) -> &[u32] {
        &self.neighbours[self.starts[vertex as usize]..self.starts[vertex as usize + 1]]
    }

    /// The subgraph on `members`, numbered as they come. `local` is all `NONE` before and after.
    pub fn induced(&self, members: &[u32], local: &mut [u32]) -> Graph<'static> {
        (0..).zip(members).for_each(|(place, &member)| local[member as usize] = place);
        let most = members.iter().map(|&member| self.adjacent(member).len()).sum();
        let (mut neighbours, mut end) = (vec![0; most], 0);
        let mut starts = Vec::with_capacity(members.len() + 1);
        starts.push(0);
        for &member in members {
            for &other in self.adjacent(member) {
                neighbours[end] = local[other as usize];
                end += usize::from(local[other as usize] != NONE);
            }
            starts.push(end);
        }
        neighbours.truncate(end);
        members.iter().for_each(|&member| local[member as usize] = NONE);
        Graph { starts: starts.into(), neighbours: neighbours.into() }
    }
}

/// The weights of the two sides and of the separator.
#[derive(Clone, Copy, Default)]
pub struct Sizes(pub [u32; 3]);

impl Sizes {
    pub fn separator(self) -> u32 {
        self.0[SEPARATOR as usize]
    }

    /// The separator's size for the sides that it parts: the less the better.
    #[inline]
    pub fn score(self) -> f64 {
        let [first, second, separator] = self.0.map(u64::from);
        if LEAST_SIDE * first.min(second) <= first + second + separator {
            return f64::INFINITY;
        }
        separator as f64 / (first * second) as f64
    }
}

/// A side for each vertex, such that no edge joins side 0 to side 1.
pub struct Cut {
    pub sides: Vec<Side>,
    pub sizes: Sizes,
}

impl Cut {
    pub fn new(sides: Vec<Side>, weight: impl Fn(u32) -> u32) -> Self {
        let mut sizes = Sizes::default();
        (0..).zip(&sides).for_each(|(vertex, &side)| sizes.0[side as usize] += weight(vertex));
        Self { sides, sizes }
    }

    pub fn score(&self) -> f64 {
        self.sizes.score()
    }
}
