# The built-in models are tuned with exact observations of a known error, so nothing is checked, merged or chosen.
vertical_radius: null
outlier_threshold: null
merge: false
sampling_correction: false
update: serial
model_error: null
