defaults:
  - _command
  - model: multiscale_l96
  - _self_

trajectories: ${default:simulate.trajectories}
states: ${default:simulate.states}      # from each trajectory
interval: ${default:simulate.interval}
spin_up: ${default:train.spin_up}
seed: ${default:train.seed}
