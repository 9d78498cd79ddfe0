//! Entry points: Absorbed fixed effects and instrumental variables.

use extendr_api::prelude::*;

extendr_module! {
    mod panel;
}
