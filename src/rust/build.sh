#!/bin/sh
# Builds libretrovoi.a into src/, for Makevars. An argument names the target triple.
# Set CARGO_TARGET_DIR to keep the build cache between installs.
set -eu
triple=${1:-}
cd "$(dirname "$0")"
PATH="$PATH:${HOME:-}/.cargo/bin"

trap 'rm -rf scratch' EXIT
mkdir -p scratch
set -- build --release --locked -j 2 --package retrovoi
if [ -f vendor.tar.xz ]; then
  # A release tarball carries its crates: use no network and write nothing to HOME.
  tar -xf vendor.tar.xz -C scratch
  export CARGO_HOME="$PWD/scratch/cargo-home"
  set -- "$@" --offline --config 'source.crates-io.replace-with="bundled"' \
    --config 'source.bundled.directory="scratch/vendor"'
fi
if [ -n "$triple" ]; then
  set -- "$@" --target "$triple"
fi
target=${CARGO_TARGET_DIR:-scratch/target}
cargo "$@" --target-dir "$target"
cp "$target/$triple/release/libretrovoi.a" ..
