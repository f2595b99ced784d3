# What all commands share. ${default:...} is the default of the Python function behind a command.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: runs/${now:%Y%m%d-%H%M%S-%f}
overwrite: false          # replace an earlier result in `out`

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${job_folder:${hydra.overrides.task}}
  help:
    template: |
      Settings, each given as name=value. With -m, lists such as name=1,2,3 make a sweep.

      method: ${options:method}, and for analyze auto
      network: ${options:network}
      sweep: ${options:sweep}

      $CONFIG
