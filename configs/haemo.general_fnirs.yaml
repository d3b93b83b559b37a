# Rebuilds the shipped encoder:  brainzoo train haemo.general_fnirs --out DIR
# Run it in a folder that holds both datasets, as the folders finemi and tufts_fnirs2mw.
model: haemo
pretraining:
  datasets:
    - finemi
    - {source: tufts_fnirs2mw, events: {0: rest, 2: task}}  # 0-back is the nearest that it has to rest
  simulated: 0
  episodes: 800
  epochs: 3
  learning_rate: 1e-2
