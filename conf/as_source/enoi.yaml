# In place of the preset's own settings, which are those of the paper's experiment, when it is another method's source.
selection: leading
lag: auto
spread: auto
