#!/bin/sh
# run.sh WEATHER DAYS IN OUT [options of `veros run`]: advances a restart file. With IN as "", Veros starts from rest.
# BACKEND=numpy is slower, but has nothing to compile.
set -eu
export WEATHER="$1" JAX_COMPILATION_CACHE_DIR="${JAX_COMPILATION_CACHE_DIR:-compiled}"
export JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0 TF_CPP_MIN_LOG_LEVEL=3
days="$2" start="$3" end="$4"
shift 4
veros run "$(dirname "$0")/channel.py" --backend "${BACKEND:-jax}" --loglevel error -s runlen $((days * 86400)) \
    -s restart_input_filename "$start" -s restart_output_filename "$end" "$@"
