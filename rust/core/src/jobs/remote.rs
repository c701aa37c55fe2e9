//! Sends the tasks of a job to other processes.

use super::{Job, Kind, Tool};
use crate::iterative::Spectrum;
use crate::{Control, Gaussian, Result};

/// Less work than this, a third of a millisecond, is never sent.
const LEAST_FLOPS: f64 = 1e7;
/// A batch of tasks takes about this long at least, which is what a scheduler spends on it.
const BATCH_FLOPS: f64 = 1e8;

type Post = dyn Fn(&'static str, Vec<u8>, Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> + Send + Sync;

/// What has workers answer a job's batches.
pub struct Executor {
    /// The Gaussian of which each worker has a copy.
    pub field: Gaussian,
    /// From the phase, the job and its batches to the replies of [`super::Worker::serve`].
    pub send: Box<Post>,
}

/// What comes before a job: its name, the bounds that the field has found, and its tool's length.
pub(super) type Heading = (String, Option<Spectrum>, usize);

/// None if the job is better done here. So is one that holds a NaN, which has no encoding.
pub(super) fn spread<J: Job>(
    job: &J,
    tool: &Tool<J::Tool>,
    tasks: &[J::Task],
    flops: f64,
    control: &Control,
) -> Result<Option<Vec<J::Output>>> {
    let (Some(executor), Some(recipe)) = (&control.executor, &tool.recipe) else { return Ok(None) };
    if flops < LEAST_FLOPS || tasks.is_empty() {
        return Ok(None);
    }
    let heading: Heading = (J::NAME.into(), executor.field.spectrum(), tool.length());
    let shared = (heading, recipe, job);
    let Ok(bytes) = borsh::object_length(&shared) else { return Ok(None) };
    let count = ((flops / BATCH_FLOPS) as usize).max(2).min(tasks.len());
    control.reserve("the messages to the workers", 4.0 * bytes as f64)?;
    let batch = |index: usize| {
        borsh::to_vec(&tasks[index * tasks.len() / count..(index + 1) * tasks.len() / count])
    };
    let (Ok(shared), Ok(batches)) = (borsh::to_vec(&shared), (0..count).map(batch).collect())
    else {
        return Ok(None);
    };
    let mut outputs = Vec::with_capacity(tasks.len());
    for reply in (executor.send)(J::PHASE, shared, batches)? {
        let Ok(part) = borsh::from_slice::<Vec<J::Output>>(&reply) else { return Ok(None) };
        outputs.extend(part);
    }
    Ok(Some(outputs))
}
