//! Sweeps a line over the edges, to label their sides and find the face that each side belongs
//! to. It checks on the way that they meet only at their ends, as in Shamos and Hoey's algorithm.

use super::grid::{cross, turn};
use super::{Jump, Plan};
use crate::mesh::{NONE, now_and_then};
use crate::{Control, Result};

/// Side `2e` runs along edge `e` and side `2e + 1` runs back. Each has its face on its left.
pub(super) struct Faces {
    pub label: Vec<u32>,
    /// The side that follows round the face. `NONE` on an edge with one label on both sides.
    pub next: Vec<u32>,
    /// A union-find forest of the sides of one face.
    parent: Vec<u32>,
}

impl Faces {
    /// `None` if edges cross or touch. `label` takes the sum of the jumps from the outside.
    pub fn new(
        plan: &Plan,
        label: impl Fn(Jump) -> u32,
        control: &Control,
    ) -> Result<Option<Self>> {
        let sides = 2 * plan.edges.len();
        let mut faces = Self {
            label: vec![0; sides],
            next: vec![NONE; sides],
            parent: (0..sides as u32).collect(),
        };
        let mut in_use = vec![false; plan.points.len()];
        for edge in &plan.edges {
            (in_use[edge.from as usize], in_use[edge.to as usize]) = (true, true);
        }
        let ends = |edge: u32| plan.ends(edge as usize);
        let clash =
            |a: Option<u32>, b: Option<u32>| a.zip(b).is_some_and(|(a, b)| cross(ends(a), ends(b)));
        let mut sum_above = vec![Jump::default(); plan.edges.len()];
        let (mut front, mut started) = (Front::default(), 0);
        let (mut arriving, mut leaving, mut around) = (Vec::new(), Vec::new(), Vec::new());
        for (index, &point) in plan.points.iter().enumerate().filter(|&(index, _)| in_use[index]) {
            now_and_then(index, control)?;
            leaving.clear();
            while plan.edges.get(started).is_some_and(|edge| edge.from as usize == index) {
                leaving.push(started as u32);
                started += 1;
            }
            leaving.sort_unstable_by(|&a, &b| 0.cmp(&turn(ends(a), ends(b)[1])));
            let (below, above) =
                front.replace(|edge| turn(ends(edge), point), &leaving, &mut arriving);
            if arriving.iter().any(|&edge| ends(edge)[1] != point)
                || leaving.windows(2).any(|pair| turn(ends(pair[0]), ends(pair[1])[1]) == 0)
                || clash(below, leaving.first().copied().or(above))
                || clash(leaving.last().copied(), above)
            {
                return Ok(None);
            }

            let mut sum = below.map_or(Jump::default(), |edge| sum_above[edge as usize]);
            for edge in leaving.iter().map(|&edge| edge as usize) {
                faces.label[2 * edge + 1] = label(sum);
                sum = sum + plan.edges[edge].weight;
                faces.label[2 * edge] = label(sum);
                sum_above[edge] = sum;
            }
            // This ties each hole to its shell.
            if let (Some(below), Some(lowest)) = (below, leaving.first()) {
                faces.join(2 * below, 2 * lowest + 1);
            }
            around.clear();
            around.extend(leaving.iter().map(|edge| 2 * edge));
            around.extend(arriving.iter().rev().map(|edge| 2 * edge + 1));
            faces.connect(&mut around);
        }
        Ok(Some(faces))
    }

    /// Takes the sides that leave a point, anticlockwise.
    fn connect(&mut self, around: &mut Vec<u32>) {
        for (k, &side) in around.iter().enumerate() {
            self.join(side, around[(k + 1) % around.len()] ^ 1);
            if !self.divides(side) {
                self.join(side, side ^ 1);
            }
        }
        around.retain(|&side| self.divides(side));
        for (k, &side) in around.iter().enumerate() {
            self.next[around[(k + 1) % around.len()] as usize ^ 1] = side;
        }
    }

    fn divides(&self, side: u32) -> bool {
        self.label[side as usize] != self.label[side as usize ^ 1]
    }

    /// A side that stands for all those of the same face.
    pub fn face(&mut self, mut side: u32) -> u32 {
        while self.parent[side as usize] != side {
            self.parent[side as usize] = self.parent[self.parent[side as usize] as usize];
            side = self.parent[side as usize];
        }
        side
    }

    fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.face(a), self.face(b));
        self.parent[a.max(b) as usize] = a.min(b);
    }
}

const BLOCK: usize = 128;

/// The edges under the sweep line from the bottom up, in blocks so that an insertion moves few.
#[derive(Default)]
struct Front(Vec<Vec<u32>>);

impl Front {
    /// Moves the edges through a point to `removed`, puts `new` in their place, and returns the
    /// edges just below and above. `side` is positive for an edge below the point.
    fn replace(
        &mut self,
        side: impl Fn(u32) -> i128,
        new: &[u32],
        removed: &mut Vec<u32>,
    ) -> (Option<u32>, Option<u32>) {
        let blocks = &mut self.0;
        if blocks.is_empty() {
            blocks.push(Vec::new());
        }
        let at =
            blocks[..blocks.len() - 1].partition_point(|block| side(block[block.len() - 1]) > 0);
        let start = blocks[at].partition_point(|&edge| side(edge) > 0);
        let mut end = start;
        loop {
            end += blocks[at][end..].iter().take_while(|&&edge| side(edge) == 0).count();
            if end < blocks[at].len() || at + 1 == blocks.len() {
                break;
            }
            let following = blocks.remove(at + 1);
            blocks[at].extend(following);
        }
        let before = blocks[at][..start].last().or_else(|| blocks[..at].last()?.last());
        let neighbours = (before.copied(), blocks[at].get(end).copied());
        removed.clear();
        removed.extend(blocks[at].splice(start..end, new.iter().copied()));
        if !(1..=3 * BLOCK).contains(&blocks[at].len()) {
            let block = std::mem::take(&mut blocks[at]);
            blocks.splice(at..=at, block.chunks(BLOCK).map(<[u32]>::to_vec));
        }
        neighbours
    }
}
