members: 100
radius: 1400
vertical_radius: null
weight: 0.55
