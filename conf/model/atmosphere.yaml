# A dry global atmosphere, which needs the `atmosphere` extra. Times are in hours. Its presets are in on_model/.
_target_: pcanen.Atmosphere
truncation: 21
levels: 8
friction: 1.0             # the drag at the surface, per day
contrast: 60.0            # of the forcing, from the equator to a pole, in K
step: 1.0
