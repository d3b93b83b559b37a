# Rebuilds the shipped encoder:  brainzoo train few_trial.general_eeg --out DIR
# A folder with a dataset's name, in the one where this runs, is read in place of a download.
model: few_trial
pretraining:
  datasets:
    - {source: thielen2021, subjects: [1, 2, 3, 4]}  # the fifth person stays new, for the demo
    - {source: muse_n170, subjects: [1, 2]}
    - {source: ssvep_exo, subjects: [1, 2, 3, 5, 6, 8, 9, 12]}
    - {source: eegmmidb, subjects: [1, 2, 3]}
