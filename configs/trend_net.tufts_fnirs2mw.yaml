# Rebuilds the shipped checkpoint:  brainzoo train trend_net.tufts_fnirs2mw --data tufts_fnirs2mw:FOLDER --out DIR
# The settings were chosen on the scores of every second person; see docs/results.md.
holdout: {folds: 5, baseline: random_forest}

# The two halves of the channels are the probes on the left and right of the forehead.
model: {name: trend_net, mirrored: true, course: false}
recipe: [{name: robust_scale, by: type}]
training:
  epochs: 24
  l2: 3e-4
  batch_size: 128
  validation_fraction: 0
  augment: &augment {copies: 1, scale: 0.2, noise: 0, walk_step: 0, crosstalk: 0.8, swap_halves: true}
finetune:
  keep_scalers: true  # the level tells the class, and a few blocks would misplace it
  tune: {epochs: 10, learning_rate: 3e-4, augment: *augment}
  scratch: {training: {epochs: 60}}
