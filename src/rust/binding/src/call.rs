//! Runs a request off R's thread. Errors and panics return as values, because extendr would
//! pass their text to R as a format string.

use crate::input::Input;
use crate::output::{Output, tagged};
use extendr_api::prelude::*;
use retrovoi_core::error::{Error, Result};
use retrovoi_core::runtime::Runtime;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook};

/// Runs `work` within the request's limits, and marks its answer with those that it reached.
pub fn run(
    input: &Input,
    threads: usize,
    should_stop: impl FnMut() -> bool,
    work: impl FnOnce(&Runtime) -> Result<Output> + Send,
) -> Result<Output> {
    let seconds = |name: &str| input.get("work_limits")?.number(name);
    Runtime::run(threads, input.number("memory_limit")?, seconds, should_stop, |runtime| {
        let (answer, reached) = (work(runtime)?, runtime.reached());
        Ok(if reached.is_empty() { answer } else { Output::Limited(reached, Box::new(answer)) })
    })
}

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
        run(&input, input.count("threads")?, should_stop, |runtime| work(runtime, &input))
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

/// Like `respond`, with `count` vectors of the request's `length` allocated by R, so that
/// results as long as the data are never copied.
pub fn respond_into<const COUNT: usize>(
    request: &Robj,
    work: impl FnOnce(&Runtime, &Input, [&mut [f64]; COUNT]) -> Result<Output> + Send,
) -> Robj {
    let length = Input::read(request).count("length");
    let mut vectors: [Robj; COUNT] =
        std::array::from_fn(|_| allocate(Rtype::Doubles, *length.as_ref().unwrap_or(&0)));
    let mut slices = vectors.each_mut().map(|vector| vector.as_real_slice_mut().unwrap_or_default());
    let answer = respond(request, |runtime, input| {
        length?;
        slices.iter_mut().for_each(|slice| slice.fill(0.0));
        work(runtime, input, slices)
    });
    let vectors = tagged("list", ().into(), List::from_values(vectors).into());
    tagged("list", ["answer", "vectors"].into(), List::from_values([answer, vectors]).into())
}

/// Like `respond_into`, with named `columns` of doubles and one of integers, whose lengths are in
/// the request's `lengths`. One that is not there is empty, and two extents make a matrix. They are
/// not cleared, so that each page is first touched by the thread that fills it, and `work` must
/// write every element.
pub fn respond_in_columns<const COUNT: usize>(
    request: &Robj,
    (names, integer_name): ([&str; COUNT], &str),
    work: impl FnOnce(&Runtime, &Input, [&mut [f64]; COUNT], &mut [i32]) -> Result<Output> + Send,
) -> Robj {
    let input = Input::read(request);
    let shape = |name: &str| input.get("lengths")?.extents(name);
    let length = |name: &str| shape(name).map(|extents| extents.iter().product::<usize>());
    let mut doubles = names.map(|name| allocate(Rtype::Doubles, length(name).unwrap_or(0)));
    for (vector, name) in doubles.iter_mut().zip(names) {
        if let Ok(&[rows, columns]) = shape(name).as_deref() {
            drop(vector.set_attrib("dim", [rows as i32, columns as i32]));
        }
    }
    let mut integers = allocate(Rtype::Integers, length(integer_name).unwrap_or(0));
    let slices = doubles.each_mut().map(|vector| vector.as_real_slice_mut().unwrap_or_default());
    let integer_slice = integers.as_integer_slice_mut().unwrap_or_default();
    let names = [&names[..], &[integer_name]].concat();
    let answer = respond(request, |runtime, input| {
        names.iter().try_for_each(|name| length(name).map(drop))?;
        work(runtime, input, slices, integer_slice)
    });
    let columns = List::from_values(doubles.into_iter().chain([integers]).collect::<Vec<_>>());
    let columns = tagged("list", names.into(), columns.into());
    tagged("list", ["answer", "columns"].into(), List::from_values([answer, columns]).into())
}

fn allocate(kind: Rtype, length: usize) -> Robj {
    let vector = Robj::alloc_vector(extendr_api::rtype_to_sxp(kind), length);
    vector.as_real_slice().inspect(|values| prefer_huge_pages(values));
    vector
}

/// Faulting in a very long vector a small page at a time takes longer than filling it.
#[cfg(target_os = "linux")]
fn prefer_huge_pages(values: &[f64]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = (values.as_ptr() as usize).next_multiple_of(HUGE_PAGE);
    let end = values.as_ptr_range().end as usize / HUGE_PAGE * HUGE_PAGE;
    if end > start + 8 * HUGE_PAGE {
        // SAFETY: the range lies within `values`, and this advice never changes memory's contents.
        unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_: &[f64]) {}
