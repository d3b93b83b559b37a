# Rebuilds the shipped checkpoint:  brainzoo train lstm_forecaster.tufts_fnirs2mw --data tufts_fnirs2mw:FOLDER --out DIR
holdout: {folds: 5}

# Ten seconds, as in the paper. It is far narrower than the paper's, which had 232 channels to read.
model: {name: lstm_forecaster, window: 52, horizon: 16, units: 16, dense: 64, dropout: 0}
recipe: [robust_scale]
training: {epochs: 8, epoch_size: 16384, batch_size: 128, learning_rate: 2e-3, schedule: cosine, validation_fraction: 0}
