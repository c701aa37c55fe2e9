//! The approximate minimum degree order, from faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::graph::Graph;
use crate::Result;
use crate::error::invalid;

pub fn minimum_degree(graph: &Graph) -> Result<Vec<u32>> {
    let n = graph.len();
    let too_large = || invalid("precision", "has too many entries to order");
    if graph.neighbours.len() > i32::MAX as usize / 3 {
        return too_large();
    }
    let starts: Vec<u32> = graph.starts.iter().map(|&start| start as u32).collect();
    let mut indices = graph.neighbours.to_vec();
    graph.starts.windows(2).for_each(|list| indices[list[0]..list[1]].sort_unstable());
    let pattern = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &indices);
    let (mut order, mut inverse) = (vec![0; n], vec![0; n]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(n, indices.len()));
    let stack = MemStack::new(&mut scratch);
    if amd::order(&mut order, &mut inverse, pattern, amd::Control::default(), stack).is_err() {
        return too_large();
    }
    Ok(order)
}
