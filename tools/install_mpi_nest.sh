#!/usr/bin/env bash
# Usage: install_mpi_nest.sh VENV CACHE
# Builds NEST with MPI from its source package, keeps the wheel in CACHE, and installs it in VENV.
set -euo pipefail
venv=$1
requirement=nest-simulator==3.10.0
# Only the models that PyNN's spike and current sources need; all of them take far longer.
models='dc_generator;step_current_generator;noise_generator;ac_generator;poisson_generator'
models+=';iaf_psc_alpha;iaf_psc_delta;multimeter;spike_generator;spike_recorder;static_synapse'
models+=';weight_recorder;parrot_neuron;volume_transmitter;stdp_synapse;tsodyks_synapse'

has_header() { "${CXX:-g++}" -E -xc++ - <<<"#include <$1>" >/dev/null 2>&1; }
missing=()
command -v "${CXX:-g++}" >/dev/null || missing+=(g++)
command -v mpicxx >/dev/null || missing+=(libopenmpi-dev)
command -v mpirun >/dev/null || missing+=(openmpi-bin)
has_header gsl/gsl_version.h || missing+=(libgsl-dev)
has_header ltdl.h || missing+=(libltdl-dev)
has_header boost/version.hpp || missing+=(libboost-dev)
if ((${#missing[@]})); then
  echo "NEST with MPI needs system packages that are missing. On Debian or Ubuntu:" >&2
  echo "  sudo apt install ${missing[*]}" >&2
  exit 1
fi

key=$({ echo "$requirement $models"; "$venv/bin/python" -V; mpirun --version; mpicxx --version; uname -m; } | cksum)
wheels=$2/${key%% *}
if ! compgen -G "$wheels/*.whl" >/dev/null; then
  echo "Building NEST with MPI (once, about 8 minutes on two cores)..."
  "$venv/bin/pip" wheel --quiet --no-cache-dir --no-deps --wheel-dir "$wheels" \
    --no-binary nest-simulator "$requirement" \
    -Ccmake.define.with-mpi=ON "-Ccmake.define.with-models=$models"
fi
"$venv/bin/pip" install --quiet --force-reinstall --no-deps "$wheels"/*.whl
