defaults:
  - _command
  - model: multiscale_l96
  - _self_

trajectories: ${standard:trajectories}
states: ${standard:states}      # from each trajectory
interval: ${standard:interval}
spin_up: ${standard:spin_up}
seed: ${default:train.seed}
