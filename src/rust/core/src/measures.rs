//! What every engine reports for a unit.

/// Why a value is missing or doubtful. The caller puts it into words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caveat {
    /// Without the unit the target cannot be estimated.
    Unidentified,
    /// The unit cannot move the target, so EVOIR is 0/0.
    NoEffect,
    /// The other units leave too few degrees of freedom.
    FewDegrees,
    /// The other units fit exactly.
    PerfectRest,
    /// Downdating lost digits; an explicit refit recovers them.
    Delicate,
    /// A coefficient that the target does not need is lost with the unit.
    OwnCoefficient,
    /// EVOIR is past the largest double.
    Overflow,
    /// A quadrature did not reach its tolerance.
    Unconverged,
    /// The working weights change enough that one step falls short of the refit.
    Curved,
    /// The posterior is so far from Gaussian at this unit that its PVSI is in doubt.
    NotGaussian,
    /// The responses are too skewed for a Gaussian p-value this small.
    SkewedTail,
    /// The fitted mean is at the edge of its range.
    Separated,
}

impl Caveat {
    /// The code under which the caller keeps its words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unidentified => "Unidentified",
            Self::NoEffect => "NoEffect",
            Self::FewDegrees => "FewDegrees",
            Self::PerfectRest => "PerfectRest",
            Self::Delicate => "Delicate",
            Self::OwnCoefficient => "OwnCoefficient",
            Self::Overflow => "Overflow",
            Self::Unconverged => "Unconverged",
            Self::Curved => "Curved",
            Self::NotGaussian => "NotGaussian",
            Self::SkewedTail => "SkewedTail",
            Self::Separated => "Separated",
        }
    }
}

/// Missing values are NaN.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    pub rvsi: f64,
    pub pvsi: f64,
    pub evoir: f64,
    pub p_value: f64,
    pub caveat: Option<Caveat>,
}

impl Measures {
    pub fn missing(caveat: Caveat) -> Self {
        let nan = f64::NAN;
        Self { rvsi: nan, pvsi: nan, evoir: nan, p_value: nan, caveat: Some(caveat) }
    }

    pub fn no_effect() -> Self {
        Self { rvsi: 0.0, pvsi: 0.0, ..Self::missing(Caveat::NoEffect) }
    }
}
