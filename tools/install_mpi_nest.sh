#!/usr/bin/env bash
# Usage: install_mpi_nest.sh VENV CACHE
# Builds NEST with MPI from its source package, keeps the wheel in CACHE, and installs it in VENV.
set -euo pipefail
venv=$1
requirement=nest-simulator==3.10.0
# Only the models behind PyNN's standard types; all of NEST's take far longer.
models=(
  {ac,dc,noise,step_current,spike,poisson,ppd_sup,gamma_sup}_generator poisson_generator_ps
  parrot_neuron{,_ps} iaf_psc_{alpha,exp,delta,exp_ps,delta_ps} iaf_cond_{alpha,exp,exp_sfa_rr}
  aeif_cond_{alpha,exp} gif_cond_exp hh_cond_exp_traub izhikevich
  {aeif_cond_alpha,aeif_cond_beta,gif_cond_exp,iaf_psc_alpha,iaf_psc_exp}_multisynapse
  {static,stdp,tsodyks,bernoulli,quantal_stp}_synapse
  multimeter spike_recorder weight_recorder volume_transmitter
)
models=$(IFS=';' && echo "${models[*]}")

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
  echo "Building NEST with MPI (once, about 15 minutes on two cores)..."
  "$venv/bin/pip" wheel --quiet --no-cache-dir --no-deps --wheel-dir "$wheels" \
    --no-binary nest-simulator "$requirement" \
    -Ccmake.define.with-mpi=ON "-Ccmake.define.with-models=$models"
fi
"$venv/bin/pip" install --quiet --force-reinstall --no-deps "$wheels"/*.whl
