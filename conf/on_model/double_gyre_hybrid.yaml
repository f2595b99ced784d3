radius: 4.8
outlier_threshold: null
merge: false
update: serial
