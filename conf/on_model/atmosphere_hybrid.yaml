members: 100
radius: 1400
weight: 0.55
