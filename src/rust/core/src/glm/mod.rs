//! Generalised linear and mixed models: links, families and the model's data.

mod effect_proposal;
pub mod family;
pub mod iteration;
pub mod likelihood;
pub mod link;
pub mod model;
pub mod own_effects;
pub mod prediction;
mod revision;
mod row_tail;
pub mod unit;
mod weight_drift;
pub mod working;
