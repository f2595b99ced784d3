# The quasi-geostrophic basin of Sakov and Oke (2008). Its presets are in on_model/.
_target_: pcanen.DoubleGyre
friction: 2.0e-12
step: 1.25
