# Rebuilds the shipped checkpoint:  brainzoo train pair_encoder.tufts_fnirs2mw --data tufts_fnirs2mw:FOLDER --out DIR
holdout: {folds: 5}

model: {name: pair_encoder, pretext: forecast}
training: {epochs: 10, epoch_size: 8192, schedule: cosine, validation_fraction: 0}
