//! How threads share a pass over the tree of supernodes.
//!
//! The tree is cut into tasks: runs of whole subtrees at the bottom, and chains above them. The
//! tasks of a stage are independent. No sum depends on the cut, so threads change no bit.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::NONE;
use super::supernode::Supernode;
use crate::control::pages::ZeroedArray;
use crate::{Control, Result};

/// A task at the bottom has about one part in so many of the flops, or the least that repays one.
const BOTTOM_TASKS: f64 = 32.0;
const LEAST_FLOPS: f64 = 5e6;
/// A task with this many times a thread's share of its stage runs alone, so that threads can share
/// its products instead, if it has the flops for that to work.
const IMBALANCE_FACTOR: f64 = 1.25;
const FLOPS_TO_SHARE: f64 = 2e8;

#[derive(Clone)]
struct Task {
    run: Range<usize>,
    flops: f64,
}

#[derive(Clone)]
pub(super) struct Schedule {
    /// In the order of their supernodes, all of which they cover.
    tasks: Vec<Task>,
    /// Indices of tasks: the bottom stage first, and in each the largest.
    stages: Vec<Vec<usize>>,
}

/// What passes between a supernode and its parent, where those are in different tasks.
pub(super) struct Contribution {
    pub child: usize,
    /// The one of the two that gets it.
    pub receiver: usize,
    pub values: ZeroedArray<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Up,
    Down,
}

impl Schedule {
    pub fn new(supernodes: &[Supernode]) -> Self {
        let mut below: Vec<f64> = supernodes.iter().map(Supernode::flops).collect();
        let share = (below.iter().sum::<f64>() / BOTTOM_TASKS).max(LEAST_FLOPS);
        for (index, supernode) in supernodes.iter().enumerate() {
            if supernode.parent != NONE {
                below[supernode.parent as usize] += below[index];
            }
        }
        let is_top = |index: usize| below.get(index).is_some_and(|&flops| flops > share);

        let (mut tasks, mut stage_of) = (Vec::<Task>::new(), Vec::new());
        // The tasks at the top that wait for a parent: (parent, stage).
        let mut waiting: Vec<(usize, usize)> = Vec::new();
        for (index, supernode) in supernodes.iter().enumerate() {
            let (mut stage, joins);
            if is_top(index) {
                let children = waiting.partition_point(|&(parent, _)| parent != index);
                let stages: Vec<usize> = waiting.drain(children..).map(|child| child.1).collect();
                joins = stages.len() == 1 && is_top(index - 1);
                stage = stages.into_iter().max().unwrap_or(0);
                stage += usize::from(!joins);
                waiting.push((supernode.parent as usize, stage));
            } else {
                let is_within_subtree = |last: usize| {
                    supernodes[last].parent != NONE && !is_top(supernodes[last].parent as usize)
                };
                stage = 0;
                joins = tasks.last().is_some_and(|task| {
                    !is_top(index - 1) && (task.flops < share / 2.0 || is_within_subtree(index - 1))
                });
            }
            if !joins {
                tasks.push(Task { run: index..index, flops: 0.0 });
                stage_of.push(stage);
            }
            if let Some(task) = tasks.last_mut() {
                task.run.end += 1;
                task.flops += supernode.flops();
            }
        }

        let mut stages = vec![vec![]; stage_of.iter().max().map_or(0, |last| last + 1)];
        stage_of.iter().enumerate().for_each(|(task, &stage)| stages[stage].push(task));
        for stage in &mut stages {
            stage.sort_by(|&a, &b| tasks[b].flops.total_cmp(&tasks[a].flops));
        }
        Self { tasks, stages }
    }

    /// For a thread that is alone, one task. It goes depth first, and so reuses its memory.
    pub fn for_threads(&self, control: &Control) -> Cow<'_, Self> {
        let (Some(last), 1) = (self.tasks.last(), control.thread_count()) else {
            return Cow::Borrowed(self);
        };
        let whole =
            Task { run: 0..last.run.end, flops: self.tasks.iter().map(|task| task.flops).sum() };
        Cow::Owned(Self { tasks: vec![whole], stages: vec![vec![0]] })
    }

    /// The supernodes of each task.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        self.tasks.iter().map(|task| task.run.clone())
    }

    /// Has `work` do each task, with its part of `own` and the contributions that were sent to it.
    /// Those come in the order of their use from the last back. It returns those that it sends.
    pub fn pass<Own: Send, Scratch: Send>(
        &self,
        direction: Direction,
        own: impl IntoIterator<Item = Own>,
        scratch: impl Fn() -> Scratch + Sync,
        work: impl Fn(&mut Scratch, Range<usize>, Own, Vec<Contribution>) -> Result<Vec<Contribution>>
        + Sync,
        control: &Control,
    ) -> Result<()> {
        let mut inputs: Vec<_> = own.into_iter().map(|own| Some((own, Vec::new()))).collect();
        // Scratch is kept from stage to stage, since fresh memory is slow.
        let idle = Mutex::new(Vec::new());
        let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
        let work = |(task, (own, mut contributions)): (usize, (Own, Vec<Contribution>))| {
            contributions.sort_by_key(|contribution| (contribution.receiver, contribution.child));
            if direction == Direction::Up {
                contributions.reverse();
            }
            let kept = idle().pop();
            let mut scratch = kept.unwrap_or_else(&scratch);
            let sent = work(&mut scratch, self.tasks[task].run.clone(), own, contributions)?;
            idle().push(scratch);
            Ok(sent)
        };
        let mut stages: Vec<&Vec<usize>> = self.stages.iter().collect();
        if direction == Direction::Down {
            stages.reverse();
        }
        for stage in stages {
            let mut ready = stage.iter().filter_map(|&task| Some((task, inputs[task].take()?)));
            let mut sent = Vec::new();
            for task in ready.by_ref().take(self.oversized_tasks(stage, control)) {
                sent.push(work(task)?);
            }
            sent.extend(control.map(Vec::from_iter(ready), || (), |(), task| work(task))?);
            for contribution in sent.into_iter().flatten() {
                let task = self.tasks.partition_point(|task| task.run.end <= contribution.receiver);
                if let Some((_, contributions)) = &mut inputs[task] {
                    contributions.push(contribution);
                }
            }
        }
        Ok(())
    }

    /// How many of a stage's first tasks should each run alone.
    fn oversized_tasks(&self, stage: &[usize], control: &Control) -> usize {
        let mut left: f64 = stage.iter().map(|&task| self.tasks[task].flops).sum();
        let is_oversized = |&&task: &&usize| {
            let (own, all) = (self.tasks[task].flops, left);
            left -= own;
            stage.len() == 1
                || (own > FLOPS_TO_SHARE
                    && own > IMBALANCE_FACTOR * all / control.thread_count() as f64)
        };
        stage.iter().take_while(is_oversized).count()
    }
}
