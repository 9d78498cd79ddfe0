//! Entry points: Deletion when the errors are correlated, or their variance is estimated.

use extendr_api::prelude::*;

extendr_module! {
    mod correlated;
}
