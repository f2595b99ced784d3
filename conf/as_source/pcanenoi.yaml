patches: null
