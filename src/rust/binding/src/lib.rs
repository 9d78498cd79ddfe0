//! Glue between R and the core. Every entry point takes one named list.

mod call;
mod draws;
mod gaussian;
mod input;
mod kernel;
mod native;
mod output;

use extendr_api::prelude::*;

extendr_module! {
    mod retrovoi;
    use draws;
    use gaussian;
    use native;
}
