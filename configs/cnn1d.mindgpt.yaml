# The 1D-CNN of MindGPT (Zhang et al. 2024, arXiv 2408.05361) with its training procedure.
#   brainzoo train cnn1d.mindgpt --data DATA --out DIR
# The paper states neither the layer sizes nor the penalties it tried: those here are our choice.
model: cnn1d
recipe: [robust_scale]
training:
  optimizer: adam
  learning_rate: 1e-3
  schedule: plateau
  epochs: 200
  patience: 20
search:
  training.l1: [0, 1e-5, 1e-4]
  training.l2: [0, 1e-4, 1e-2]
