//! The work of a round: free draws, columns of the covariance, and their crossings.
//! All values are in units of their node's sd.

use std::ops::Range;

use super::picks::Pick;
use crate::gaussian::{Drawer, Noise, Scratch};
use crate::normal::{Stream, quantile_in_place};
use crate::pages::Zeros;
use crate::sampling::sets::NestedSets;
use crate::sampling::tuning::crossing::TASK_CROSSINGS;
use crate::simd::{BLOCK, Row, Singles, dispatch, lanes};
use crate::{Control, Result};

const ZEROS: Singles = [0.0; BLOCK];

/// The events of the first `length` sets, with neighbours together in `slots`.
pub struct Pass<'a> {
    pub sets: &'a NestedSets,
    pub length: usize,
    /// The sets at which errors are worked out, rising.
    pub checkpoints: Vec<usize>,
    drawer: &'a dyn Drawer,
    event_at: Vec<usize>,
    slot_of: Vec<usize>,
}

/// A block of free draws. Its negative serves as another.
pub struct Free {
    values: Zeros<Singles>,
    /// For each sign and slot, how far the nearest draw is from failing.
    slack: [Vec<Singles>; 2],
    /// For each sign and draw, the first set that it fails.
    pub first: [[u32; BLOCK]; 2],
}

/// Of samples in which the pick fails, the count and the sum of 1 / c, for c nodes that fail.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub count: f64,
    pub sum: f64,
}

/// The same for each sample of a block, over the crossings that it is in.
#[derive(Clone, Copy)]
pub struct ByDraw {
    pub count: Row,
    pub sum: Row,
}

/// What some crossings found. All but `by_crossing` are weighted.
pub struct Found {
    /// By set, the change from the one before.
    pub changes: Vec<Tally>,
    /// By block of free draws and checkpoint.
    pub by_draw: Vec<ByDraw>,
    /// By crossing and checkpoint, also with the sum of squares.
    pub by_crossing: Vec<(Tally, f64)>,
}

/// The samples in which a node fails a set, and no earlier one.
#[derive(Clone, Copy)]
struct Failure {
    set: u32,
    is_pick: bool,
    samples: u64,
}

/// Up to a block of picks, and the part of their crossings that one task does.
type Task<'a> = (&'a [Pick], Range<usize>);

impl<'a> Pass<'a> {
    pub fn new(
        sets: &'a NestedSets,
        length: usize,
        checkpoints: Vec<usize>,
        drawer: &'a dyn Drawer,
    ) -> Self {
        let mut event_at: Vec<usize> = (0..sets.events_in(length)).collect();
        event_at.sort_by_cached_key(|&at| drawer.locality(at));
        let mut slot_of = vec![0; event_at.len()];
        event_at.iter().enumerate().for_each(|(slot, &at)| slot_of[at] = slot);
        Self { sets, length, checkpoints, drawer, event_at, slot_of }
    }

    pub fn failure_by_slot(&self) -> Vec<f64> {
        self.event_at.iter().map(|&at| self.sets.events.failure[at]).collect()
    }

    pub fn draw(&self, blocks: usize, seed: u64, control: &Control) -> Result<Vec<Free>> {
        let slots = self.event_at.len();
        control.reserve("the free draws", (blocks * slots * size_of::<Singles>()) as f64)?;
        control.map(0..blocks, Scratch::default, |scratch, block| {
            let slack = vec![[f32::INFINITY; BLOCK]; slots.div_ceil(BLOCK)];
            let first = [[u32::MAX; BLOCK]; 2];
            let mut free = Free { values: Zeros::new(slots), slack: [slack.clone(), slack], first };
            let noise = Noise::Free(&mut Stream::new(seed, block as u64));
            self.drawer.standardised(
                scratch,
                noise,
                &self.sets.events.sd,
                control,
                &mut |at, row| {
                    if let Some(&slot) = self.slot_of.get(at) {
                        keep_draws(self.sets, at, slot, row, &mut free);
                    }
                },
            )?;
            Ok(free)
        })
    }

    /// Crossing i takes the sign i mod 2 of the block (i / 2) mod their number.
    pub fn cross(
        &self,
        picks: &[Pick],
        free: &[Free],
        seed: u64,
        control: &Control,
    ) -> Result<Found> {
        let tiles = self.event_at.len().div_ceil(BLOCK);
        let bytes = tiles * size_of::<[Singles; BLOCK]>();
        control.reserve_each("the columns on each thread", bytes as f64, control.thread_count())?;
        let tasks = tasks(picks);
        let (count, scratch) = (tasks.len(), || (Scratch::default(), Zeros::new(tiles)));
        let parts = control.map(
            tasks.into_iter().enumerate(),
            scratch,
            |(scratch, columns), (index, task)| {
                control.report("sampling", index as f64 / count as f64)?;
                self.fill_columns(task.0, columns, scratch, control)?;
                self.cross_columns(
                    task,
                    columns,
                    free,
                    &mut Stream::new(seed, index as u64),
                    control,
                )
            },
        )?;
        let mut total = self.nothing(free.len());
        for part in parts {
            for (total, part) in total.changes.iter_mut().zip(part.changes) {
                *total = Tally { count: total.count + part.count, sum: total.sum + part.sum };
            }
            for (total, part) in total.by_draw.iter_mut().zip(&part.by_draw) {
                total.count.add_scaled(1.0, &part.count);
                total.sum.add_scaled(1.0, &part.sum);
            }
            total.by_crossing.extend(part.by_crossing);
        }
        Ok(total)
    }

    fn nothing(&self, blocks: usize) -> Found {
        Found {
            changes: vec![Tally::default(); self.length],
            by_draw: vec![
                ByDraw { count: Row::ZERO, sum: Row::ZERO };
                blocks * self.checkpoints.len()
            ],
            by_crossing: vec![],
        }
    }

    /// The correlations with each pick, in tiles of slots, so that one pick's lie together.
    fn fill_columns(
        &self,
        picks: &[Pick],
        columns: &mut [[Singles; BLOCK]],
        scratch: &mut Scratch,
        control: &Control,
    ) -> Result<()> {
        let sd = &self.sets.events.sd;
        columns.as_flattened_mut().fill(ZEROS);
        let picked: Vec<usize> = picks.iter().map(|pick| self.event_at[pick.slot]).collect();
        self.drawer.standardised(
            scratch,
            Noise::Covariances(&picked),
            sd,
            control,
            &mut |at, row| {
                if let Some(&slot) = self.slot_of.get(at) {
                    columns[slot / BLOCK]
                        .iter_mut()
                        .zip(row)
                        .for_each(|(column, &value)| column[slot % BLOCK] = value);
                }
            },
        )
    }

    fn cross_columns(
        &self,
        (picks, crossings): Task,
        columns: &[[Singles; BLOCK]],
        free: &[Free],
        stream: &mut Stream,
        control: &Control,
    ) -> Result<Found> {
        let (mut found, mut failures) = (self.nothing(free.len()), Vec::new());
        for (column, pick) in picks.iter().enumerate() {
            let weight = pick.weight / (pick.crossings.len() * BLOCK) as f64;
            for crossing in
                pick.crossings.start.max(crossings.start)..pick.crossings.end.min(crossings.end)
            {
                control.check()?;
                let block = crossing / 2 % free.len();
                let pinned = self.failing_values(self.event_at[pick.slot], stream);
                let given = Given { slot: pick.slot, column, pinned, side: crossing % 2 };
                find_failures(self, &free[block], columns, &given, &mut failures);
                failures.sort_unstable_by_key(|failure| failure.set);
                count_failures(&failures, weight, &self.checkpoints, block, &mut found);
            }
        }
        Ok(found)
    }

    /// Values of the event `at`, given that it fails.
    fn failing_values(&self, at: usize, stream: &mut Stream) -> Singles {
        let (failure, too_low) = (self.sets.events.failure[at], self.sets.events.too_low[at]);
        let mut tails = Row::ZERO;
        stream.uniforms(&mut tails);
        tails.scale(failure);
        let mut sizes = Row(tails.map(|tail| if tail <= too_low { tail } else { tail - too_low }));
        quantile_in_place(&mut sizes.0);
        // It must fail whatever rounding says.
        let shell = self.sets.shells(at)[0];
        std::array::from_fn(|lane| match tails[lane] <= too_low {
            true => (sizes[lane] as f32).min(shell.lower),
            false => (-sizes[lane] as f32).max(shell.upper),
        })
    }
}

/// Blocks of picks. One with many crossings is shared among tasks, which each make its columns.
fn tasks(picks: &[Pick]) -> Vec<Task<'_>> {
    let mut tasks = Vec::new();
    for block in picks.chunks(BLOCK) {
        let all = block[0].crossings.start..block[block.len() - 1].crossings.end;
        let size = all.len().div_ceil(all.len().div_ceil(TASK_CROSSINGS));
        tasks.extend(all.step_by(size).map(|start| (block, start..start + size)));
    }
    tasks
}

/// What a crossing conditions on: the event in `slot` has the `pinned` values.
struct Given {
    slot: usize,
    column: usize,
    pinned: Singles,
    /// 0 for the free draws as they are, and 1 for their negatives.
    side: usize,
}

dispatch! {
    fn keep_draws<_simd>(sets: &'a NestedSets, at: usize, slot: usize, values: &'a Singles, free: &'a mut Free) {
        free.values[slot] = *values;
        let (least, most) = extremes(values);
        let shell = sets.shells(at)[0];
        for (side, (least, most)) in [(least, most), (-most, -least)].into_iter().enumerate() {
            let slack = (least - shell.lower).min(shell.upper - most);
            free.slack[side][slot / BLOCK][slot % BLOCK] = slack;
            if slack <= 0.0 {
                let (first, signed) = (&mut free.first[side], values.map(|value| if side == 0 { value } else { -value }));
                sets.first_failures(at, &signed, |set, samples| lanes(samples).for_each(|lane| first[lane] = first[lane].min(set)));
            }
        }
    }
}

#[inline(always)]
fn extremes(values: &Singles) -> (f32, f32) {
    let (mut least, mut most) = ([f32::INFINITY; 8], [f32::NEG_INFINITY; 8]);
    for values in values.as_chunks::<8>().0 {
        for lane in 0..8 {
            least[lane] = if values[lane] < least[lane] { values[lane] } else { least[lane] };
            most[lane] = if values[lane] > most[lane] { values[lane] } else { most[lane] };
        }
    }
    let pick = |values: [f32; 8], is_better: fn(f32, f32) -> bool| {
        values
            .into_iter()
            .fold(values[0], |best, value| if is_better(value, best) { value } else { best })
    };
    (pick(least, |a, b| a < b), pick(most, |a, b| a > b))
}

dispatch! {
    /// A draw given the pick is a free one plus a multiple of the pick's column. Only a node whose
    /// slack is under what that can add needs a look.
    fn find_failures<_simd>(pass: &'a Pass<'a>, free: &'a Free, columns: &'a [[Singles; BLOCK]], given: &'a Given, failures: &'a mut Vec<Failure>) {
        let sign = if given.side == 0 { 1.0 } else { -1.0 };
        let mut steps = given.pinned;
        for (step, own) in steps.iter_mut().zip(&free.values[given.slot]) {
            *step -= sign * own;
        }
        let (least, most) = extremes(&steps);
        let reach = most.max(-least);
        failures.clear();
        pass.sets.first_failures(pass.event_at[given.slot], &given.pinned, |set, samples| {
            failures.push(Failure { set, is_pick: true, samples });
        });
        for (index, (tile, slack)) in columns.iter().zip(&free.slack[given.side]).enumerate() {
            let correlations = &tile[given.column];
            let mut near = [0_u32; 2];
            for (half, near) in near.iter_mut().enumerate() {
                for place in 0..BLOCK / 2 {
                    let at = half * (BLOCK / 2) + place;
                    *near |= u32::from(correlations[at].abs() * reach >= slack[at]) << place;
                }
            }
            for place in lanes(u64::from(near[0]) | u64::from(near[1]) << 32) {
                let slot = index * BLOCK + place;
                if slot == given.slot {
                    continue;
                }
                let mut values = free.values[slot];
                for lane in 0..BLOCK {
                    values[lane] = sign * values[lane] + correlations[place] * steps[lane];
                }
                pass.sets.first_failures(pass.event_at[slot], &values, |set, samples| {
                    failures.push(Failure { set, is_pick: false, samples });
                });
            }
        }
    }
}

dispatch! {
    /// Goes through the `failures` set by set, keeping each sample's 1 / c.
    fn count_failures<_simd>(failures: &'a [Failure], weight: f64, checkpoints: &'a [usize], block: usize, found: &'a mut Found) {
        let (mut counts, mut shares) = (ZEROS, ZEROS);
        let (mut picked, mut rest) = (0_u64, failures);
        for (index, &checkpoint) in checkpoints.iter().enumerate() {
            while let Some((failure, later)) = rest.split_first() && failure.set as usize <= checkpoint {
                rest = later;
                lanes(failure.samples).for_each(|lane| counts[lane] += 1.0);
                let change = &mut found.changes[failure.set as usize];
                if failure.is_pick {
                    picked |= failure.samples;
                    change.count += weight * f64::from(failure.samples.count_ones());
                }
                let mut gain = 0.0;
                for lane in lanes(failure.samples & picked) {
                    let share = counts[lane].recip();
                    gain += f64::from(share) - f64::from(shares[lane]);
                    shares[lane] = share;
                }
                change.sum += weight * gain;
            }
            if picked == 0 {
                found.by_crossing.push(Default::default());
                continue;
            }
            let by_draw = &mut found.by_draw[block * checkpoints.len() + index];
            let shares = Row(shares.map(f64::from));
            by_draw.sum.add_scaled(weight, &shares);
            for lane in 0..BLOCK {
                by_draw.count[lane] += if shares[lane] > 0.0 { weight } else { 0.0 };
            }
            let tally = Tally { count: f64::from(picked.count_ones()), sum: crate::simd::dot(&shares.0, &[1.0; BLOCK]) };
            found.by_crossing.push((tally, crate::simd::dot(&shares.0, &shares.0)));
        }
    }
}
