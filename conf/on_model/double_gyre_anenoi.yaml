radius: 4
spread: 1.5
