defaults:
  - _command
  - _self_

dir: ???                  # a run or a sweep; `pcanen report DIR` is short for dir=DIR
out: ${dir}/report
