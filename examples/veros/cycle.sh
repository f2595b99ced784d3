#!/bin/sh
# Cycle Veros through its own restart files. docs/tutorial.md describes it.
# Run it in a folder that is empty, or holds only an earlier run's archive*. Further arguments go to `pcanen analyze`.
set -eu
here=$(dirname "$0")
veros="sh $here/run.sh"  # WEATHER DAYS IN OUT

if [ ! -e archive_end.h5 ]; then
    echo "Spinning Veros up and making the archive, which takes several minutes"
    $veros 100 "${SPIN_UP_DAYS:-500}" "" spun_up.h5
    $veros 100 "${ARCHIVE_DAYS:-2000}" spun_up.h5 archive_end.h5 -s identifier archive
fi

# The truth and the forecast start from the archive's end, and each has weather of its own.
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
