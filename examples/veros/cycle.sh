#!/bin/sh
# Cycle Veros through its own restart files. Run it in an empty folder; docs/tutorial.md walks through it.
# Further arguments go to `pcanen analyze`.
set -eu
here=$(dirname "$0")
veros="sh $here/run.sh"  # WEATHER DAYS IN OUT

# An archive, and from its end a truth and a forecast, which each have weather of their own.
$veros 100 "${SPIN_UP_DAYS:-500}" "" spun_up.h5
$veros 100 "${ARCHIVE_DAYS:-2000}" spun_up.h5 archive_end.h5 -s identifier archive
truth=archive_end.h5 restart=archive_end.h5 previous=null days="${LEAD_DAYS:-105}"

for cycle in $(seq -w 1 "${CYCLES:-10}"); do
    $veros 0 "$days" "$truth" "truth_$cycle.h5"
    $veros 1 "$days" "$restart" "forecast_$cycle.h5"
    python "$here/observe.py" sample "truth_$cycle.h5" observations.csv

    pcanen analyze forecast="forecast_$cycle.h5" observations=observations.csv library=archive.snapshot.nc \
        layout="$here/layout.yaml" previous="$previous" out="days/$cycle" "$@"

    truth="truth_$cycle.h5" restart="days/$cycle/analysis.nc" previous="days/$cycle" days=5
    python "$here/observe.py" score "$truth" "forecast_$cycle.h5" "$restart"
done
pcanen report days
