#!/usr/bin/env bash
# Installs what is missing from Debian's packages, or elsewhere says what is missing.
# Usage: tools/setup.sh use|check|bench. Each level includes the one before.
set -euo pipefail
level=${1:-use}
PATH="$PATH:$HOME/.cargo/bin"

r_packages=(cli future future.apply generics ggplot2 ggrepel posterior rlang scales)
debian=(r-base-dev r-recommended fonts-dejavu-core xz-utils)
commands=(R make)
if [[ $level != use ]]; then
  r_packages+=(BH brms callr dplyr glmmTMB knitr lintr lme4 loo RcppEigen rjags rmarkdown robustbase
    roxygen2 rstan rstanarm testthat tibble withr AER bit64 carData clubSandwich emmeans estimatr
    geepack haven metadat metafor multcomp ordinal plm pscl quantreg sandwich statmod survey
    broom car dynlm lmerTest mice pbkrtest rms segmented)
  debian+=(devscripts jags libboost-dev pandoc qpdf)
  commands+=(checkbashisms jags pandoc qpdf)
fi
if [[ $level == bench ]]; then
  r_packages+=(FNN mlmRev)
fi

if ! command -v cargo >/dev/null; then
  echo "Missing: cargo, with rustc 1.85 or later. Install Rust, then try again." >&2
  exit 1
fi

absent_from_r() {
  if command -v Rscript >/dev/null; then
    Rscript -e 'cat(Filter(function(p) !nzchar(system.file(package = p)), commandArgs(TRUE)))' "$@"
  else
    echo "$@"
  fi
}

if [[ -f /etc/debian_version ]] && command -v apt-get >/dev/null; then
  # Debian 12 lacks marginaleffects, whose tests then skip.
  if [[ $level != use ]] && apt-cache show r-cran-marginaleffects >/dev/null 2>&1; then
    r_packages+=(marginaleffects)
  fi
  for package in $(absent_from_r "${r_packages[@]}"); do
    debian+=("r-cran-$(tr '[:upper:]' '[:lower:]' <<<"$package")")
  done
  wanted=()
  for package in "${debian[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || wanted+=("$package")
  done
  if ((${#wanted[@]} > 0)); then
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    echo "Installing ${wanted[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${wanted[@]}" >/dev/null
  fi
fi

missing=
for name in "${commands[@]}"; do
  command -v "$name" >/dev/null || missing+=" $name"
done
packages=$(absent_from_r "${r_packages[@]}")
if [[ -n $missing$packages ]]; then
  [[ -z $missing ]] || echo "Missing programs:$missing" >&2
  [[ -z $packages ]] || echo "Missing R packages: $packages" >&2
  exit 1
fi
