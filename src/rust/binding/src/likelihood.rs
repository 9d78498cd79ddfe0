//! Entry points: Models given by a likelihood in several linear predictors, and the Cox model.

use extendr_api::prelude::*;

extendr_module! {
    mod likelihood;
}
