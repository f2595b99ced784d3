defaults: [_plain, _self_]
radius: 4.8
spread: null              # noise from the static members does five forecasts harm here
inflation: auto
