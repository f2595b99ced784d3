# What analyze.yaml sets is applied once the preset is chosen.
members: preset
spread: preset
radius: preset
outlier_threshold: preset
update: preset
merge: preset
network: preset
patches: preset
vertical_radius: preset
