//! Rough costs, in seconds of one core. They ration refits and choose the method, and they depend only
//! on the model's size, so that results do not depend on the machine.

use super::group::{FEWEST_SCENARIOS, NODES_KEPT};
use super::latent::Footprint;
use super::lattice::expected_nodes;
use super::layout::Partition;
use crate::glm::model::Model;
use crate::units::Units;

const MULTIPLICATION: f64 = 4e-10;
const SITE: f64 = 8e-8;
const SWEEPS: f64 = 5.0;

/// Fitting one node.
pub(super) fn node_cost(model: &Model, partition: &Partition) -> f64 {
    let sweep = model.responses.len() as f64 * SITE + partition.work() * MULTIPLICATION + 5e-6;
    sweep * if model.family.is_linear() { 1.0 } else { SWEEPS }
}

/// The posterior and every unit's measures, before any refit. It is infinite if there are too many
/// variance parameters.
pub fn total_cost(model: &Model, has_auxiliary: bool, units: &Units) -> f64 {
    let partition = Partition::cheapest(model);
    let variances: usize = model.terms.iter().map(|term| term.width() * (term.width() + 1) / 2).sum();
    let (nodes, global) =
        (expected_nodes(variances + usize::from(has_auxiliary)), partition.global_width as f64);
    let unit_cost = |index: usize| {
        let unit = Footprint::new(&partition, units.rows(index));
        let (rows, width) = (unit.rows.len() as f64, unit.width as f64);
        let rank = rows.min(width);
        let cavity = 1e-6 + rows * (global * global + 4.0 * width * rank) * MULTIPLICATION;
        if unit.rows.len() == 1 {
            let outcomes = if model.family.is_discrete() { 12.0 } else { 30.0 };
            return nodes * (cavity + outcomes * if model.family.is_linear() { 2e-8 } else { SITE });
        }
        // Global directions mostly drop out when there are many groups.
        let rank = rank.min(width - global + (100.0 * global / units.count() as f64).min(global));
        let update = rows * (1e-8 + (rank * rank + global) * MULTIPLICATION);
        nodes * cavity + 2.0 * FEWEST_SCENARIOS as f64 * (nodes.min(NODES_KEPT) + 8.0) * update
    };
    1.5 * nodes * node_cost(model, &partition) + (0..units.count()).map(unit_cost).sum::<f64>()
}
