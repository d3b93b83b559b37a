# The grid of Lights in the Brain (Kran 2021):  brainzoo transfer lights_in_the_brain --out DIR
# Unlike its released script, pretraining stops on recordings that it does not train on.
pretrain: {source: lights_in_the_brain, task: pretrain}
data: {source: lights_in_the_brain}  # --read task=NAME chooses the pair of tasks

# The paper forecasts one channel, which model.target would name. Without it, these forecast all.
encoders:
  stacked LSTM: {model: {name: lstm_forecaster, residual: false}, recipe: [lights]}
  plain LSTM: {model: {name: lstm_forecaster, depth: 1, bidirectional: false, residual: false}, recipe: [lights]}
  dense: {model: {name: dense_forecaster, residual: false}, recipe: [lights]}
layers: [0, 1, 2, 3, 4]
frozen: [true, false]
