"""Time one job of whichever commit's `bench.work` is on the path, in a short burst for each line that is read."""

import sys
import time

from bench.work import WORK

if __name__ == "__main__":
    work = WORK[sys.argv[1]]()
    work.run()
    print("ready", flush=True)
    for _ in sys.stdin:
        times = []
        end = time.perf_counter() + 0.2
        while not times or time.perf_counter() < end:
            start = time.perf_counter()
            work.run()
            times.append(time.perf_counter() - start)
        print(min(times) / work.count, flush=True)
