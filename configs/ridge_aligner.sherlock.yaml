# One decoder of sentence embeddings for people who saw the same film. Its settings were chosen on blocks 1 to 6.
# The data has no known licence, so publish no weights from it.
model:
  name: ridge_aligner
  backbone: {name: linear_embedding, adapt: false}
  shared_channels: 20
  ridge: 1
  closed_form: true
  prior: 2
recipe: []  # the scans come z-scored, from far more than a new person's 100 segments
training: {epochs: 1, learning_rate: 1e-6}
finetune:
  align: {epochs: 0}
  tune: {epochs: 1, learning_rate: 1e-6}
  # One person's single viewing has nothing to be aligned with, so the control is the plain ridge regression.
  scratch: {model: {closed_form: false, shared_channels: null}}
