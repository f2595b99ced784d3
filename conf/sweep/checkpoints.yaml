# @package _global_
# RMSE against reconstruction error. Give method.network='DIR/checkpoints/0*.safetensors' from a training run.
defaults: [_sweep, _self_]
