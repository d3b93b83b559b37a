# Rebuilds the shipped checkpoint:  brainzoo train haemo.finemi --out DIR
# Run it in a folder that holds both datasets, as the folders finemi and tufts_fnirs2mw.
data: finemi
holdout: {folds: 5, baseline: logistic}  # with no calibration; each fold is pretrained anew without its people

model: haemo
pretraining:
  datasets:
    - finemi
    - {source: tufts_fnirs2mw, events: {0: rest, 2: task}}
  simulated: 0
  episodes: 800
  epochs: 3
  learning_rate: 1e-2
