# Rebuilds the shipped encoder:  brainzoo train channel_net.base_eeg --out DIR
# A folder with a dataset's name, in the one where this runs, is read in place of a download. sam40, adhd_children,
# uci_pictures and muse_game need one. No label is used.
model: channel_net
pretraining:
  datasets:
    - eegmmidb
    - eegmat
    - {source: sam40, task: all}
    - adhd_children
    - uci_pictures
    - muse_game
    - thielen2021
    - {source: muse_n170, subjects: [1, 2]}
    - {source: ssvep_exo, subjects: [1, 2, 3, 5, 6, 8, 9, 12]}
    - {source: feis, subjects: [1, 2, 3], phases: [articulators]}
  untouched: true
  episodes: 1000  # in an epoch
  epochs: 160
  batch_size: 2
  optimizer: adamw
  learning_rate: 0.0015
  weight_decay: 0.05
  clip: 2
