"""What keeps an analysed state physical: the variables that it is analysed in, and the repairs that follow."""
