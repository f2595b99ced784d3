#!/bin/sh
# Archive, train, cycle and report, with a model that is only a program and its restart files.
# Run it in an empty folder.
set -eu
ocean="python $(dirname "$0")/ocean.py"

$ocean start "${ARCHIVE_DAYS:-2000}"
pcanen train network=emulator library=archive.nc network.steps="${STEPS:-3000}" out=emulator

previous=null
for day in $(seq -w 1 "${DAYS:-20}"); do
    $ocean observe truth.nc observations.csv
    pcanen analyze forecast=restart.nc observations=observations.csv previous="$previous" out="days/$day" \
        method=emulated method.network=emulator/network.safetensors method.radius=10
    $ocean score truth.nc "days/$day/analysis.nc"
    $ocean run "days/$day/analysis.nc" restart.nc
    $ocean run truth.nc truth.nc
    previous="days/$day"
done
pcanen report days
