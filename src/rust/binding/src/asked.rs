//! A model that only R can evaluate. The core runs on a thread of its own and puts its questions
//! to R's thread, which waits for them.

use crate::call::{respond, run};
use crate::input::Input;
use crate::output::{Output, record};
use extendr_api::prelude::{Conversions, Pairlist, Robj};
use faer::{Mat, MatRef};
use retrovoi_core::draws::reweight::{Source, Turn};
use retrovoi_core::draws::weigh::{Weighed, weigh};
use retrovoi_core::error::{Error, Result};
use retrovoi_core::runtime::{Runtime, Stream, pieces};
use std::sync::mpsc::{Sender, channel};

/// Log-likelihoods that R works out at a time: 16 MB.
const TILE: usize = 2_000_000;

/// Scenarios in a turn when there are several folds to share them among.
const TURN: usize = 25;

struct Question {
    /// The name of the request's function that answers it.
    function: &'static str,
    argument: Output,
    reply: Sender<Option<Vec<f64>>>,
}

pub struct Asker(Sender<Question>);

impl Asker {
    /// R gives no answer after an error or an interrupt, which it then raises itself.
    fn matrix(&self, function: &'static str, argument: Output, shape: (usize, usize)) -> Result<Mat<f64>> {
        let (reply, answer) = channel();
        self.0.send(Question { function, argument, reply }).map_err(|_| Error::Interrupted)?;
        let values = answer.recv().ok().flatten().ok_or(Error::Interrupted)?;
        if values.len() != shape.0 * shape.1 {
            return Err(Error::Numerical(format!("the internal function `{function}` gave the wrong shape")));
        }
        Ok(MatRef::from_column_major_slice(&values, shape.0, shape.1).to_owned())
    }
}

fn answer(request: &Robj, name: &str, argument: Output) -> Option<Vec<f64>> {
    let function = request.as_list()?.iter().find(|entry| entry.0 == name)?.1.as_function()?;
    let value = function.call(Pairlist::from_pairs([("question", argument.into_r())])).ok()?;
    value.as_real_slice().map(<[f64]>::to_vec)
}

/// Like `respond`, for work that asks the request's functions. It gets one thread, so that the
/// questions come in a fixed order.
pub fn respond_asking(
    request: &Robj,
    work: impl FnOnce(&Runtime, &Input, Asker) -> Result<Output> + Send,
) -> Robj {
    let (input, (sender, questions)) = (&Input::read(request), channel());
    let outcome = std::thread::scope(|scope| {
        let worker =
            scope.spawn(move || run(input, 1, || false, |runtime| work(runtime, input, Asker(sender))));
        for Question { function, argument, reply } in questions {
            drop(reply.send(answer(request, function, argument)));
        }
        worker.join()
    });
    respond(request, |_, _| outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}

pub struct Asked<'a> {
    pub asker: Asker,
    /// A simulated response for each draw.
    pub pool: MatRef<'a, f64>,
    pub outcomes: Option<&'a [f64]>,
    pub folds: usize,
}

impl Source for Asked<'_> {
    fn width(&self) -> usize {
        self.pool.ncols()
    }

    fn simulate(&self, draws: &[usize], _: &mut Stream) -> Mat<f64> {
        Mat::from_fn(draws.len(), self.width(), |i, j| self.pool[(draws[i], j)])
    }

    fn all_outcomes(&self) -> Option<Vec<f64>> {
        None
    }

    fn rare_outcomes(&self, _: &[f64]) -> Option<Vec<f64>> {
        self.outcomes.map(<[f64]>::to_vec)
    }

    fn turn_width(&self, _: usize, left: usize) -> usize {
        if self.folds > 1 { TURN } else { left }
    }

    /// A decision with no components is a custom loss, whose values R gives from the weights.
    fn weigh(&self, _: &Runtime, turn: &Turn, _: &mut Stream) -> Result<Vec<Weighed>> {
        let (draws, before, mut weighed) =
            (turn.weights.len(), turn.decision.means(turn.weights), Vec::new());
        for piece in pieces(turn.responses.ncols(), (TILE / (draws * self.width())).max(1)) {
            let question = record!(
                responses = turn.responses.subcols(piece.start, piece.len()).to_owned(),
                kept = turn
                    .fold
                    .map(|fold| Output::indices((fold.index..self.pool.nrows()).step_by(fold.count))),
            );
            let mut tile = self.asker.matrix("ln_likelihood", question, (draws, piece.len()))?;
            let mut found = weigh(turn.decision, turn.weights, &before, tile.as_mut());
            if turn.decision.components() == 0 {
                let values = self.asker.matrix("values", tile.into(), (before.ncols(), piece.len()))?;
                for (j, scenario) in found.iter_mut().enumerate() {
                    scenario.values = values.col_as_slice(j).to_vec();
                }
            }
            weighed.extend(found);
        }
        Ok(weighed)
    }
}
