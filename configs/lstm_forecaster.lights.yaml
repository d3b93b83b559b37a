# The forecaster of Lights in the Brain (Kran 2021), with no linear path. The paper's horizons are 4 and 16.
#   brainzoo train lstm_forecaster.lights --data lights_in_the_brain --read task=pretrain --set target="S1_D1 hbo" --out DIR
model: {name: lstm_forecaster, window: 39, horizon: 16, depth: 3, units: 100, dense: 128, dropout: 0.5, residual: false}
recipe: [lights]
training: {optimizer: nadam, learning_rate: 2e-4, patience: 30}
