//! A heap of vertices whose gains can rise in place.

use crate::sparse::NONE;

pub struct Queue {
    /// (gain, vertex)
    heap: Vec<(i64, u32)>,
    places: Vec<u32>,
}

impl Queue {
    pub fn new(vertices: usize) -> Self {
        Self { heap: vec![], places: vec![NONE; vertices] }
    }

    pub fn clear(&mut self) {
        self.heap.drain(..).for_each(|(_, vertex)| self.places[vertex as usize] = NONE);
    }

    pub fn holds(&self, vertex: u32) -> bool {
        self.places[vertex as usize] != NONE
    }

    /// Enters a vertex with a gain of `amount`, or adds that, if positive, to the gain it has.
    /// It goes ahead of its equals, so that a run of moves keeps to one place.
    #[inline]
    pub fn raise(&mut self, vertex: u32, amount: i64) {
        if !self.holds(vertex) {
            self.places[vertex as usize] = self.heap.len() as u32;
            self.heap.push((0, vertex));
        }
        let mut at = self.places[vertex as usize] as usize;
        let gain = self.heap[at].0 + amount;
        while at > 0 && self.heap[(at - 1) / 2].0 <= gain {
            self.put(at, self.heap[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        self.put(at, (gain, vertex));
    }

    pub fn pop(&mut self) -> Option<u32> {
        let (top, last) = (self.heap.first()?.1, self.heap.pop()?);
        self.places[top as usize] = NONE;
        if self.heap.is_empty() {
            return Some(top);
        }
        let mut at = 0;
        while let Some(left) = self.heap.get(2 * at + 1) {
            let is_right = self.heap.get(2 * at + 2).is_some_and(|right| right.0 > left.0);
            let child = 2 * at + 1 + usize::from(is_right);
            if self.heap[child].0 < last.0 {
                break;
            }
            self.put(at, self.heap[child]);
            at = child;
        }
        self.put(at, last);
        Some(top)
    }

    #[inline]
    fn put(&mut self, at: usize, entry: (i64, u32)) {
        self.heap[at] = entry;
        self.places[entry.1 as usize] = at as u32;
    }
}
