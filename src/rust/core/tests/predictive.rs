//! Predictive probabilities and expectations, against brute-force sums.

mod common;

use common::assert_close;
use retrovoi_core::distribution::student::Tail;
use retrovoi_core::glm::family::Family;
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::hypothesis::{Outcome, measures};
use statrs::distribution::{
    Binomial, Continuous, ContinuousCDF, Discrete, NegativeBinomial, Poisson, StudentsT,
};

/// One row updates a t posterior on `df` degrees of freedom whose scale is one.
#[test]
fn a_hypothesis_has_the_expected_divergence_and_tail_of_a_fine_grid() {
    for (points, df, resolved, t) in
        [(&[0.7][..], 12.0, 0.2, 1.9), (&[-2.5], 40.0, 0.05, -0.6), (&[-0.4, 1.1], 8.0, 0.4, 2.6)]
    {
        let (before, after) =
            (StudentsT::new(0.0, 1.0, df).unwrap(), StudentsT::new(0.0, 1.0, df + 1.0).unwrap());
        let updated = |cut: f64, t: f64| {
            (cut - f64::sqrt(resolved) * t) / ((1.0 - resolved) * (df + t * t) / (df + 1.0)).sqrt()
        };
        let chances = |below: &dyn Fn(f64) -> f64| {
            let ends: Vec<f64> =
                [0.0].into_iter().chain(points.iter().map(|&cut| below(cut))).chain([1.0]).collect();
            ends.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>()
        };
        let prior = chances(&|cut| before.cdf(cut));
        let divergence = |t: f64| -> f64 {
            let posterior = chances(&|cut| after.cdf(updated(cut, t)));
            posterior.iter().zip(&prior).filter(|(p, _)| **p > 0.0).map(|(p, q)| p * (p / q).ln()).sum()
        };
        let (mut expectation, mut tail) = (0.0, 0.0);
        for node in (-40_000..40_000).map(|k| (f64::from(k) + 0.5) * 1e-3) {
            let (mass, value) = (1e-3 * before.pdf(node), divergence(node));
            expectation += mass * value;
            tail += if value >= divergence(t) { mass } else { 0.0 };
        }
        let cuts = Cuts::new(points).unwrap();
        let outcome = Outcome { cuts: cuts.map(|cut| updated(cut, t)), t, share: 1.0 };
        let found = measures(cuts, df, &Tail::new(df + 1.0), resolved, 1.0 - resolved, outcome);
        assert_close(found.rvsi, divergence(t), 1e-8);
        assert_close(found.pvsi, expectation, 1e-5);
        assert_close(found.p_value, tail, 3e-3);
    }
}

#[test]
fn the_tails_of_counts_are_sums_of_their_probabilities() {
    let (weight, size) = (40.0, 0.2);
    let check = |kind: &str, mean: f64, chance: &dyn Fn(u64) -> f64, ends: (f64, f64)| {
        let family = Family::from_names(kind, "identity").unwrap();
        let beyond = (0..2000).filter(|&y| y as f64 <= ends.0 || y as f64 >= ends.1);
        assert_close(family.tails(ends, weight, mean, size), beyond.map(chance).sum(), 1e-8);
    };
    for ends in [(2.0, 15.5), (-3.0, 39.0), (6.9, 9.0)] {
        check("binomial", 0.2, &|y| Binomial::new(0.2, 40).unwrap().pmf(y), ends);
        check("poisson", 0.2, &|y| Poisson::new(8.0).unwrap().pmf(y), ends);
        check("negative_binomial", 0.2, &|y| NegativeBinomial::new(8.0, 0.5).unwrap().pmf(y), ends);
    }
}

#[test]
fn every_links_score_is_the_slope_of_its_likelihood() {
    let binomial = ["logit", "probit", "cloglog", "cauchit"].map(|link| ("binomial", link));
    let others =
        [("poisson", "sqrt"), ("negative_binomial", "log"), ("gamma", "inverse"), ("gaussian", "log")];
    for (kind, link) in binomial.into_iter().chain(others) {
        let family = Family::from_names(kind, link).unwrap();
        let at = |eta| family.ln_kernel(2.0, 5.0, eta, 1.7);
        assert_close(family.scoring(2.0, 5.0, 0.4, 1.7).0, (at(0.400_01) - at(0.399_99)) / 2e-5, 1e-7);
    }
}
