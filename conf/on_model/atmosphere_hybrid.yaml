members: 100
radius: 1400
vertical_radius: null
weight: 0.55
spread: null              # noise from the static members does five forecasts harm here
inflation: auto
