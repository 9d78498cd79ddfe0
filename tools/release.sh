#!/usr/bin/env bash
# Builds the release tarball from the last commit, with its crates inside and credited, and
# checks that it installs with no network. The tarball is left in the repository's root.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh check

root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PATH="$PATH:$HOME/.cargo/bin"
git archive --prefix=retrovoi/ HEAD | tar -x -C "$work"

cd "$work/retrovoi"
cargo vendor --quiet --locked --manifest-path src/rust/Cargo.toml "$work/vendor" >/dev/null
Rscript "$root/tools/credit-crates.R" "$work/vendor"
tar -c -C "$work" --sort=name --owner=0 --group=0 vendor | xz -9 >src/rust/vendor.tar.xz

cd "$work"
unset CARGO_TARGET_DIR
# Building the vignettes installs the package, which is a first offline build.
CARGO_NET_OFFLINE=true R CMD build retrovoi
tarball=$(echo "$work"/retrovoi_*.tar.gz)
bytes=$(wc -c <"$tarball")
if ((bytes >= 10000000)); then
  echo "The tarball has $bytes bytes, and CRAN allows 10 MB." >&2
  exit 1
fi
CARGO_NET_OFFLINE=true "$root/tools/check-tarball.sh" "$tarball"
cp "$tarball" "$root"
echo "Built $(basename "$tarball"): $bytes bytes."
