# This network is trained against a model, and brings its own radius and spread.
network: learned
radius: null
spread: null
