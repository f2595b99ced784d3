# A static share, with the members of `enoi`, from the library or else from the states that the network keeps.
static_members: 100
weight: auto
lag: auto
