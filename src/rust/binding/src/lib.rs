//! Glue between R and the core. Every entry point takes one named list.

mod asked;
mod call;
mod changes;
mod clusters;
mod correlated;
mod draws;
mod gaussian;
mod input;
mod integration;
mod kernel;
mod likelihood;
mod native;
mod outliers;
mod output;
mod panel;
mod robust;

use extendr_api::prelude::*;

extendr_module! {
    mod retrovoi;
    use changes;
    use clusters;
    use correlated;
    use draws;
    use gaussian;
    use integration;
    use likelihood;
    use native;
    use outliers;
    use panel;
    use robust;
}
