# A static share, with the members of `enoi`, wherever there is a library.
static_members: 100
weight: auto
lag: auto
