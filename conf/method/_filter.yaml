# What all methods share. Radii and wavelengths are in cells, or in km on latitude and longitude.
members: 100
radius: 16                # or auto, chosen by withholding observations; null is six cells
taper: gaussian           # or gaspari_cohn
vertical_radius: null     # in the levels' units, or auto; null is no limit, or on a plain 3-D grid the radius
wavelength: null          # with large_radius, a two-scale analysis: longer waves are updated first
large_radius: null
inflation: 1.0            # multiplies the covariance; or auto, from the innovations
relaxation: 0.0           # after the update, the spread goes this share of the way back
outlier_threshold: null   # the deviations at which the checks reject an observation; null runs no check
checks: null              # which run, of [gross,background,buddy,blacklist,robust_weight] or your own; null is all
merge: false              # observations between the same grid points become one superob
update: serial            # or local; auto is local on large problems
stride: null              # the local update solves on every so many columns; null follows the radius
scheme: null              # of the local update: etkf, or the cheaper denkf; null is etkf, but denkf in a blend with update=auto
