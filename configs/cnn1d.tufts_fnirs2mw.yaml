# Rebuilds the shipped checkpoint:  brainzoo train cnn1d.tufts_fnirs2mw --data tufts_fnirs2mw:FOLDER --out DIR
# The settings were chosen on the scores of every second person; see docs/results.md.
holdout: {folds: 5, baseline: random_forest}

model: {name: cnn1d, filters: [64, 64], kernel_size: 3, pool_size: 1, time_bins: 1, dropout: 0.2}
recipe:
  - {name: features, kind: bins, bins: 5}  # the signal holds next to nothing above 0.2 Hz
  - robust_scale
  - {name: compress, knee: 0.7}  # some people's amplitudes are thirty times the usual
training:
  epochs: 15
  batch_size: 128
  learning_rate: 5e-3
  schedule: cosine
  l1: 0
  validation_fraction: 0
  # The two halves are the probes on the left and right of the forehead.
  augment: &augment {copies: 1, scale: 0.3, noise: 0.05, walk_step: 0, channel_dropout: 0.15, swap_halves: true}
finetune:
  keep_scalers: true  # the level tells the class, and a few blocks would misplace it
  tune: {epochs: 10, learning_rate: 3e-4, augment: *augment}
  scratch: {training: {epochs: 60}}
