//! Runs a request off R's thread. Errors and panics return as values, because extendr would
//! pass their text to R as a format string.

use crate::input::Input;
use crate::output::{Output, tagged};
use extendr_api::prelude::*;
use retrovoi_core::error::{Error, Result};
use retrovoi_core::runtime::Runtime;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook};

pub fn respond(request: &Robj, work: impl FnOnce(&Runtime, &Input) -> Result<Output> + Send) -> Robj {
    // The hook belongs to this library alone, and only R may print.
    set_hook(Box::new(|_| {}));
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let input = Input::read(request);
        let poll = request.as_list().and_then(|list| list.values().find_map(|value| value.as_function()));
        let should_stop = || {
            poll.as_ref().is_some_and(|poll| {
                poll.call(Pairlist::new()).map_or(true, |answer| answer.as_bool() != Some(false))
            })
        };
        Runtime::run(input.count("threads")?, input.number("memory_limit")?, should_stop, |runtime| {
            work(runtime, &input)
        })
    }));
    let failure = |kind: &str, detail: Robj| tagged("error", kind.into(), detail);
    match outcome {
        Ok(Ok(output)) => output.into_r(),
        Ok(Err(Error::Interrupted)) => failure("interrupt", ().into()),
        Ok(Err(Error::Memory(bytes))) => failure("memory", bytes.into()),
        Ok(Err(Error::Input(cause))) => failure("input", cause.into()),
        Ok(Err(Error::Numerical(cause))) => failure("numerical", cause.into()),
        Err(panic) => {
            let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
            failure(
                "internal",
                text.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default().into(),
            )
        }
    }
}
