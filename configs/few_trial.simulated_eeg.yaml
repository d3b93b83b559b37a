# Rebuilds the shipped encoder that has seen nobody:  brainzoo train few_trial.simulated_eeg --out DIR
model: few_trial
pretraining: {datasets: []}
