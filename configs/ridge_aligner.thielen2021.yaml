# Rebuilds the shipped checkpoint:  brainzoo train ridge_aligner.thielen2021 --out DIR
# The settings were chosen without scoring any test trial; see docs/results.md.
data:
  source: thielen2021
  subjects: [1, 2, 3, 4]
holdout: {subject: 5, trials: 100}

model:
  name: ridge_aligner
  backbone: matched_filter
  shared_channels: 16
  taps: 9
  ridge: 0.01
  closed_form: true
recipe:
  - {name: resample, sfreq: 120}
  - whiten_trials

# The closed form does most of the work. Small steps keep the templates near the class means.
training: {epochs: 5, batch_size: 64, learning_rate: 1e-4, l2: 1, refit: true}
finetune:
  align: {epochs: 5, learning_rate: 1e-4}
  tune: {epochs: 20, learning_rate: 1e-4}
  scratch:
    # One block cannot be split by group, so the control has a fixed schedule too.
    training: {epochs: 40, learning_rate: 3e-5, validation_fraction: 0}
