//! Entry points: Measures from each unit's change in the coefficients.

use extendr_api::prelude::*;

extendr_module! {
    mod changes;
}
