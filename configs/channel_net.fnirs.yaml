# The deep encoder for fNIRS. No checkpoint of it is shipped; the manual's page on encoders says why.
# A folder with a dataset's name, in the one where this runs, is read in place of a download. No label is used.
model: {name: channel_net, signal: fnirs}
pretraining:
  datasets: [tufts_fnirs2mw, finemi, openfnirs]
  untouched: true
  episodes: 1000  # in an epoch
  epochs: 20
  batch_size: 2
  optimizer: adamw
  learning_rate: 0.0015
  weight_decay: 0.05
  clip: 2
