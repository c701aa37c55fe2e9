//! Drawers and sweeps, with the recipes from which a worker makes the same ones.
#![cfg_attr(not(feature = "binding"), allow(dead_code))]

use std::ops::Deref;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::error::invalid;
use crate::gaussian::{Drawer, Order, Sweep};
use crate::{Control, Gaussian, Result};

/// The arguments of the method of `Gaussian` that made a tool.
#[derive(PartialEq, BorshSerialize, BorshDeserialize)]
pub enum Recipe {
    Drawer { nodes: Vec<usize>, samples: f64 },
    Residuals,
    Sweep { nodes: Vec<usize>, lower: Vec<f64>, upper: Vec<f64>, order: Order, samples: f64 },
}

pub struct Tool<T: ?Sized> {
    made: Arc<T>,
    /// None if a worker would take longer to make it than it could save.
    pub(super) recipe: Option<Recipe>,
}

impl<T: ?Sized> Tool<T> {
    pub fn new(made: Box<T>, recipe: Option<Recipe>) -> Self {
        Self { made: made.into(), recipe }
    }
}

impl<T: ?Sized> Deref for Tool<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.made
    }
}

impl Tool<dyn Sweep> {
    pub fn truncate(&mut self, length: usize) {
        if let Some(shorter) = self.shortened(length) {
            self.made = shorter.into();
        }
    }
}

/// A kind of tool.
pub trait Kind: Send + Sync + 'static {
    fn from_recipe(field: &Gaussian, recipe: &Recipe, control: &Control) -> Result<Tool<Self>>;

    fn length(&self) -> usize;

    /// What has become of the recipe's tool if it has `length` events left, unless that is itself.
    fn shortened(&self, _length: usize) -> Option<Box<Self>> {
        None
    }

    /// Whether threads share each block, so that the blocks come in turn.
    fn has_own_threads(&self) -> bool {
        false
    }
}

impl Kind for dyn Drawer {
    fn from_recipe(field: &Gaussian, recipe: &Recipe, control: &Control) -> Result<Tool<Self>> {
        match recipe {
            Recipe::Drawer { nodes, samples } => field.drawer(nodes, *samples, control),
            Recipe::Residuals => field.residual_drawer(control),
            Recipe::Sweep { .. } => invalid("job", "needs a drawer"),
        }
    }

    fn length(&self) -> usize {
        self.len()
    }

    fn has_own_threads(&self) -> bool {
        self.is_threaded()
    }
}

impl Kind for dyn Sweep {
    fn from_recipe(field: &Gaussian, recipe: &Recipe, control: &Control) -> Result<Tool<Self>> {
        let Recipe::Sweep { nodes, lower, upper, order, samples } = recipe else {
            return invalid("job", "needs a sweep");
        };
        field.sweep(
            field.blueprint(nodes, *order, *samples, control)?,
            nodes,
            lower,
            upper,
            control,
        )
    }

    fn length(&self) -> usize {
        self.len()
    }

    fn shortened(&self, length: usize) -> Option<Box<Self>> {
        if length < self.len() { self.truncated(length) } else { None }
    }
}
