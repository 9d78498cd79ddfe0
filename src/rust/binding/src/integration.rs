//! Entry points: The posterior of a GLM or mixed model by numerical integration.

use extendr_api::prelude::*;

extendr_module! {
    mod integration;
}
