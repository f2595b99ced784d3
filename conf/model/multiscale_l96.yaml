# Any class or function can stand here, if its result is a callable (state, dt) -> state with a `grid`.
_target_: pcanen.MultiscaleL96
K: ${default:model.K}
J: ${default:model.J}
h: ${default:model.h}
F: ${default:model.F}
rtol: ${default:model.rtol}
atol: ${default:model.atol}
