//! Reads small tiles of a strided buffer as `f64`, so that the passes need not know its layout.

use std::hint::black_box;
use std::ops::Range;

use crate::error::invalid;
use crate::{Control, Result};

/// A tile fits the second-level cache. Its width is no power of two, which would make its rows
/// evict each other.
const TILE_DRAWS: usize = 64;
const TILE_NODES: usize = 248;

/// The values that a thread holds when it needs all the draws of its nodes.
const COLUMN_VALUES: usize = 1 << 17;

/// Lines of a tile that are at most this many bytes long are fetched several at a time.
const SHORT_LINE: usize = 1024;
const LINES_AT_ONCE: usize = 16;

macro_rules! elements {
    ($($name:ident: $type:ty),*) => {
        /// The type of the stored values, in the machine's byte order.
        #[derive(Clone, Copy, Debug)]
        #[allow(missing_docs)]
        pub enum Element { $($name),* }

        impl Element {
            fn size(self) -> usize {
                match self { $(Self::$name => size_of::<$type>()),* }
            }

            fn gather(self, bytes: &[u8], outer: Axis, inner: Axis, tile: &mut [f64]) {
                match self {
                    $(Self::$name => {
                        gather(bytes, outer, inner, tile, |raw| <$type>::from_ne_bytes(raw) as f64)
                    })*
                }
            }
        }
    };
}

elements!(
    F32: f32, F64: f64, I8: i8, I16: i16, I32: i32, I64: i64, U8: u8, U16: u16, U32: u32, U64: u64
);

/// One side of a tile: its offsets in the buffer, and its step in the tile.
#[derive(Clone, Copy)]
struct Axis<'a> {
    offsets: &'a [usize],
    step: usize,
}

fn gather<const SIZE: usize>(
    bytes: &[u8],
    outer: Axis,
    inner: Axis,
    tile: &mut [f64],
    decode: impl Fn([u8; SIZE]) -> f64,
) {
    let Some(&first) = inner.offsets.first() else { return };
    let adjacent = inner.offsets.windows(2).all(|pair| pair[1] == pair[0] + SIZE);
    let length = inner.offsets.len() * SIZE;
    let read = |start: usize| bytes[start..].first_chunk().map_or(f64::NAN, |&raw| decode(raw));
    for (index, bases) in outer.offsets.chunks(LINES_AT_ONCE).enumerate() {
        let tile = &mut tile[index * LINES_AT_ONCE * outer.step..];
        if adjacent && length <= SHORT_LINE {
            // Lines that are short and far apart defeat the prefetcher. Loads in a tight loop miss
            // the cache together instead of in turn.
            for line in bases.iter().map(|base| &bytes[base + first..][..length]) {
                black_box(line.iter().step_by(64).fold(line[length - 1], |any, byte| any | byte));
            }
        }
        if inner.step != 1 {
            // Then the outer step is 1, and this order writes side by side.
            for (offset, across) in inner.offsets.iter().zip(tile.chunks_mut(inner.step)) {
                across.iter_mut().zip(bases).for_each(|(x, base)| *x = read(base + offset));
            }
            continue;
        }
        for (k, base) in bases.iter().enumerate() {
            let line = tile[k * outer.step..].iter_mut();
            if adjacent {
                let (raw, _) = bytes[base + first..][..length].as_chunks();
                line.zip(raw).for_each(|(x, &raw)| *x = decode(raw));
            } else {
                line.zip(inner.offsets).for_each(|(x, offset)| *x = read(base + offset));
            }
        }
    }
}

/// Borrowed draws: draw `d` of node `j` starts at byte `draws[d] + nodes[j]`.
#[derive(Clone, Copy, Debug)]
pub struct Draws<'a> {
    bytes: &'a [u8],
    element: Element,
    draws: &'a [usize],
    nodes: &'a [usize],
    nodes_are_closer: bool,
}

impl<'a> Draws<'a> {
    /// Checks that there is a draw, and that every value lies within `bytes`.
    pub fn new(
        bytes: &'a [u8],
        element: Element,
        draws: &'a [usize],
        nodes: &'a [usize],
    ) -> Result<Self> {
        let last = |offsets: &[usize]| offsets.iter().copied().max().unwrap_or(0);
        let end = last(draws).saturating_add(last(nodes)).saturating_add(element.size());
        if draws.is_empty() || end > bytes.len() {
            return invalid("draws", "are missing, or reach outside their buffer");
        }
        let gap = |offsets: &[usize]| {
            offsets.windows(2).map(|pair| pair[0].abs_diff(pair[1])).min().unwrap_or(usize::MAX)
        };
        Ok(Self { bytes, element, draws, nodes, nodes_are_closer: gap(nodes) <= gap(draws) })
    }

    pub(super) fn draw_count(&self) -> usize {
        self.draws.len()
    }

    pub(super) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    fn read(&self, draws: Axis, nodes: Axis, tile: &mut [f64]) {
        let (outer, inner) = if self.nodes_are_closer { (draws, nodes) } else { (nodes, draws) };
        self.element.gather(self.bytes, outer, inner, tile);
    }

    /// Calls `visit(draw, values)` for each draw in turn, with its values at `nodes`.
    pub(super) fn rows(
        &self,
        nodes: Range<usize>,
        tile: &mut Vec<f64>,
        control: &Control,
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let width = nodes.len();
        let nodes = Axis { offsets: &self.nodes[nodes], step: 1 };
        for (index, offsets) in self.draws.chunks(TILE_DRAWS).enumerate() {
            if index % 64 == 63 {
                control.check()?;
            }
            tile.resize(offsets.len() * width, 0.0);
            self.read(Axis { offsets, step: width }, nodes, tile);
            for (draw, row) in (index * TILE_DRAWS..).zip(tile.chunks_exact(width)) {
                visit(draw, row);
            }
        }
        Ok(())
    }

    /// All the draws of each of `nodes`.
    pub(super) fn columns<'t>(
        &self,
        nodes: Range<usize>,
        tile: &'t mut Vec<f64>,
    ) -> impl Iterator<Item = &'t [f64]> + use<'t> {
        // An odd number of cache lines apart, so that the columns do not evict each other.
        let (length, step) = (self.draw_count(), (self.draw_count().div_ceil(8) | 1) * 8);
        tile.resize(nodes.len() * step, 0.0);
        let nodes = Axis { offsets: &self.nodes[nodes], step };
        self.read(Axis { offsets: self.draws, step: 1 }, nodes, tile);
        tile.chunks_exact(step).map(move |column| &column[..length])
    }

    /// How many nodes a task takes if it reads them by [`Self::rows`].
    pub(super) fn row_group(&self, control: &Control) -> usize {
        self.node_count().div_ceil(control.thread_count()).clamp(16, TILE_NODES)
    }

    /// How many nodes a task takes if it reads them by [`Self::columns`].
    pub(super) fn column_group(&self) -> usize {
        (COLUMN_VALUES / self.draw_count()).clamp(1, 64)
    }

    /// A table with `width` entries for each node. In parallel, `work(scratch, nodes, part)` fills
    /// the part that belongs to each `group` of nodes.
    pub(super) fn by_node<T: Clone + Default + Send, Scratch: Default>(
        &self,
        phase: &'static str,
        group: usize,
        width: usize,
        control: &Control,
        work: impl Fn(&mut Scratch, Range<usize>, &mut [T]) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let count = self.node_count();
        control.reserve("a pass over the draws", (size_of::<T>() * width) as f64 * count as f64)?;
        let mut table = vec![T::default(); count * width];
        let mut rest = table.as_mut_slice();
        let tasks = (0..count).step_by(group).map(|start| {
            let nodes = start..count.min(start + group);
            let part = rest.split_off_mut(..nodes.len() * width).unwrap_or_default();
            (nodes, part)
        });
        let control = control.for_work(10.0 * count as f64 * self.draw_count() as f64);
        control.map(tasks, Scratch::default, |scratch, (nodes, part)| {
            control.report(phase, nodes.start as f64 / count as f64)?;
            work(scratch, nodes, part)
        })?;
        Ok(table)
    }
}
