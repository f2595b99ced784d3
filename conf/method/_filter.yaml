# What all methods share, in `analyze`, `assimilate` and `twin` alike. on_model/ has a built-in model's tuned settings.
# Radii and wavelengths are in cells, or in km on latitude and longitude.
members: 100
spread: auto              # from the innovations; or the root mean variance to scale to (the paper's f); null for their own
radius: auto              # chosen by withholding observations; or a number; null is six cells
taper: gaussian           # or gaspari_cohn
vertical_radius: auto     # or a number in the levels' units; null is no limit, or on a plain 3-D grid the radius
wavelength: null          # with large_radius, a two-scale analysis: longer waves are updated first
large_radius: null
inflation: 1.0            # multiplies the covariance; or auto, from the innovations
relaxation: 0.0           # after the update, the spread goes this share of the way back
outlier_threshold: 5      # the deviations at which the checks reject an observation; null runs no check
checks: null              # of [gross,background,buddy,scatter,blacklist,robust_weight] or your own; null is all
merge: true               # observations between the same grid points become one superob
model_error: auto         # learned from past increments, and taken off each forecast as far as that helps; or null
sampling_correction: true # a variable or a level gets no increment from covariances that are within their noise
update: auto              # serial, or local; auto is local on large problems
stride: null              # the local update solves on every so many columns; null follows the radius
scheme: null              # of the local update: etkf, or the cheaper denkf; null is etkf, but denkf beside static members
